"""What tracking learns about the noise: its scale, its kinds on each link, its persistence."""

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.search.judge import Finding
from fsmdm_ros.core.settings import Mechanisms

_OWN_SHARE = 0.8  # of a link's prior that is its own past; the rest is the site's
_OPEN_MIND = 0.02  # of the typical site that stays in the prior, so that no kind dies out
_CHANCE = 0.1  # correlation between successive residuals that is put down to chance


class Links:
    """The mixture in `noise`, as fitted to one tag's links. native/links.hpp updates it."""

    _kinds = noise.KINDS

    def __init__(
        self, count: int, range_noise: float, finding: Finding, mechanisms: Mechanisms
    ) -> None:
        self._own_share = _OWN_SHARE * mechanisms.link_memory
        self._learns_noise = mechanisms.learned_noise
        self.scale = scale = min(finding.scale, range_noise)
        self.distance = float(np.median(finding.spheres.radii)) + range_noise  # a typical one
        self._range_noise = range_noise
        typical = noise.SITE_PRIOR @ noise.site_shares(mechanisms.blocked_paths)
        self._doubt = _OPEN_MIND * typical
        self.site = (finding.shares + typical) / 2
        self._own = np.tile(self.site, (count, 1))
        self._last = np.zeros(count)
        self._worth = 100.0  # the ranges that `scale` is worth
        # Running sums over inliers. They start as a few ranges' worth of half-lasting error.
        self._inliers = 5.0
        self._power = self._inliers * scale**2
        self._lagged = self._power / 2

    def relocate(self) -> None:
        """The tag is somewhere else: the radios are the same, but the paths are not."""
        self._own[:] = self.site
        self._last[:] = 0.0

    @property
    def persistence(self) -> float:
        """The share of an inlier's variance that is still there at its link's next range."""
        return max(self._lagged / (self._power + 1e-300) - _CHANCE, 0.0) / (1 - _CHANCE)

    @property
    def lasting_variance(self) -> float:
        return self.persistence * max(self._power / (self._inliers + 1e-9), self.scale**2)
