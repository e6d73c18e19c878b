"""Fit a position and a common offset under several regimes of error at once.

A regime is a scale of the errors, the shares of their kinds, and a prior on the offset and the
scale common to all radios. Summing
the evidence over regimes is why `range_noise` has only to be roughly right.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.geometry import Layout, free_axes
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import Mechanisms
from fsmdm_ros.core.vectors import dot

# In units of range_noise:
_SCALES = np.array([0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0])
_SCALE_PRIOR = np.array([0.02, 0.05, 0.76, 0.12, 0.035, 0.01, 0.005])
# The radios: their odds, the offset's mean and deviation, and the deviation of the scale (a ratio).
_RADIOS = np.array([[0.76, 0.0, 0.1, 1e-4], [0.14, 7.0, 5.0, 1e-4], [0.1, 0.0, 1.0, 0.06]])

_LEAST_INFORMATION = 0.3  # of a range's weight, however unsure its kind


class Planes(NamedTuple):
    """The tangent planes of n sensors' spheres, as seen from each of M points."""

    points: Array  # (M, 3)
    residuals: Array  # (M, n)
    directions: Array  # (M, n, 3)
    distances: Array  # (M, n) to the anchors
    staleness: Array  # (n,) variance from the ranges' ages


class Fit(NamedTuple):
    """M points under G regimes. The unknowns are a shift of the point, the offset and the scale."""

    log_evidence: Array  # (M, G)
    unknowns: Array  # (M, G, 5)
    covariances: Array  # (M, G, 5, 5)
    kinds: Array  # (kinds, M, G, n)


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
        count = len(planes.points)
        rows = np.dstack(
            [
                planes.directions * free_axes(layout.height),
                np.ones_like(planes.distances),
                planes.distances,
            ]
        )
        outers = (rows[..., None] * rows[..., None, :]).reshape(count, -1, 25)
        # Where the ranges say nothing, a point is known to about its distance from the anchors.
        away = planes.points - layout.centre
        extent = (layout.radius**2 + dot(away, away))[:, None]
        firmness = self.deviations**-2

        def explain(unknowns: Array) -> noise.Explanation:
            residuals = planes.residuals[:, None] - unknowns @ rows.swapaxes(1, 2)
            return noise.explain(residuals, planes.staleness, self.scales, self.shares, span)

        def curvature(weights: Array) -> Array:
            matrix = (weights @ outers).reshape(count, -1, 5, 5)
            if layout.thin:
                # In the anchors' plane there is no slope across it, but the spheres curve away.
                bends = weights @ (1 / (planes.distances**2 + 1e-6))[..., None]
                across = np.outer(layout.normal, layout.normal)
                matrix[..., :3, :3] += np.sqrt(bends[..., None] / 2) * across
            # For a very remote point, the prior alone would be lost to rounding.
            ridge = np.maximum(1 / extent, 1e-12 * weights.sum(axis=-1))
            matrix[..., :3, :3] += ridge[..., None, None] * np.eye(3)
            matrix[..., 3:, 3:] += firmness[..., None] * np.eye(2)
            return matrix

        # Each regime starts with as much of the typical residual as its radios can explain.
        typical = np.median(rows[..., 3:], axis=1)[:, None]
        gains = typical / firmness
        left = np.median(planes.residuals, axis=1)[:, None] - dot(typical, self.means)
        unknowns = np.zeros((count, len(self.scales), 5))
        spread = dot(gains, typical)
        start = left * spread / (spread**2 + (2 * self.scales) ** 4)
        unknowns[..., 3:] = self.means + gains * start[..., None]
        # The points come from a symmetric loss, so lopsided regimes have further to go.
        for moving in (1.0, (noise.BLOCKED @ self.shares > 0.1)[:, None]):
            explanation = explain(unknowns)
            slope = explanation.force @ rows
            slope[..., 3:] -= firmness * (unknowns[..., 3:] - self.means)
            step = np.linalg.solve(curvature(explanation.stiffness), slope[..., None])
            unknowns += moving * step[..., 0]
        explanation = explain(unknowns)
        weights = explanation.stiffness

        # The share of the prior's volume that survives, in a prior that thins out with distance.
        # By the weights: the true curvature nears zero at some false peaks, and would reward them.
        occam = np.linalg.slogdet(curvature(weights))[1] + 3 * np.log(extent)
        occam += np.log(extent / layout.radius**2)
        occam += (firmness * (unknowns[..., 3:] - self.means) ** 2 - np.log(firmness)).sum(axis=-1)
        log_evidence = np.log(explanation.likelihood).sum(axis=-1) - occam / 2 + np.log(self.priors)
        information = curvature(np.maximum(explanation.information, _LEAST_INFORMATION * weights))
        return Fit(log_evidence, unknowns, np.linalg.inv(information), explanation.kinds)
