"""How well ranges agree with a consensus. This judges w, and never moves it."""

from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.records import Array

GATE = 3.5  # standard deviations within which a range is an inlier
NOISIEST = 8.0  # times range_noise; past it, a poor fit is no longer put down to noise
_RIDGE = 1e-6 * np.eye(3)  # of one range's information, so that the inverse exists


class Agreement(NamedTuple):
    """The linearised least-squares fit of some ranges, as seen from w."""

    dilution: Array  # (3, 3) its covariance under ranges of unit variance
    lag: Array  # (3,) from w to it
    excess: float  # m^2 that the lag adds to the ranges' mean squared residual

    @classmethod
    def of(cls, residuals: Array, directions: Array, chosen: Array, free: Array) -> "Agreement":
        """`directions` `(n, 3)` point away from the anchors; `free` is 0 for a known height."""
        rows = directions[chosen] * free
        dilution = np.linalg.inv(rows.T @ rows + _RIDGE) * free
        slope = residuals[chosen] @ rows
        lag = dilution @ slope
        return cls(dilution, lag, float(lag @ slope) / max(len(rows), 1))

    def covariance(self, noise: float) -> Array:
        return noise**2 * self.dilution + self.lag[:, None] * self.lag
