"""A closed, curved 3D route, to be travelled at constant speed."""

import numpy as np

from fsmdm_ros.core.records import Array

_FILL = np.array([0.7, 0.7, 0.35])  # how much of the anchors' bounding box the route spans
_FLAT = 0.1  # anchors this much lower than wide are taken to hang from a ceiling
_HEADROOM = 1.5  # m from such a ceiling down to the route
# x = (sin t + 2 sin 2t) / 3, y = (cos t - 2 cos 2t) / 3 and z = -sin 3t, as a Fourier series.
_HARMONICS = 1j * np.arange(1, 4)
_KNOT = np.array([[-1j, 1, 0], [-2j, -2, 0], [0, 0, 3j]]) / 3
_NEARBY = np.array([-1e-4, 0, 1e-4])  # in t, for the heading


class Route:
    """A trefoil knot: it turns, climbs and sinks, and never stops or reverses in plan view."""

    def __init__(self, centre: Array, reach: Array) -> None:
        self._centre, self._reach = centre, reach
        self._phases = np.linspace(0, 2 * np.pi, 8193)
        steps = np.linalg.norm(np.diff(self._point(self._phases), axis=0), axis=-1)
        self._travelled = np.concatenate([[0], np.cumsum(steps)])
        self.length = float(self._travelled[-1])

    @classmethod
    def among(cls, anchors: Array, height: float | None = None) -> "Route":
        low, high = anchors.min(axis=0), anchors.max(axis=0)
        centre, reach = (low + high) / 2, _FILL * np.maximum(high - low, 0.01) / 2
        if height is not None:
            centre[2], reach[2] = height, 0.0
        elif high[2] - low[2] < _FLAT * np.max(high - low):
            centre[2], reach[2] = low[2] - _HEADROOM, _HEADROOM / 4
        return cls(centre, reach)

    def at(self, travelled: Array) -> tuple[Array, Array]:
        """The positions (..., 3) and headings (...) after `travelled` metres."""
        phases = np.interp(travelled % self.length, self._travelled, self._phases)
        behind, here, ahead = self._point(np.add.outer(_NEARBY, phases))
        step = ahead - behind
        return here, np.arctan2(step[..., 1], step[..., 0])

    def _point(self, phase: Array) -> Array:
        turns = np.exp(phase[..., None] * _HARMONICS)
        return self._centre + self._reach * (turns @ _KNOT).real
