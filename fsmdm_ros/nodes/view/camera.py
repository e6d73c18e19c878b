"""RViz's first view of a site: all of it in sight, with room for the panel on its right."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fsmdm_ros.core.records import Array

# Screen coordinates run from -1 at the bottom to 1 at the top, with 0 in the middle of both axes.
PANEL_LEFT, PANEL_RIGHT = 0.66, 1.38
_SITE_LEFT, _SITE_RIGHT, _SITE_TOP = -1.36, 0.6, 0.92

_TAN_HALF_FOV = math.tan(math.radians(45 / 2))  # RViz's field of view is fixed
_LEAST_EXTENT = 2.0  # m


@dataclass(frozen=True, eq=False)
class Camera:
    """The values of RViz's Orbit view."""

    focal_point: Array
    distance: float
    yaw: float
    pitch: float

    @cached_property
    def axes(self) -> Array:
        """Rows: to the right, up, and towards the camera."""
        return _axes(self.yaw, self.pitch)

    @property
    def scale(self) -> float:
        """The metres in one unit of the screen, at the focal point's depth."""
        return self.distance * _TAN_HALF_FOV

    def place(self, across: float, up: float) -> Array:
        """The point at the focal point's depth that is seen at these screen coordinates."""
        return self.focal_point + self.scale * (across * self.axes[0] + up * self.axes[1])

    def relative_depth(self, points: Array) -> Array:
        """Of points `(..., 3)`: 0 at the camera and 1 at the focal point."""
        return 1 - (points - self.focal_point) @ self.axes[2] / self.distance

    def intrusion(self, points: Array) -> Array:
        """Of points `(..., 3)`: positive where they are seen in the panel, and linear in them."""
        across = (points - self.focal_point) @ self.axes[0] / self.scale
        return across - (_SITE_RIGHT + PANEL_LEFT) / 2 * self.relative_depth(points)


def site_box(anchors: Array) -> tuple[Array, Array]:
    """The lowest and highest corner of the anchors `(N, 3)`, and of the floor if it is near."""
    low, high = anchors.min(axis=0), anchors.max(axis=0)
    padding = np.maximum(_LEAST_EXTENT - (high - low), 0) * [0.5, 0.5, 0]
    low, high = low - padding, high + padding
    if 0 < low[2] < (high - low).max():
        low[2] = 0
    return low, high


def first_view(anchors: Array) -> Camera:
    """Looks at the site's long side, and the more from above the flatter the site is."""
    low, high = site_box(anchors)
    length, width, height = (high - low).tolist()
    yaw = (-math.pi / 2 if length >= width else 0.0) + 0.2
    pitch = 0.85 - 0.5 * min(height / max(length, width), 1)
    axes, centre = _axes(yaw, pitch), (low + high) / 2
    corners = np.reshape(np.meshgrid(*zip(low, high, strict=True)), (3, -1)).T
    across, up, nearer = axes @ (corners - centre).T / [[_TAN_HALF_FOV], [_TAN_HALF_FOV], [1]]
    # A corner is seen at (across - shift * distance, up) / (distance - nearer). Each edge of the
    # site's part of the screen thus sets a least distance.
    shift = -(_SITE_LEFT + _SITE_RIGHT) / 2
    sides = [(across + edge * nearer) / (edge + shift) for edge in (_SITE_LEFT, _SITE_RIGHT)]
    distance = float(np.max([*sides, nearer + abs(up) / _SITE_TOP]))
    return Camera(centre + shift * distance * _TAN_HALF_FOV * axes[0], distance, yaw, pitch)


def round_down(length: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(length))
    return max((step * decade for step in (2, 5) if step * decade <= length), default=decade)


def _axes(yaw: float, pitch: float) -> Array:
    right = [-math.sin(yaw), math.cos(yaw), 0]
    back = [math.cos(yaw) * math.cos(pitch), math.sin(yaw) * math.cos(pitch), math.sin(pitch)]
    return np.array([right, np.cross(back, right), back])
