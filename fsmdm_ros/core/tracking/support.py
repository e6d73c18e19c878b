"""Whether the recent ranges back a track up."""

import math

import numpy as np

from fsmdm_ros.core.records import Array

_CHANCE = 0.25  # share of ranges that agree with a track that has lost its tag
_LOST = 7.0  # log odds of that, past which fixes stop
_MEMORY = 100  # ranges behind the usual share that agree
_STREAK = 3  # outliers in a row that make a link a dissenter
_DISSENT = 0.2  # share of dissenters that calls for a search


class Support:
    """Page's cumulative test on the share of ranges that are as predicted."""

    def __init__(self, count: int, inliers: Array) -> None:
        self._streaks = np.zeros(count, int)
        self._usual = (np.count_nonzero(inliers) + 2) / (len(inliers) + 3)
        self._doubt = 0.0

    @property
    def holds(self) -> bool:
        return self._doubt < _LOST

    def record(self, sensors: Array, inliers: Array) -> None:
        self._streaks[sensors] = (self._streaks[sensors] + 1) * ~inliers
        count, agreeing = len(sensors), np.count_nonzero(inliers)
        usual = min(max(self._usual, 0.5), 0.9)
        doubt = agreeing * math.log(_CHANCE / usual)
        doubt += (count - agreeing) * math.log((1 - _CHANCE) / (1 - usual))
        self._doubt = min(max(self._doubt + doubt, 0.0), 2 * _LOST)
        if self.holds:
            self._usual += (agreeing - count * self._usual) / (count + _MEMORY)

    def contested(self, fresh: Array) -> bool:
        """Whether enough links keep disagreeing that the track may be on the wrong place."""
        return bool(np.count_nonzero(self._streaks[fresh] >= _STREAK) >= _DISSENT * len(fresh))
