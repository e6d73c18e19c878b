"""How ranges err: a mixture of Gaussians, in units of the noise scale, over a uniform floor.

A reading is good, scattered (multipath, either sign), blocked (a longer path, so only long) or
gross (anything at all). Only the shares of these kinds, and the scale, differ between sites.
"""

from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.records import Array

GOOD, GROSS = 0, -1
# The kinds, in order: good, two of scatter, three of blocked paths, gross.
_MEANS = np.array([0.0, 0.0, 0.0, 3.7, 12.0, 30.0, 0.0])
_VARIANCES = np.array([1.0, 2.2, 10.0, 2.6, 6.0, 18.0, np.inf]) ** 2
BLOCKED = _MEANS > 0
TRUSTED = np.array([1.0, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0])  # the kinds that count as inliers

# Typical sites, as the shares of those kinds, and how plausible each is before any evidence.
_SITES = np.array(
    [
        [0.95, 0.005, 0.001, 0.003, 0.003, 0.003, 0.035],  # clear
        [0.72, 0.001, 0.001, 0.001, 0.001, 0.001, 0.275],  # many gross errors
        [0.45, 0.001, 0.001, 0.001, 0.001, 0.001, 0.545],  # mostly gross errors
        [0.45, 0.370, 0.130, 0.001, 0.001, 0.008, 0.040],  # heavy tails on both sides
        [0.68, 0.020, 0.005, 0.150, 0.080, 0.045, 0.020],  # some blocked paths
        [0.40, 0.020, 0.005, 0.270, 0.190, 0.095, 0.020],  # mostly blocked paths
    ]
)
SITE_PRIOR = np.array([0.25, 0.15, 0.1, 0.2, 0.2, 0.1])


def site_shares(blocked_paths: bool) -> Array:
    """The typical sites `(sites, kinds)`. Unless modelled, blocked paths pass for other kinds."""
    if blocked_paths:
        return _SITES
    shares = np.where(BLOCKED, 0.0, _SITES)
    shares[:, [1, 2, GROSS]] += _SITES[:, BLOCKED]
    return shares


class Explanation(NamedTuple):
    """What the mixture makes of `(...)` residuals."""

    likelihood: Array  # (...)
    kinds: Array  # (kinds, ...) the probability of each
    precisions: Array  # (kinds, ...)
    forces: Array  # (kinds, ...) the slope of each kind's negative log density

    @property
    def stiffness(self) -> Array:
        """The weight in a reweighted least-squares step."""
        return (self.kinds * self.precisions).sum(axis=0)

    @property
    def force(self) -> Array:
        return (self.kinds * self.forces).sum(axis=0)

    def gaussian(self, residuals: Array, uncertainty: Array) -> tuple[Array, Array]:
        """The mean and precision of a Gaussian error that would pull as the mixture does."""
        stiffness = self.stiffness + 1e-300
        precision = stiffness / np.maximum(1 - stiffness * uncertainty, 1e-12)
        return residuals - self.force / stiffness, precision

    @property
    def information(self) -> Array:
        """`stiffness`, less what is lost by not knowing the kind (Louis' identity)."""
        return self.stiffness + self.force**2 - (self.kinds * self.forces**2).sum(axis=0)


def explain(
    residuals: Array, uncertainty: Array, scale: "Array | float", shares: Array, span: float
) -> Explanation:
    """`uncertainty` is the residuals' variance beside the noise. Gross errors cover `span`.

    `shares` is `(kinds, ...)`; `uncertainty` and `scale` broadcast against `residuals`.
    """
    column = (-1,) + (1,) * residuals.ndim
    precisions = 1 / (_VARIANCES.reshape(column) * (scale * scale) + uncertainty)
    deviations = residuals - _MEANS.reshape(column) * scale
    forces = precisions * deviations
    # The floor spares exp its slow path into denormal numbers.
    densities = np.exp(np.maximum(-0.5 * forces * deviations, -100.0))
    densities *= np.sqrt(precisions / (2 * np.pi))
    densities[GROSS] = 1 / span
    densities *= shares
    likelihood = densities.sum(axis=0)
    return Explanation(likelihood, densities / likelihood, precisions, forces)


def gross_span(site_radius: float, range_noise: float) -> float:
    """The spread of gross errors: across the site, and well beyond every other kind."""
    return max(3.5 * site_radius, 100 * range_noise)
