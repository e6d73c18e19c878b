"""The colours and shapes that the view is drawn with."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Quaternion, Vector3
from std_msgs.msg import ColorRGBA
from transforms3d.quaternions import mat2quat
from visualization_msgs.msg import Marker

from fsmdm_ros.core.records import Array
from fsmdm_ros.core.scoring import CHI_SQUARED_95
from fsmdm_ros.nodes.plumbing.base import to_point
from fsmdm_ros.nodes.view.camera import Camera

INLIER = ColorRGBA(r=0.3, g=0.9, b=0.6, a=1.0)
OUTLIER = ColorRGBA(r=1.0, g=0.33, b=0.28, a=1.0)
SILENT = ColorRGBA(r=0.85, g=0.85, b=0.85, a=1.0)
ESTIMATE = ColorRGBA(r=0.25, g=0.65, b=1.0, a=1.0)
TRUTH = ColorRGBA(r=1.0, g=0.85, b=0.25, a=1.0)
TEXT = ColorRGBA(r=0.95, g=0.95, b=0.95, a=1.0)
BY_VERDICT = {True: INLIER, False: OUTLIER, None: SILENT}

UNIT = 0.025  # of the screen's coordinates; about ten pixels

_LIFETIME = Duration(sec=1)  # what is no longer sent fades by itself
_ANGLES = np.linspace(0, 2 * np.pi, 41)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_ORIGIN = np.zeros(3)
_CORNERS = np.vstack([np.eye(3), -np.eye(3)]) / 2
_OCTAHEDRON = np.vstack([(a, b) for a, b in itertools.combinations(_CORNERS, 2) if a @ b == 0])


def faded(colour: ColorRGBA, opacity: float) -> ColorRGBA:
    """Never quite opaque: if a list's last point is, RViz draws all of its lines opaque."""
    return ColorRGBA(r=colour.r, g=colour.g, b=colour.b, a=min(float(opacity), 0.99))


def semi_axes(covariance: Array) -> tuple[Array, Array]:
    """Of the ellipsoid that holds the tag 95% of the time: their lengths, and their rotation."""
    variances, axes = np.linalg.eigh(covariance)
    return np.sqrt(CHI_SQUARED_95[3] * np.maximum(variances, 1e-8)), axes * np.linalg.det(axes)


class Canvas:
    """One frame's markers. Their stamps are zero, so RViz draws them whatever its clock says.

    Positions are in metres. Sizes are in `UNIT`s of the first view, and so alike on every site.
    """

    def __init__(self, frame: str, camera: Camera) -> None:
        self.markers: list[Marker] = []
        self.camera, self.unit = camera, UNIT * camera.scale
        self._frame = frame
        self._ids: Counter[str] = Counter()

    def ball(self, name: str, position: Array, size: float, colour: ColorRGBA) -> None:
        self._add(name, Marker.SPHERE, position, np.full(3, size * self.unit), colour)

    def cage(self, name: str, position: Array, size: float, colour: ColorRGBA) -> None:
        """A wire octahedron, which hides nothing inside it."""
        edges = _OCTAHEDRON * size * self.unit
        self.points(name, Marker.LINE_LIST, edges, 0.16, colour, position)

    def ellipsoid(self, name: str, position: Array, covariance: Array) -> None:
        lengths, rotation = semi_axes(covariance)
        marker = self._add(name, Marker.SPHERE, position, 2 * lengths, faded(ESTIMATE, 0.25))
        w, x, y, z = mat2quat(rotation).tolist()
        marker.pose.orientation = Quaternion(x=x, y=y, z=z, w=w)

    def ring(
        self, name: str, position: Array, radii: Array, size: float, colour: ColorRGBA
    ) -> None:
        """An ellipse that faces the first view. The columns of `radii` `(2, 2)` are its axes."""
        outline = _CIRCLE @ radii.T @ self.camera.axes[:2]
        self.points(name, Marker.LINE_STRIP, outline, size, colour, position)

    def outline(self, name: str, position: Array, covariance: Array) -> None:
        """Of the ellipsoid, which RViz lights so poorly that a large one is black."""
        lengths, rotation = semi_axes(self.camera.axes[:2] @ covariance @ self.camera.axes[:2].T)
        self.ring(name, position, rotation * lengths, 0.25, ESTIMATE)

    def text(
        self, name: str, position: Array, text: str, colour: ColorRGBA = TEXT, size: float = 2.0
    ) -> None:
        # x is the width of a space, z the height of a line.
        scale = np.array([0.55, 0, 1]) * size * self.unit
        self._add(name, Marker.TEXT_VIEW_FACING, position, scale, colour).text = text

    def label(
        self, name: str, position: Array, text: str, size: float = 1.8, rise: float = 2.1
    ) -> None:
        """Text above `position`, which looks as large at any depth."""
        depth = max(float(self.camera.relative_depth(position)), 0.2)
        above = position + rise * self.unit * self.camera.axes[1]
        self.text(name, above, text, size=size * depth)

    def points(
        self,
        name: str,
        kind: int,
        points: Iterable[Array],
        size: float,
        colours: ColorRGBA | Sequence[ColorRGBA],
        origin: Array = _ORIGIN,
    ) -> None:
        """A list of balls, cubes or lines, in one colour or in one for each point."""
        if not (vertices := [to_point(point) for point in points]):
            return
        marker = self._add(name, kind, origin, np.full(3, size * self.unit), TEXT)
        marker.points = vertices
        if isinstance(colours, ColorRGBA):
            marker.color = colours
        else:
            marker.colors = list(colours)

    def _add(
        self, name: str, kind: int, position: Array, scale: Array, colour: ColorRGBA
    ) -> Marker:
        marker = Marker(ns=name, id=self._ids[name], type=kind, color=colour, lifetime=_LIFETIME)
        self._ids[name] += 1
        x, y, z = scale.tolist()
        marker.header.frame_id = self._frame
        marker.pose.position, marker.scale = to_point(position), Vector3(x=x, y=y, z=z)
        self.markers.append(marker)
        return marker
