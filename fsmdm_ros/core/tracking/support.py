"""Whether the recent ranges back a track up."""

import numpy as np

from fsmdm_ros.core.records import Array

# A range agrees with the track, is as long as a blocked path makes it, or is neither.
_IF_LOST = np.array([0.25, 0.3, 0.45])  # their shares, for a track that has lost its tag
_LEAST = np.array([0.5, 0.25, 0.08])  # and the least that is expected of one that has not
_LONGEST_DETOUR = 15.0  # times range_noise
_LOST = 7.0  # log odds that it has, past which fixes stop
_MEMORY = 100  # ranges behind the usual shares
_STREAK = 3  # outliers in a row that make a link a dissenter
_DISSENT = 0.2  # share of dissenters that calls for a search


class Support:
    """Page's cumulative test on the share of ranges that are as predicted."""

    def __init__(self, count: int, inliers: Array) -> None:
        self._streaks = np.zeros(count, int)
        agreeing = (np.count_nonzero(inliers) + 2) / (len(inliers) + 3)
        self._usual = np.array([agreeing, 0.0, 1 - agreeing])
        self._doubt = 0.0

    @property
    def holds(self) -> bool:
        return self._doubt < _LOST

    def record(self, sensors: Array, inliers: Array, residuals: Array) -> None:
        """`residuals` are in units of range_noise."""
        self._streaks[sensors] = (self._streaks[sensors] + 1) * ~inliers
        blocked = abs(residuals - _LONGEST_DETOUR / 2) < _LONGEST_DETOUR / 2
        counts = np.bincount(np.where(inliers, 0, 2 - blocked), minlength=3)
        doubt = counts @ np.log(_IF_LOST / np.maximum(self._usual, _LEAST))
        self._doubt = min(max(self._doubt + doubt, 0.0), 2 * _LOST)
        if self.holds:
            self._usual += (counts - len(sensors) * self._usual) / (len(sensors) + _MEMORY)

    def contested(self, fresh: Array) -> bool:
        """Whether enough links keep disagreeing that the track may be on the wrong place."""
        return bool(np.count_nonzero(self._streaks[fresh] >= _STREAK) >= _DISSENT * len(fresh))
