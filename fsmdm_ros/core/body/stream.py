"""The recent samples of a fix, an IMU or odometry, to be read at any instant between them."""

import bisect
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.body.pose import wrap
from fsmdm_ros.core.cadence import LONGEST_PERIOD, SLACK
from fsmdm_ros.core.records import Array

HISTORY = 3.0  # s that a stream keeps beyond any wait; a stamp further back than this is a restart
MAX_SAMPLES = 4000  # in a stream, whatever its rate
PATIENCE = 0.3  # s that a late stream is waited for, at the least
_PERIODS = 2.5  # for which a stream is waited for, and across which it is interpolated


class Sample(NamedTuple):
    time: float
    value: Array  # (6,) position, then roll, pitch, yaw
    covariance: Array  # (3, 3) of a fix's position, or of the angles of an IMU or odometry


class Stream:
    def __init__(self) -> None:
        self.samples: deque[Sample] = deque(maxlen=MAX_SAMPLES)
        self._gaps = math.inf, math.inf

    @property
    def latest(self) -> float:
        return self.samples[-1].time if self.samples else -math.inf

    @property
    def patience(self) -> float:
        """By the shorter of the last two gaps, so that one outage does not pass for slowness."""
        period = min(self._gaps)
        return max(PATIENCE, _PERIODS * (min(period, LONGEST_PERIOD) if period < math.inf else 1))

    def add(self, sample: Sample, wait: float = 0.0) -> None:
        """`wait` is how long another stream may keep this sample from being read."""
        if sample.time < self.latest - HISTORY:
            self.samples.clear()
        if sample.time > self.latest:
            self._gaps = self._gaps[1], sample.time - self.latest
            self.samples.append(sample)
        while self.samples[0].time < sample.time - HISTORY - max(wait, self.patience):
            self.samples.popleft()

    def is_due(self, time: float, now: float) -> bool:
        """Whether a sample that covers `time` has yet to come, and is worth waiting for."""
        return self.latest < time and now - self.latest <= self.patience

    def at(self, time: float, acceleration: float = 0.0) -> Sample | None:
        index = bisect.bisect_left(self.samples, time, key=lambda sample: sample.time)
        if index == len(self.samples):
            return None
        before, after = self.samples[index - 1], self.samples[index]
        if after.time == time:
            return after
        if index == 0 or after.time - before.time > max(SLACK, self.patience):
            return None
        share = (time - before.time) / (after.time - before.time)
        change = after.value - before.value
        change[3:] = wrap(change[3:])
        # Neighbouring fixes share their errors, so their mean is no more certain than they are.
        covariance = (1 - share) * before.covariance + share * after.covariance
        sag = acceleration * (time - before.time) * (after.time - time) / 2
        return Sample(time, before.value + share * change, covariance + sag**2 * np.eye(3))
