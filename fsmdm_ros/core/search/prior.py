"""Where a tag is likely to be before any range: on its side, within its bounds, near a hint."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fsmdm_ros.core.geometry import Layout
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.core.vectors import dot
from fsmdm_ros.native import kernels

# Natural logarithms of the odds for a place:
_STATED = 16.0  # that the user's `side` or `bounds` allow
_ASSUMED = 7.0  # below flat anchors, where no side is stated
_HINTED = 6.0
_OUTSIDE = 0.03  # the density past the bounds for a tag that is near them, since they may be rough
# How far past the plane, in its thickness, the side begins to matter.
_STATED_EDGE, _ASSUMED_EDGE = 0.5, 2.0


@dataclass(frozen=True, eq=False)
class PlacePrior:
    layout: Layout
    settings: EstimatorSettings
    hint: "Array | None" = None  # a place, or its x and y, that wins a tie

    @cached_property
    def assumes_a_side(self) -> bool:
        return self.layout.flat and not self.settings.side and len(self.settings.bounds) < 6

    @cached_property
    def least_log_odds(self) -> float:
        """No point has less."""
        side, _ = self._side
        return -side - _STATED * bool(self.settings.bounds) - _HINTED * (self.hint is not None)

    @cached_property
    def _side(self) -> tuple[float, float]:
        """The most that the wrong side costs, and one over the elevation at which that begins."""
        layout, side = self.layout, self.settings.side
        if not (self.assumes_a_side or (side and layout.level)):
            return 0.0, 0.0
        # A tag among the anchors' own heights is on neither side.
        edge = (_STATED_EDGE if side else _ASSUMED_EDGE) * layout.thickness
        sign = -1 if side == "above" else 1
        return _STATED if side else _ASSUMED, sign / (edge + self.settings.range_noise)

    def log_odds(self, points: Array) -> Array:
        """For `(M, 3)` points, each at most 0."""
        odds: Array = kernels.log_odds(self, points, *self._side, _STATED)
        if self.hint is not None:
            gaps = (points[:, : len(self.hint)] - self.hint) / (0.25 * self.layout.radius)
            nearness = np.log1p(dot(gaps, gaps))
            odds -= np.minimum(3 * (nearness - nearness.min()), _HINTED)
        return odds

    def within_bounds(self, position: Array, covariance: Array) -> Array:
        """The mean of this Gaussian, once what lies past the bounds is cut off."""
        bounds = self.settings.bounds
        for axis in range(len(bounds) // 2):
            low, high = bounds[axis :: len(bounds) // 2]
            deviation = math.sqrt(max(covariance.item(axis, axis), 1e-12))
            a, b = ((edge - position.item(axis)) / deviation / 2**0.5 for edge in (low, high))
            mass = (math.erf(b) - math.erf(a)) / 2 + _OUTSIDE
            pull = (math.exp(-a * a) - math.exp(-b * b)) / math.sqrt(2 * math.pi) / mass
            position = position + covariance[axis] * (pull / deviation)
        return position
