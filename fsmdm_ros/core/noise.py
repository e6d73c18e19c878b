"""How ranges err: a mixture of Gaussians, in units of the noise scale, over a uniform floor.

A reading is good, scattered (multipath, either sign), blocked (a longer path, so only long) or
gross (anything at all). Only the shares of these kinds, and the scale, differ between sites.
native/noise.hpp says what the mixture makes of a residual.
"""

import numpy as np

from fsmdm_ros.core.records import Array

GROSS = -1
# Each kind's mean and deviation, and whether it counts as an inlier.
KINDS = np.array(
    [
        [0.0, 1.0, True],  # good
        [0.0, 2.2, True],  # scattered
        [0.0, 10.0, False],
        [3.7, 2.6, True],  # blocked
        [12.0, 6.0, False],
        [30.0, 18.0, False],
        [0.0, np.inf, False],  # gross
    ]
)
BLOCKED, TRUSTED = KINDS[:, 0] > 0, KINDS[:, 2]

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


def gross_span(site_radius: float, range_noise: float) -> float:
    """The spread of gross errors: across the site, and well beyond every other kind."""
    return max(3.5 * site_radius, 100 * range_noise)
