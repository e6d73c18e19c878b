"""Whether the ranges still bear out a tracked consensus, and how noisy the good ones are."""

import math

import numpy as np

from fsmdm_ros.core.admm.agreement import GATE, NOISIEST
from fsmdm_ros.core.geometry import anchors_needed
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.core.verdict import Verdict

_FORGIVEN = 2  # outliers in a row, after which a sensor still backs the track
_LEAST_SHARE = 0.25  # of the recent ranges that a fix has to agree with
_CHANCE = 2e-5  # a run of outliers that is less likely than this calls for a second opinion
_MEMORY = 0.04  # the weight of one period in the noise and in the share of outliers


class Support:
    def __init__(self, count: int, settings: EstimatorSettings, start: Verdict, noise: float):
        self._least, self._needed = settings.range_noise, anchors_needed(settings.height)
        self.noise = min(noise, NOISIEST * self._least)  # m; the deviation of an inlier
        self.stamp = start.stamp  # when the ranges last gave no reason for doubt
        self._misses = np.zeros(count, int)  # each sensor's outliers in a row
        self._misses[start.sensors] = ~start.inliers
        self._outlier_share = 0.2

    def gate(self, residuals: Array) -> Array:
        return abs(residuals) <= GATE * self.noise

    def record(self, sensors: Array, inliers: Array) -> None:
        """Count each new range once."""
        self._misses[sensors] = (self._misses[sensors] + 1) * ~inliers

    def backers(self, sensors: Array) -> int:
        return int(np.count_nonzero(self._misses[sensors] <= _FORGIVEN))

    def holds(self, stamp: float, fresh: Array, inliers: Array) -> bool:
        """Whether most of the `fresh` sensors back the track, and enough recent ranges fit it."""
        agreeing, backers = np.count_nonzero(inliers), self.backers(fresh)
        enough = agreeing >= max(_LEAST_SHARE * len(inliers), self._needed - 1)
        holds = enough and backers >= self._needed and 2 * backers > len(fresh)
        if holds or agreeing == len(inliers):  # too few ranges are no sign of a wrong track
            self.stamp = stamp
        return bool(holds)

    def learn(self, residuals: Array, inliers: Array, periods: float) -> None:
        """`residuals` are the recent ranges' after their own fit, and span `periods` of news."""
        kept, weight = residuals[inliers], _MEMORY * periods
        share = min(1 - len(kept) / len(residuals), 0.6)
        self._outlier_share += weight * (max(share, 0.05) - self._outlier_share)
        if (spare := len(kept) - self._needed + 1) > 0:
            variance = (1 - weight) * self.noise**2 + weight * float(kept @ kept) / spare
            self.noise = min(max(math.sqrt(variance), self._least), NOISIEST * self._least)

    def contested(self, fresh: Array) -> bool:
        """Whether some sensor has disagreed for longer than the site's outliers explain."""
        return bool(self._outlier_share ** self._misses[fresh].max() < _CHANCE)
