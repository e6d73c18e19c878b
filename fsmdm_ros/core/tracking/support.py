"""Whether the recent ranges back a track up. native/support.hpp has the test."""

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.native import kernels

_DISSENT = 0.2  # share of dissenters that calls for a search


class Support:
    def __init__(self, count: int, inliers: Array) -> None:
        self._streaks = np.zeros(count)  # of outliers, by sensor
        self._usual = (np.count_nonzero(inliers) + 2) / (len(inliers) + 3)
        self._doubt = self._unexplained = 0.0
        self.holds = True

    def record(self, sensors: Array, inliers: Array, residuals: Array, unit: float) -> None:
        """`unit` is the ranges' noise."""
        self.holds = kernels.record_support(self, sensors, inliers, residuals, unit)

    def contested(self, fresh: Array) -> bool:
        """Whether enough links keep disagreeing that the track may be on the wrong place."""
        return kernels.dissenters(self, fresh) >= _DISSENT * len(fresh)
