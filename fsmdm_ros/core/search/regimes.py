"""Fit a position and a common offset under several regimes of error at once.

A regime is a scale of the errors, the shares of their kinds, and a prior on the offset and the
scale common to all radios. Summing the evidence over regimes is why `range_noise` has only to be
roughly right.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.geometry import Layout
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import Mechanisms
from fsmdm_ros.native import kernels

# In units of range_noise:
_SCALES = np.array([0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0])
_SCALE_PRIOR = np.array([0.02, 0.05, 0.76, 0.12, 0.035, 0.01, 0.005])
# The radios: their odds, the offset's mean and deviation, and the deviation of the scale (a ratio).
_RADIOS = np.array([[0.76, 0.0, 0.1, 1e-4], [0.14, 7.0, 5.0, 1e-4], [0.1, 0.0, 1.0, 0.06]])


class Planes(NamedTuple):
    """The tangent planes of n sensors' spheres, as seen from each of M points."""

    residuals: Array  # (M, n)
    directions: Array  # (M, n, 3), zero on a known axis
    distances: Array  # (M, n) to the anchors
    staleness: Array  # (n,) variance from the ranges' ages
    extents: Array  # (M,) m^2 to which a point is known where the ranges say nothing
    normal: Array  # (3,) of the anchors' plane; zero unless they are thin


class Fit(NamedTuple):
    """M points under G regimes. The unknowns are a shift of the point, the offset and the scale."""

    log_evidence: Array  # (M, G)
    unknowns: Array  # (M, G, 5)
    covariances: Array  # (M, G, 5, 5)
    kinds: Array  # (M, G, n, kinds)


@dataclass(frozen=True, eq=False)
class Regimes:
    priors: Array  # (G,)
    scales: Array  # (G,) m
    shares: Array  # (kinds, G)
    means: Array  # (G, 2) of the common offset and scale
    deviations: Array  # (G, 2)

    @property
    def uncalibrated(self) -> Array:
        """Which regimes have other radios than the first one."""
        return (self.deviations != self.deviations[0]).any(axis=1)

    @classmethod
    @functools.lru_cache(maxsize=8)
    def typical(cls, range_noise: float, mechanisms: Mechanisms, known: bool = False) -> "Regimes":
        """Every typical site at every scale, and uncalibrated radios at the likeliest scales.

        Radios that a track has already come to know are far less likely to be further off.
        """
        scales, chances = (_SCALES, _SCALE_PRIOR) if mechanisms.learned_noise else np.ones((2, 1))
        sites = noise.site_shares(mechanisms.blocked_paths)
        radios = _RADIOS if mechanisms.calibration else _RADIOS[:1]
        priors = np.einsum("r,s,t->rst", radios[:, 0], chances, noise.SITE_PRIOR)
        # Delays differ, which widens the errors about their mean.
        spreads = np.select([scales == 1, scales == 2, scales == 4], [0.55, 0.3, 0.15])
        priors[1:2] = radios[1:2, :1, None] * np.outer(spreads, noise.SITE_PRIOR)
        priors[2:, scales != 1] = 0.0
        # Among many gross errors, a further unknown only lets false peaks fit.
        priors[1:] *= np.where(sites[:, noise.GROSS] > 0.1, 0.0, 0.01 if known else 1.3)
        radio, scale, site = np.nonzero(priors)
        return cls(
            priors[radio, scale, site],
            scales[scale] * range_noise,
            sites[site].T,
            radios[radio, 1:2] * [range_noise, 0.0],
            radios[radio, 2:] * [range_noise, 1.0],
        )

    def fit(self, planes: Planes, layout: Layout, span: float) -> Fit:
        """Expectation-maximisation, cut short: run on, each regime strays to its own peak."""
        # The points come from a symmetric loss, so lopsided regimes have further to go.
        steps = 1 + (noise.BLOCKED @ self.shares > 0.1)
        evidence, *estimates = kernels.fit_regimes(self, planes, noise.KINDS, span, steps)
        # The prior on the point thins out with its distance.
        volumes = 2 * np.log(planes.extents) - np.log(layout.radius)
        return Fit(evidence - volumes[:, None] + np.log(self.priors), *estimates)
