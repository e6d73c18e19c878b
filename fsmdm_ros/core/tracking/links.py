"""What tracking learns about the noise: its scale, its kinds on each link, its persistence."""

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import Mechanisms

# How many ranges each estimate remembers.
_LINK_MEMORY = 15
_SCALE_MEMORY = 100
_SITE_MEMORY = 300
_LASTING_MEMORY = 500

_OWN_SHARE = 0.8  # of a link's prior that is its own past; the rest is the site's
_OPEN_MIND = 0.02  # of the typical site that stays in the prior, so that no kind dies out
_CHANCE = 0.1  # correlation between successive residuals that is put down to chance
_LEAST_SCALE, _LASTING_SCALE = 0.05, 0.2  # times range_noise


class Links:
    """Online expectation-maximisation of the mixture in `noise`, for one tag's links."""

    def __init__(
        self, count: int, range_noise: float, scale: float, shares: Array, mechanisms: Mechanisms
    ) -> None:
        self._mechanisms = mechanisms
        self.scale = scale
        self._range_noise = range_noise
        typical = noise.SITE_PRIOR @ noise.site_shares(mechanisms.blocked_paths)
        self._doubt = _OPEN_MIND * typical[:, None]
        self._site = (shares + typical)[:, None] / 2
        self._own = np.tile(self._site, count)
        self._last = np.zeros(count)
        # Running sums over inliers. They start as a few ranges' worth of half-lasting error.
        self._inliers = 5.0
        self._power = self._inliers * scale**2
        self._lagged = self._power / 2

    def relocate(self) -> None:
        """The tag is somewhere else: the radios are the same, but the paths are not."""
        self._own[:] = self._site
        self._last[:] = 0.0

    @property
    def persistence(self) -> float:
        """The share of an inlier's variance that is still there at its link's next range."""
        return max(self._lagged / (self._power + 1e-300) - _CHANCE, 0.0) / (1 - _CHANCE)

    @property
    def lasting_variance(self) -> float:
        return self.persistence * max(self._power / (self._inliers + 1e-9), self.scale**2)

    def shares(self, sensors: Array) -> Array:
        """The prior on each kind of error, `(kinds, n)`."""
        own = _OWN_SHARE * self._mechanisms.link_memory
        return own * self._own[:, sensors] + (1 - own) * (self._site + self._doubt)

    def learn(
        self, sensors: Array, residuals: Array, inliers: Array, account: noise.Explanation
    ) -> None:
        """`residuals` each leave their own range out of the fit."""
        count, kinds = len(sensors), account.kinds
        own = self._own[:, sensors]
        self._own[:, sensors] = own + (kinds - own) / _LINK_MEMORY

        # Residuals against an uncertain position say little about the noise, and count as little.
        precision = account.precisions[noise.GOOD]
        clarity = precision * self.scale**2
        errors, last = inliers * residuals * np.sqrt(clarity), self._last[sensors]
        self._last[sensors] = errors
        paired = errors * last != 0
        kept = _LASTING_MEMORY / (count + _LASTING_MEMORY)
        self._lagged = kept * self._lagged + float(errors @ last)
        self._power = kept * self._power + float((errors * errors + last * last) @ paired) / 2
        self._inliers = kept * self._inliers + float(clarity @ paired)

        if self._mechanisms.learned_noise:
            seen = kinds.sum(axis=1, keepdims=True)
            self._site = (_SITE_MEMORY * self._site + seen) / (_SITE_MEMORY + count)
            surprise = float((kinds[noise.GOOD] * clarity) @ (residuals**2 * precision - 1))
            growth = 1 + surprise / (count + _SCALE_MEMORY)
            # Lasting errors repeat, and would pass for precision if the scale could chase them.
            least = self._range_noise * (_LEAST_SCALE + _LASTING_SCALE * self.persistence)
            self.scale = max(self.scale * growth**0.5, least)
