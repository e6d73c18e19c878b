"""Whether the recent ranges back a track up."""

import math

import numpy as np

from fsmdm_ros.core.records import Array

_CHANCE = 0.25  # share of ranges that agree with a track that has lost its tag
_LOST = 7.0  # log odds of that, past which fixes stop
# A passing obstacle lengthens every range, so a loss also takes some that no detour explains.
_LONGEST_DETOUR = 15.0  # times range_noise
_UNEXPLAINED, _FORGIVEN = 1.5, 0.2  # how many; and how much of one each other range makes up for
_MEMORY = 100  # ranges behind the usual share that agree
_STREAK = 3  # outliers in a row that make a link a dissenter
_DISSENT = 0.2  # share of dissenters that calls for a search


class Support:
    """Page's cumulative test on the share of ranges that are as predicted."""

    def __init__(self, count: int, inliers: Array) -> None:
        self._streaks = np.zeros(count, int)
        self._usual = (np.count_nonzero(inliers) + 2) / (len(inliers) + 3)
        self._doubt = self._unexplained = 0.0

    @property
    def holds(self) -> bool:
        return self._doubt < _LOST or self._unexplained < _UNEXPLAINED

    def record(self, sensors: Array, inliers: Array, residuals: Array) -> None:
        """`residuals` are in units of range_noise."""
        self._streaks[sensors] = (self._streaks[sensors] + 1) * ~inliers
        count, agreeing = len(sensors), np.count_nonzero(inliers)
        usual = min(max(self._usual, 0.5), 0.9)
        doubt = agreeing * math.log(_CHANCE / usual)
        doubt += (count - agreeing) * math.log((1 - _CHANCE) / (1 - usual))
        self._doubt = min(max(self._doubt + doubt, 0.0), 2 * _LOST)
        odd = np.count_nonzero(abs(residuals[~inliers] - _LONGEST_DETOUR / 2) > _LONGEST_DETOUR / 2)
        unexplained = self._unexplained + odd - _FORGIVEN * (count - odd)
        self._unexplained = min(max(unexplained, 0.0), 2 * _UNEXPLAINED)
        if self._doubt < _LOST:
            self._usual += (agreeing - count * self._usual) / (count + _MEMORY)

    def contested(self, fresh: Array) -> bool:
        """Whether enough links keep disagreeing that the track may be on the wrong place."""
        return bool(np.count_nonzero(self._streaks[fresh] >= _STREAK) >= _DISSENT * len(fresh))
