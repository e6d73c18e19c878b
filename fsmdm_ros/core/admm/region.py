"""Where the user says that the tag is: on `side` of flat anchors, and within `bounds`."""

import numpy as np

from fsmdm_ros.core.geometry import Layout
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import EstimatorSettings

_STATED, _ASSUMED = 25.0, 8.0  # log odds against a place that the user, or the default, rules out
_MARGIN = 5.0  # times range_noise, by which an estimate may stray past the bounds


class Region:
    def __init__(self, layout: Layout, settings: EstimatorSettings) -> None:
        self.layout = layout
        # Bounds with a z say more than the default side does.
        self.sided = layout.flat and (settings.side is not None or len(settings.bounds) < 6)
        self._up = (1.0 if settings.side == "above" else -1.0) * self.sided
        self._odds = _ASSUMED if settings.side is None else _STATED
        self._box = np.array([[-np.inf] * 3, [np.inf] * 3])
        self._box[:, : len(settings.bounds) // 2] = np.reshape(settings.bounds, (2, -1))
        self._box += [[-_MARGIN * settings.range_noise], [_MARGIN * settings.range_noise]]
        self.picks_a_mirror = self.sided or bool(layout.thin and settings.bounds)

    def log_odds(self, points: Array) -> Array:
        """Zero for each of `(..., 3)` points that is allowed, and negative for the others."""
        off_side = self._up * self.layout.elevation(points) < 0
        outside = ((points < self._box[0]) | (points > self._box[1])).any(axis=-1)
        return -self._odds * off_side - _STATED * outside

    def prefers_mirror(self, point: Array) -> bool:
        odds = self.log_odds(point)
        return bool(odds < 0 and odds < self.log_odds(self.layout.mirror(point)))
