"""Each sensor's local estimate of a tag, with the verdict on that very range. Imports no ROS."""

import math
from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.admm.warm import loss_weight
from fsmdm_ros.core.cadence import Pulse
from fsmdm_ros.core.protocol.messages import (
    NO_ESTIMATE,
    REPORT_COLUMNS,
    GlobalMessage,
    LocalMessage,
    has_warm_start,
    key,
)
from fsmdm_ros.core.records import Array

_KEPT = 16  # reports of a sensor, and broadcasts: the most that one topic may lead the other by


class Ray(NamedTuple):
    estimate: Array
    inlier: bool | None = None  # None until the server has judged its range
    weight: float = 1.0  # by which an `fsmdm` sensor scales its loss: 0 has no pull left


class _Report(NamedTuple):
    stamp: float
    round: int  # the newest that its sensor had seen
    estimate: Array


class _Verdicts(NamedTuple):
    round: int
    beacon: tuple[float, ...]
    inliers: dict[float, bool]  # by the anchor's key


class RayRecorder:
    """Estimates and verdicts come on two topics, in any order, so they are paired by stamp."""

    def __init__(self, tag: int) -> None:
        self._tag = tag
        self._ranges: dict[str, Pulse] = defaultdict(Pulse)
        self._newest: dict[str, Array] = {}
        self._reports: dict[str, deque[_Report]] = defaultdict(lambda: deque(maxlen=_KEPT))
        self._verdicts: deque[_Verdicts] = deque(maxlen=_KEPT)  # in order of stamp

    def on_global(self, message: GlobalMessage) -> None:
        if (beacon := message.beacons.get(self._tag)) is None:
            self._verdicts.clear()
            return
        if (probe := message.probes.get(self._tag)) and probe.velocity is not None:
            return  # further rounds on these ranges, whose verdicts are not in yet
        while self._verdicts and self._verdicts[-1].beacon[0] >= beacon[0]:
            self._verdicts.pop()
        inliers = {abs(each): each > 0 for each in message.verdicts.get(self._tag, ())}
        self._verdicts.append(_Verdicts(message.round, beacon, inliers))

    def on_local(self, message: LocalMessage, now: float) -> None:
        name = message.sender
        # While a tag is sought there is a proposal for each candidate; the first is shown.
        if (answer := message.answers.get(self._tag)) and not self._reports[name]:
            self._newest[name] = answer.proposals[0]
        for start in range(0, len(message.reports), REPORT_COLUMNS):
            if message.reports[start] != self._tag:
                continue
            row = np.array(message.reports[start : start + REPORT_COLUMNS])
            self._ranges[name].beat(now)
            if row[2] == NO_ESTIMATE:
                self._reports[name].clear()
            else:
                self._newest[name] = row[3:]
                self._reports[name].append(_Report(row[1], message.round, row[3:]))

    def rays(self, now: float) -> dict[str, Ray]:
        """Of the sensors whose range is current."""
        return {name: self._ray(name) for name in self._newest if now < self._ranges[name].expiry}

    def _ray(self, name: str) -> Ray:
        """The newest report that has been judged, with the first verdict that followed it."""
        for report in reversed(self._reports[name]):
            for number, beacon, inliers in self._verdicts:
                if number > report.round and beacon[0] >= report.stamp:
                    narrowness = beacon[9] if has_warm_start(beacon) else 0.0
                    weight = loss_weight(math.dist(report.estimate, beacon[1:4]), narrowness)
                    return Ray(report.estimate, inliers.get(key(name)), weight)
        return Ray(self._newest[name])
