"""Fit positions under every regime of noise: a typical site, paired with a scale.

A position's evidence is the Laplace approximation summed over the regimes, so `range_noise` has
only to be roughly right.
"""

from typing import NamedTuple

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.geometry import Layout, free_axes
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import Mechanisms
from fsmdm_ros.core.vectors import dot

_SCALES = np.array([0.25, 0.5, 1.0, 2.0, 4.0, 8.0])  # times range_noise
_SCALE_PRIOR = np.array([0.02, 0.05, 0.76, 0.12, 0.04, 0.01])
_LEAST_INFORMATION = 0.3  # of a range's weight, however unsure its kind


class Planes(NamedTuple):
    """The tangent planes of n sensors' spheres, as seen from each of M points."""

    points: Array  # (M, 3)
    residuals: Array  # (M, n)
    directions: Array  # (M, n, 3)
    distances: Array  # (M, n) to the anchors
    blur: Array  # (n,) variance from the ranges' ages


class Fit(NamedTuple):
    """M points under G regimes."""

    log_evidence: Array  # (M, G)
    shifts: Array  # (M, G, 3)
    covariances: Array  # (M, G, 3, 3)
    kinds: Array  # (kinds, M, G, n)


class Regimes:
    def __init__(self, layout: Layout, range_noise: float, mechanisms: Mechanisms) -> None:
        self._layout, self._free = layout, free_axes(layout.height)
        scales, prior = (_SCALES, _SCALE_PRIOR) if mechanisms.learned_noise else np.ones((2, 1))
        sites = noise.site_shares(mechanisms.blocked_paths)
        self.scales = np.repeat(scales * range_noise, len(sites))
        self.shares = np.tile(sites.T, len(scales))
        self._lopsided = (noise.BLOCKED @ self.shares > 0.1)[:, None]
        self.span = noise.gross_span(layout.radius, range_noise)
        self._log_prior = np.log(np.outer(prior, noise.SITE_PRIOR)).ravel()

    def fit(self, planes: Planes) -> Fit:
        """Expectation-maximisation, cut short: run on, each regime strays to its own peak."""
        layout, rows = self._layout, planes.directions * self._free
        outers = (rows[..., None] * rows[..., None, :]).reshape(len(rows), -1, 9)
        # Where the ranges say nothing, a point is known to about its distance from the anchors.
        away = planes.points - layout.centre
        extent = (layout.radius**2 + dot(away, away))[:, None]

        def explain(shifts: Array) -> noise.Explanation:
            residuals = planes.residuals[:, None] - shifts @ rows.swapaxes(1, 2)
            scales, shares = self.scales[:, None], self.shares[:, None, :, None]
            return noise.explain(residuals, planes.blur, scales, shares, self.span)

        def curvature(weights: Array) -> Array:
            matrix = (weights @ outers).reshape(len(rows), -1, 3, 3)
            if layout.flat:
                # In the anchors' plane there is no slope across it, but the spheres curve away.
                bends = weights @ (1 / (planes.distances**2 + 1e-6))[..., None]
                matrix += np.sqrt(bends[..., None] / 2) * np.outer(layout.normal, layout.normal)
            # For a very remote point, the prior alone would be lost to rounding.
            ridge = np.maximum(1 / extent, 1e-12 * weights.sum(axis=-1))
            return matrix + ridge[..., None, None] * np.eye(3)

        shifts = np.zeros((len(rows), len(self.scales), 3))
        # The points come from a symmetric loss, so lopsided regimes have further to go.
        for moving in (1.0, self._lopsided):
            account = explain(shifts)
            slope = (account.force @ rows)[..., None]
            shifts += moving * np.linalg.solve(curvature(account.stiffness), slope)[..., 0]
        account = explain(shifts)
        weights = account.stiffness

        # The share of the prior's volume that survives, in a prior that thins out with distance.
        # By the weights: the true curvature nears zero at some false peaks, and would reward them.
        occam = np.linalg.slogdet(curvature(weights))[1] + 3 * np.log(extent)
        remoteness = np.log(extent / layout.radius**2)
        log_evidence = np.log(account.likelihood).sum(axis=-1) - (occam + remoteness) / 2
        information = curvature(np.maximum(account.information, _LEAST_INFORMATION * weights))
        covariances = np.linalg.inv(information)
        return Fit(log_evidence + self._log_prior, shifts, covariances, account.kinds)
