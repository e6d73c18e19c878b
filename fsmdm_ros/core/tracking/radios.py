"""Hypotheses about a site's radios, and how much of an estimate of their errors to take off.

    range = (1 + scale) distance + offset + the anchor's own offset + an error of the path

A vector of parameters is the offset, the scale, and then own offsets.
"""

from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.records import Array

_CLEAR = (0.55, 0.07, 0.025, 0.005, 0.003, 0.002, 0.345)  # shares of the kinds in `noise`
_OBSTRUCTED = (0.335, 0.04, 0.015, 0.28, 0.17, 0.1, 0.06)


class Hypothesis(NamedTuple):
    """A Gaussian prior on the parameters. Lengths are in units of range_noise."""

    odds: float
    offset: float
    offset_deviation: float
    own_deviation: float
    scale_deviation: float = 0.002
    shares: tuple[float, ...] = _CLEAR


HYPOTHESES = (
    Hypothesis(0.37, 0.0, 1.8, 0.5),  # radios that are about right
    Hypothesis(0.19, 8.0, 5.0, 0.3),  # each with an antenna delay of its own
    Hypothesis(0.13, 1.0, 4.3, 0.1),  # all with one delay, the tag's
    Hypothesis(0.19, 0.0, 1.7, 0.1, scale_deviation=0.065),  # a wrong clock or speed of sound
    Hypothesis(0.12, 0.0, 0.7, 1.1, shares=_OBSTRUCTED),  # right radios, among obstacles
)
ABOUT_RIGHT, DELAYS, OBSTACLES = 0, 1, 4

_DELAY_SPREAD = 0.44  # of their mean, by which delays differ
_LEAST_DELAY = 0.4  # of that mean
_SIGNIFICANT = 1.1  # standard deviations at which half of an estimate is taken off
_FEW_PLACES = 6.0  # after which half of a small own offset is
_SHORT = 0.8  # times range_noise, by which radios have to read short for half to be


class Priors:
    """The hypotheses in metres, as arrays with one row for each."""

    def __init__(self, range_noise: float) -> None:
        self.range_noise = range_noise
        self.odds, mean, offset, own, scale = np.array([each[:5] for each in HYPOTHESES]).T
        self.shares = np.array([each.shares for each in HYPOTHESES]).T
        self.offsets = mean * range_noise
        self.variances = np.column_stack([offset * range_noise, scale, own * range_noise]) ** 2

    def follow_delay(self, delay: float) -> None:
        """The longer the antenna delays, the more they differ."""
        least = HYPOTHESES[DELAYS].own_deviation * self.range_noise
        self.variances[DELAYS, 2] = least**2 + (_DELAY_SPREAD * delay) ** 2

    def borne_out(
        self, means: Array, covariances: Array, heard: Array, evident: bool, places: float
    ) -> Array:
        """Each hypothesis's parameters, as far as the ranges of so many `places` show them.

        Where an offset or a scale looks like a shift, as under flat anchors, its estimate is mere
        prior or noise, and would move the tag of a site that needs no correction. An offset that
        was `evident` to a search is kept. `heard` marks the own offsets of the anchors in reach.
        """
        # What the own offsets have in common is part of the common one.
        count = max(np.count_nonzero(heard), 1)
        regroup = np.eye(means.shape[1])
        regroup[0, 2:] = heard / count
        regroup[2:, 2:] -= heard / count
        means, covariances = means @ regroup.T, regroup @ covariances @ regroup.T

        # What the ranges alone say of the offset, in information form.
        before = self.variances[:, 0] + self.variances[:, 2] / count
        slopes = means[:, 0] / covariances[:, 0, 0] - self.offsets / before
        information = np.maximum(1 / covariances[:, 0, 0] - 1 / before, 1e-3 / before)
        scales, variances = means[:, 1], covariances[:, 1, 1]
        unshown = scales * (1 - _gate(scales**2 / variances))
        means -= covariances[:, 1] * (unshown / variances)[:, None]
        if not evident:
            means[:, 0] *= _gate(slopes**2 / information)
        # From one place, an anchor's small offset cannot be told from the error of its path.
        means[ABOUT_RIGHT, 2:] *= places**2 / (places**2 + _FEW_PLACES**2)
        means[OBSTACLES] = 0.0  # what looks like the radios' error there is the paths'
        return means

    def spurious(self, error: float) -> float:
        """The mixture leans long, so it takes symmetric errors for slightly short readings."""
        return min(error, 0.0) / (1 + (error / (_SHORT * self.range_noise)) ** 6)


def against_delays(parameters: Array, noise: float) -> float:
    """Log odds. A delay lengthens every range: what leaves some as they are is an obstacle."""
    delay, own = parameters[0], parameters[2:]
    lacking = np.maximum((_LEAST_DELAY - 1) * abs(delay) - np.sign(delay) * own, 0.0)
    return float(2 * lacking @ lacking / noise**2)


def _gate(chi_squared: Array) -> Array:
    return chi_squared**2 / (chi_squared**2 + _SIGNIFICANT**4)
