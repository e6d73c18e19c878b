"""What tracking has learned about the ranges: their scale, and the kinds of error on each link."""

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import Mechanisms
from fsmdm_ros.core.tune import T


class Links:
    def __init__(self, count: int, hint: float, scale: float, shares: Array, mechanisms: Mechanisms) -> None:
        self._mechanisms = mechanisms
        self._hint = hint
        self.scale = scale
        self._typical = noise.SITE_PRIOR @ noise.site_shares(mechanisms.blocked_paths)
        self._site = 0.5 * (shares + self._typical)
        self._own = np.tile(self._site, (count, 1))
        self._last = np.zeros(count)
        self.persistence = 0.0

    def shares(self, sensors: Array) -> Array:
        site = self._site + T["prior_mix"] * self._typical
        if not self._mechanisms.link_memory:
            return site
        return T["link_mix"] * self._own[sensors] + (1 - T["link_mix"]) * site

    def learn(self, sensors: Array, kinds: Array, residuals: Array, blur: Array, precision: Array) -> None:
        """One step of online EM, from residuals that each leave their own range out."""
        self._own[sensors] += T["link_rate"] * (kinds - self._own[sensors])
        if not self._mechanisms.learned_noise:
            return
        count = len(sensors)
        totals = kinds.sum(axis=0)
        self._site = self._site + (totals - count * self._site) / (count + T["site_n"])
        variance = self.scale**2
        good = kinds[:, 0] * precision[:, 0] * variance
        surprise = good @ (residuals * residuals * precision[:, 0] - 1)
        variance *= 1 + surprise / (count + T["scale_n"])
        self.scale = max(variance**0.5, T["floor"] * self._hint)
        e = good * residuals * np.sqrt(precision[:, 0])
        self.persistence += (e @ self._last[sensors] - (e @ e) * self.persistence) / (count + T["scale_n"])
        self._last[sensors] = e
