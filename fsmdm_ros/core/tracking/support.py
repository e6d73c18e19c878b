"""Whether the recent ranges back a track up."""

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.core.search.verdict import Verdict

_HABIT = 0.05  # weight of one update in the usual share of inliers
_COLLAPSE = 0.45  # of the usual share, below which the tag is taken to be elsewhere
# With few anchors even nonsense agrees now and then, so support has to be steady.
_FORGIVENESS, _LEAST_CREDIT = 0.2, 0.7
_STREAK = 3  # outliers in a row that make a link a dissenter
_DISSENT = 0.2  # share of dissenters that calls for a second opinion


class Support:
    def __init__(self, count: int, needed: int) -> None:
        self._needed = needed
        self.inliers = np.zeros(count, bool)  # by each link's latest range
        self._streaks = np.zeros(count, int)  # outliers in a row
        self._gross = np.zeros(count, int)  # the same, of those that say nothing at all
        self._usual = self._credit = 1.0

    def restart(self, verdict: Verdict) -> None:
        self.inliers[:] = False
        self.inliers[verdict.sensors] = verdict.inliers
        self._gross[:] = ~self.inliers
        self._streaks[:] = 0
        self._credit = 1.0
        self._usual = np.count_nonzero(verdict.inliers) / max(len(verdict.inliers), 1)

    def record(self, sensors: Array, inliers: Array, heeded: Array) -> None:
        self.inliers[sensors] = inliers
        self._gross[sensors] = (self._gross[sensors] + 1) * ~heeded
        self._streaks[sensors] = (self._streaks[sensors] + 1) * ~inliers

    def holds(self, fresh: Array) -> bool:
        """Whether the `fresh` links fix the track. A track may outvote one of a bare minimum."""
        agreeing = np.count_nonzero(self.inliers[fresh])
        heeded = np.count_nonzero(self._gross[fresh] < 2)
        least = max(self._needed - 2, _COLLAPSE * self._usual * len(fresh))
        enough = heeded >= min(self._needed, len(fresh) - 1) and agreeing >= least
        self._credit += _FORGIVENESS * (enough - self._credit)
        if not enough or self._credit < _LEAST_CREDIT:
            return False
        self._usual += _HABIT * (agreeing / len(fresh) - self._usual)
        return True

    def contested(self, fresh: Array) -> bool:
        """Whether enough links keep disagreeing that the lock may be the wrong one."""
        return bool(np.count_nonzero(self._streaks[fresh] >= _STREAK) >= _DISSENT * len(fresh))
