"""How ranges err: a mixture of Gaussians, in units of the noise scale, over a uniform floor.

A reading is good, scattered (multipath, either sign), blocked (a longer path, so only long) or
gross (anything at all). Only the shares of these kinds and the scale differ between sites.
"""

import numpy as np

from fsmdm_ros.core.records import Array

#                  good scattered   blocked    gross
MEANS = np.array([0.0, 0.0, 0.0, 2.5, 7.0, 18.0, 0.0])
WIDTHS = np.array([1.0, 3.0, 10.0, 1.8, 4.0, 12.0, np.inf])
BLOCKED = MEANS > 0
TRUSTED = np.array([1.0, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0])  # the kinds that count as inliers

# Typical sites, as the shares of those kinds, and how plausible each is before any evidence.
SITES = np.array(
    [
        [0.95, 0.005, 0.001, 0.003, 0.003, 0.003, 0.035],  # clear
        [0.72, 0.001, 0.001, 0.001, 0.001, 0.001, 0.275],  # many gross errors
        [0.45, 0.001, 0.001, 0.001, 0.001, 0.001, 0.545],  # mostly gross errors
        [0.45, 0.370, 0.130, 0.001, 0.001, 0.008, 0.040],  # heavy tails on both sides
        [0.68, 0.020, 0.005, 0.150, 0.080, 0.045, 0.020],  # some blocked paths
        [0.40, 0.020, 0.005, 0.270, 0.190, 0.095, 0.020],  # mostly blocked paths
    ]
)
SITE_PRIOR = np.array([0.3, 0.2, 0.1, 0.1, 0.2, 0.1])

_VARIANCES = WIDTHS**2
_GROSS = np.isinf(WIDTHS)


def site_shares(blocked_paths: bool) -> Array:
    """`SITES`, with the blocked paths read as scatter if they are not modelled."""
    if blocked_paths:
        return SITES
    shares = np.where(BLOCKED, 0.0, SITES)
    shares[:, [1, 2, -1]] += SITES[:, BLOCKED]
    return shares


def densities(residuals: Array, blur: "Array | float", scale: "Array | float", span: float) -> tuple[Array, Array, Array]:
    """Each kind's density at `(...)` residuals, with the precision and the deviation behind it.

    `blur` is the variance that the residuals carry beside the noise, and `span` the spread of
    gross errors. The results are `(..., kinds)`.
    """
    scale = np.asarray(scale)[..., None]
    precision = 1 / (_VARIANCES * (scale * scale) + np.asarray(blur)[..., None])
    deviation = residuals[..., None] - MEANS * scale
    density = np.exp(-0.5 * precision * deviation * deviation) * np.sqrt(precision / (2 * np.pi))
    density[..., -1] = 1 / span
    return density, precision, deviation
