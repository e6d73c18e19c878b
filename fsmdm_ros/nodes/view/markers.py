"""The markers that RViz draws, sized to the site."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Quaternion, Vector3
from std_msgs.msg import ColorRGBA
from transforms3d.quaternions import mat2quat
from visualization_msgs.msg import Marker

from fsmdm_ros.core.records import Array
from fsmdm_ros.nodes.plumbing.base import to_point
from fsmdm_ros.nodes.view.cold_start import Round

INLIER = ColorRGBA(r=0.3, g=0.8, b=0.45, a=1.0)
OUTLIER = ColorRGBA(r=1.0, g=0.25, b=0.2, a=1.0)
SILENT = ColorRGBA(r=0.5, g=0.5, b=0.5, a=1.0)
ESTIMATE = ColorRGBA(r=0.25, g=0.6, b=1.0, a=1.0)
TRUTH = ColorRGBA(r=1.0, g=0.85, b=0.3, a=0.6)
COLD_START = ColorRGBA(r=1.0, g=0.55, b=0.95, a=1.0)
_TEXT = ColorRGBA(r=0.95, g=0.95, b=0.95, a=1.0)
_UNCERTAINTY = ColorRGBA(r=0.7, g=0.5, b=1.0, a=0.35)
_BY_VERDICT = {True: INLIER, False: OUTLIER, None: SILENT}

_FAINTEST = 0.3  # the opacity of a ray that has no pull
_LIFETIME = Duration(sec=1)  # what is no longer sent fades by itself
_CHI2_95 = 7.815  # three degrees of freedom


class Canvas:
    """One frame's markers. Their stamps are zero, so RViz draws them whatever its clock says."""

    def __init__(self, frame: str, anchors: Mapping[str, Array]) -> None:
        self.markers: list[Marker] = []
        self._frame, self._anchors = frame, anchors
        extent = np.ptp(list(anchors.values()), axis=0).max() if anchors else 0.0
        self._unit = max(float(extent), 2.0) / 60
        self._ids: dict[str, int] = {}

    def anchors(self, verdicts: Mapping[str, bool]) -> None:
        colours = [_BY_VERDICT[verdicts.get(name)] for name in self._anchors]
        self._list("anchors", Marker.CUBE_LIST, 1.0, self._anchors.values(), colours)
        for name, position in self._anchors.items():
            self.text("labels", position, name)

    def local_estimates(
        self,
        estimates: Mapping[str, Array],
        verdicts: Mapping[str, bool],
        weights: Mapping[str, float],
    ) -> None:
        """A ray from each anchor to its sensor's estimate. Those that agree meet at w.

        A ray fades as its sensor's weight falls, and with it the sensor's pull on w.
        """
        names = [name for name in estimates if name in self._anchors]
        colours = [_BY_VERDICT[verdicts.get(name)] for name in names]
        points = [estimates[name] for name in names]
        self._list("local_estimates", Marker.SPHERE_LIST, 0.4, points, colours)
        ends = [end for name in names for end in (self._anchors[name], estimates[name])]
        faded = [
            _faded(colour, weights.get(name, 1.0))
            for name, colour in zip(names, colours, strict=True)
        ]
        self._list("rays", Marker.LINE_LIST, 0.06, ends, [each for each in faded for _ in "ab"])

    def cold_start(self, rounds: Sequence[Round], shown: int) -> None:
        """The first `shown` rounds of a cold start: w's path, and a spoke to each proposal."""
        position, proposals = rounds[shown - 1]
        path = np.array([start for start, _ in rounds[:shown]])
        self.trail("cold_start", path, COLD_START, 0.5)
        points = list(proposals.values())
        self._list("cold_start_proposals", Marker.SPHERE_LIST, 0.35, points, [], COLD_START)
        spokes = [end for point in points for end in (position, point)]
        self._list("cold_start_pulls", Marker.LINE_LIST, 0.06, spokes, [], COLD_START)
        site = np.array([rounds[0][0], *self._anchors.values()])
        overhead = np.append(site.mean(axis=0)[:2], site[:, 2].max() + 4 * self._unit)
        caption = f"the cold start, slowed down: round {shown} of {len(rounds)}"
        self.text("cold_start_caption", overhead, caption, COLD_START)

    def trail(self, name: str, positions: Array, colour: ColorRGBA, size: float) -> None:
        if len(positions):
            self._add(name, Marker.SPHERE, positions[-1], [size] * 3, colour)
        if len(positions) > 1:
            self._list(f"{name}_trail", Marker.LINE_STRIP, size / 5, positions, [], colour)

    def ellipsoid(self, position: Array, covariance: Array) -> None:
        """The region that holds the tag 95% of the time, at its true size."""
        variances, axes = np.linalg.eigh(covariance)
        diameters = 2 * np.sqrt(_CHI2_95 * np.maximum(variances, 1e-8)) / self._unit
        marker = self._add("covariance", Marker.SPHERE, position, diameters, _UNCERTAINTY)
        w, x, y, z = mat2quat(axes * np.linalg.det(axes)).tolist()  # a rotation, not a mirror
        marker.pose.orientation = Quaternion(x=x, y=y, z=z, w=w)

    def text(self, name: str, position: Array, text: str, colour: ColorRGBA = _TEXT) -> None:
        above = position + np.array([0, 0, 1.8 * self._unit])
        # x is the width of a space, z the height of a letter.
        self._add(name, Marker.TEXT_VIEW_FACING, above, [0.5, 0, 1.4], colour).text = text

    def _list(
        self,
        name: str,
        kind: int,
        size: float,
        points: Iterable[Array],
        colours: Sequence[ColorRGBA],
        colour: ColorRGBA = _TEXT,
    ) -> None:
        if vertices := [to_point(point) for point in points]:
            marker = self._add(name, kind, np.zeros(3), [size] * 3, colour)
            marker.points, marker.colors = vertices, list(colours)

    def _add(
        self, name: str, kind: int, position: Array, size: Iterable[float], colour: ColorRGBA
    ) -> Marker:
        self._ids[name] = self._ids.get(name, -1) + 1
        x, y, z = (float(each * self._unit) for each in size)
        marker = Marker(ns=name, id=self._ids[name], type=kind, color=colour, lifetime=_LIFETIME)
        marker.header.frame_id = self._frame
        marker.pose.position, marker.scale = to_point(position), Vector3(x=x, y=y, z=z)
        self.markers.append(marker)
        return marker


def _faded(colour: ColorRGBA, weight: float) -> ColorRGBA:
    return ColorRGBA(r=colour.r, g=colour.g, b=colour.b, a=_FAINTEST + (1 - _FAINTEST) * weight)
