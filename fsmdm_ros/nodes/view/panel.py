"""The panel beside the site: close-ups of what is too small to see in it, and a legend."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import norm
from fsmdm_ros.nodes.view import markers
from fsmdm_ros.nodes.view.camera import PANEL_LEFT, PANEL_RIGHT, round_down
from fsmdm_ros.nodes.view.cold_start import Round
from fsmdm_ros.nodes.view.markers import UNIT, Canvas, faded, semi_axes

MOST_TAGS = 5  # which leaves the sixth place to a cold start

_TOP, _LEGEND_TOP, _LINE = 0.92, -0.69, 0.06  # in screen coordinates
_NO_PULL = 0.1  # a weight; the residual is then three times the width of the loss


class TagStatus(NamedTuple):
    name: str
    covariance: "Array | None"  # None while it has no fix
    errors: Array  # (N, 3): the recent estimates minus the truth, if that is known

    @property
    def text(self) -> str:
        if self.covariance is None:
            words = "no fix"
        elif len(self.errors):
            words = f"error {norm(self.errors[-1]):.2f} m"
        else:
            words = f"within {semi_axes(self.covariance)[0].max():.2f} m"
        return f"{self.name}: {words}" if self.name else words


class ColdStartRound(NamedTuple):
    rounds: Sequence[Round]
    shown: int
    weights: Mapping[str, float]  # by sensor, in that round


class _CloseUp:
    """A round window with a title above it and a scale below, at one place in the panel."""

    def __init__(self, canvas: Canvas, index: int, count: int) -> None:
        columns, rows = (1, 2) if count <= 2 else (2, 3)
        row, column = divmod(index, columns)
        height = (_TOP - _LEGEND_TOP) / rows
        self.canvas = canvas
        self._width = (PANEL_RIGHT - PANEL_LEFT) / columns
        self._across, self._top = PANEL_LEFT + (column + 0.5) * self._width, _TOP - row * height
        self._radius = min(0.44 * self._width, height / 2 - 1.9 * _LINE)
        self.centre = self._below_top(_LINE + self._radius)
        self.size = 1 / columns**0.5  # of what is drawn in it

    def title(self, name: str, text: str, colour: ColorRGBA = markers.TEXT) -> None:
        size = min(3.0, 2.1 * self._width / UNIT / len(text))
        self.canvas.text(name, self._below_top(0), text, colour, size)

    def open(self, reach: float, kind: str) -> float:
        """Make room for `reach` metres around the centre, and return the magnification."""
        canvas, radius = self.canvas, self._radius * self.canvas.camera.scale
        magnification = 0.92 * radius / reach
        canvas.ring("close_ups", self.centre, radius * np.eye(2), 0.12, faded(markers.TEXT, 0.4))
        length, below = round_down(radius / magnification), 1.4 * _LINE + 2 * self._radius
        bar = np.outer([-0.5, 0.5], length * magnification * canvas.camera.axes[0])
        canvas.points("scales", Marker.LINE_LIST, bar, 0.2, markers.TEXT, self._below_top(below))
        label = f"{length:g} m ({kind})"
        canvas.text("scale_labels", self._below_top(below + 0.035), label, size=1.7)
        return magnification

    def flat(self, offsets: Array) -> Array:
        """Offsets `(N, 3)` from the centre as the first view sees them, at most on the rim."""
        camera = self.canvas.camera
        seen = offsets @ camera.axes[:2].T
        seen /= np.maximum(norm(seen) / (self._radius * camera.scale), 1)[:, None]
        return self.centre + seen @ camera.axes[:2]

    def _below_top(self, drop: float) -> Array:
        return self.canvas.camera.place(self._across, self._top - drop)


def draw_close_ups(
    canvas: Canvas, tags: Sequence[TagStatus], cold_start: ColdStartRound | None
) -> None:
    count = len(tags) + bool(cold_start)
    for index, tag in enumerate(tags):
        _draw_tag(_CloseUp(canvas, index, count), tag)
    if cold_start:
        _draw_cold_start(_CloseUp(canvas, count - 1, count), *cold_start)


def draw_legend(canvas: Canvas, has_truth: bool) -> None:
    legend = [
        ("estimate and its 95% region", markers.ESTIMATE),
        *[("ground truth", markers.TRUTH)] * has_truth,
        ("range that agrees", markers.INLIER),
        ("outlier", markers.OUTLIER),
        ("silent, or not judged yet", markers.SILENT),
    ]
    for row, (words, colour) in enumerate(legend):
        position = canvas.camera.place((PANEL_LEFT + PANEL_RIGHT) / 2, _LEGEND_TOP - row * _LINE)
        canvas.text("legend", position, words, colour, 2.2)


def _draw_tag(window: _CloseUp, tag: TagStatus) -> None:
    """The estimate in the middle, its covariance, and where the truth is and has lately been."""
    window.title("status", tag.text, markers.OUTLIER if tag.covariance is None else markers.TEXT)
    if tag.covariance is None:
        return
    canvas, size = window.canvas, window.size
    reach = max([*semi_axes(tag.covariance)[0], *norm(tag.errors[-5:])])
    zoom = window.open(_step_up(reach, math.sqrt(2)), "close-up")
    canvas.outline("close_up_covariance", window.centre, tag.covariance * zoom**2)
    canvas.ball("close_up_estimate", window.centre, 1.4 * size, markers.ESTIMATE)
    if len(tag.errors):
        truths = window.flat(-zoom * tag.errors)
        canvas.cage("close_up_truth", truths[-1], 3.4 * size, markers.TRUTH)
        canvas.points("close_up_trail", Marker.SPHERE_LIST, truths, 0.4 * size, markers.TRUTH)


def _draw_cold_start(
    window: _CloseUp, rounds: Sequence[Round], shown: int, weights: Mapping[str, float]
) -> None:
    """w in the middle, and a spoke to each sensor's proposal: red if it has lost its pull."""
    window.title("cold_start_caption", f"cold start, round {shown + 1} of {len(rounds)}")
    canvas, w, proposals = window.canvas, window.centre, rounds[shown][1]
    pulls = [np.array([*each.values()]) - start for start, each in rounds]
    # It only ever zooms in, and seldom, so that the spokes are seen to shrink.
    reaches = [1.3 * float(np.median(norm(each))) + 1e-3 for each in pulls]
    zoom = window.open(max(reaches) * _step_up(max(reaches[shown:]) / max(reaches), 2.5), "replay")
    points = window.flat(zoom * pulls[shown])
    verdicts = [weights[name] > _NO_PULL if name in weights else None for name in proposals]
    colours = [markers.BY_VERDICT[verdict] for verdict in verdicts]
    canvas.ring("cold_start", w, 1.0 * window.size * canvas.unit * np.eye(2), 0.3, markers.ESTIMATE)
    canvas.points("cold_start_proposals", Marker.SPHERE_LIST, points, 0.7 * window.size, colours)
    spokes = [each for point in points for each in (w, point)]
    shades = [faded(colour, opacity) for colour in colours for opacity in (0.3, 0.9)]
    canvas.points("cold_start_pulls", Marker.LINE_LIST, spokes, 0.12, shades)


def _step_up(value: float, step: float) -> float:
    """To a power of `step`, so that a picture holds still while its reach wavers."""
    return float(step ** math.ceil(math.log(value, step)))
