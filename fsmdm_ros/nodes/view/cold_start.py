"""The rounds of a tag's last cold start under the `fsmdm` profile, as overheard. Imports no ROS."""

import math
from collections import defaultdict

from fsmdm_ros.core.admm.warm import loss_weight
from fsmdm_ros.core.exchange import Probe
from fsmdm_ros.core.protocol.messages import GlobalMessage, LocalMessage, has_warm_start
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import norm

Round = tuple[Array, dict[str, Array]]  # the w that it started from, and the proposals by sensor

_MOST_STEPS = 200


class ColdStartRecorder:
    def __init__(self, tag: int) -> None:
        self._tag = tag
        self.rounds: list[Round] = []  # of the candidate that won; empty until one has
        self.weights: list[dict[str, float]] = []  # on each sensor's loss, in each of those
        self._anchors: dict[str, tuple[float, ...]] = {}
        self._probes: dict[int, Probe] = {}  # by step
        self._answers: dict[int, dict[str, Array]] = defaultdict(dict)
        self._search = 0, 0

    def on_global(self, message: GlobalMessage) -> None:
        probe, beacon = message.probes.get(self._tag), message.beacons.get(self._tag)
        if beacon is not None:
            if self._probes and has_warm_start(beacon):
                self._trace(list(beacon[1:4]))
            self._forget()
        elif probe:
            if (message.session, probe.search) != self._search:
                self._search = message.session, probe.search
                self._forget()
            if len(self._probes) < _MOST_STEPS:
                self._probes[message.step] = probe

    def on_local(self, message: LocalMessage) -> None:
        # An answer may be overheard before its question, but not long before.
        near = abs(message.step - max(self._probes, default=-_MOST_STEPS)) <= 2
        if near and (answer := message.answers.get(self._tag)):
            self._answers[message.step][message.sender] = answer.proposals
            self._anchors[message.sender] = message.anchor

    def _forget(self) -> None:
        self._probes.clear()
        self._answers.clear()

    def _trace(self, end: "Array | list[float]") -> None:
        """Candidates are sorted and dropped along the way, so the winner is traced backwards."""
        rounds, widths = [], []
        ranges: dict[str, float] = {}
        for step, probe in sorted(self._probes.items(), reverse=True):
            shape, answers = probe.candidates.shape, self._answers[step].items()
            heard = {name: points for name, points in answers if points.shape == shape}
            if probe.schedule is None:  # it asked for points on the spheres
                ranges |= {name: self._distance(name, each[0]) for name, each in heard.items()}
            elif heard:
                results = sum(heard.values(), 0 * probe.candidates) / len(heard)
                row = norm(results - end).argmin()
                end = probe.candidates[row]
                rounds.append((end, {name: each[row] for name, each in heard.items()}))
                widths.append(probe.width)
        self.rounds = rounds[::-1]
        self.weights = [
            {
                name: loss_weight(distance - self._distance(name, start), 1 / width)
                for name, distance in ranges.items()
            }
            for (start, _), width in zip(self.rounds, widths[::-1], strict=True)
        ]

    def _distance(self, name: str, point: "Array | list[float]") -> float:
        return math.dist(self._anchors[name], point)
