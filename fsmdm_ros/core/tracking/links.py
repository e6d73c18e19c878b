"""What tracking learns about the noise: its scale, its kinds on each link, its persistence."""

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.search.judge import Finding
from fsmdm_ros.core.settings import Mechanisms

# How many ranges each estimate remembers.
_LINK_MEMORY = 11
_DISTANCE_MEMORY = 30
_SITE_MEMORY = 400

_OWN_SHARE = 0.8  # of a link's prior that is its own past; the rest is the site's
_OPEN_MIND = 0.02  # of the typical site that stays in the prior, so that no kind dies out
_PULL = 10.0  # on the scale, by each share of scatter beyond half that of the good ranges
_CHANCE = 0.1  # correlation between successive residuals that is put down to chance
_LEAST_SCALE, _LASTING_SCALE = 0.17, 0.33  # times range_noise
_FARTHER = 2.7  # the power of the distance with which the odds of a blocked path grow


class Links:
    """Online expectation-maximisation of the mixture in `noise`, for one tag's links."""

    def __init__(
        self, count: int, range_noise: float, finding: Finding, mechanisms: Mechanisms
    ) -> None:
        self._mechanisms = mechanisms
        self.scale = scale = min(finding.scale, range_noise)
        self.distance = float(np.median(finding.spheres.radii)) + range_noise  # a typical one
        self._range_noise = range_noise
        typical = noise.SITE_PRIOR @ noise.site_shares(mechanisms.blocked_paths)
        self._doubt = _OPEN_MIND * typical[:, None]
        self.site = (finding.shares + typical)[:, None] / 2
        self._own = np.tile(self.site, count)
        self._last = np.zeros(count)
        self._seen = _SITE_MEMORY / 4  # the ranges that `scale` is worth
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

    def shares(self, sensors: Array, distances: Array) -> Array:
        """The prior on each kind of error, `(kinds, n)`."""
        own = _OWN_SHARE * self._mechanisms.link_memory
        shares = own * self._own[:, sensors] + (1 - own) * (self.site + self._doubt)
        count = len(sensors)
        self.distance += (distances.sum() - count * self.distance) / (count + _DISTANCE_MEMORY)
        shares[noise.BLOCKED] *= (0.25 + 0.75 * distances / self.distance) ** _FARTHER
        return shares / shares.sum(axis=0)

    def learn(
        self,
        sensors: Array,
        residuals: Array,
        inliers: Array,
        mixture: noise.Explanation,
        step: float,
    ) -> None:
        """Each residual leaves its own range out of the fit. `step` is the radios' resolution."""
        count, kinds = len(sensors), mixture.kinds
        own = self._own[:, sensors]
        self._own[:, sensors] = own + (kinds - own) / _LINK_MEMORY

        # Residuals against an uncertain position say little about the noise, and count as little.
        precision = mixture.precisions[noise.GOOD]
        clarity = precision * self.scale**2
        errors, last = inliers * residuals * np.sqrt(clarity), self._last[sensors]
        self._last[sensors] = errors
        paired = errors * last != 0
        kept = _SITE_MEMORY / (count + _SITE_MEMORY)
        self._lagged = kept * self._lagged + float(errors @ last)
        self._power = kept * self._power + float((errors * errors + last * last) @ paired) / 2
        self._inliers = kept * self._inliers + float(clarity @ paired)

        if self._mechanisms.learned_noise:
            seen = kinds.sum(axis=1, keepdims=True)
            self.site = (_SITE_MEMORY * self.site + seen) / (_SITE_MEMORY + count)
            surprise = float((kinds[noise.GOOD] * clarity) @ (residuals**2 * precision - 1))
            # A scale far too small would stay so, with every range passing for scatter.
            good, *scattered = self.site[:3, 0].tolist()
            surprise += _PULL * count * max(sum(scattered) - good / 2, 0.0)
            self._seen = min(self._seen + count, _SITE_MEMORY)
            growth = 1 + surprise / (count + self._seen)
            # Lasting errors repeat, and would pass for precision if the scale could chase them.
            least = self._range_noise * (_LEAST_SCALE + _LASTING_SCALE * self.persistence)
            self.scale = max(self.scale * growth**0.5, least, step / 12**0.5)
