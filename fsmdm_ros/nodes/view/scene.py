"""The site itself: its anchors, their rays and the tags."""

from collections.abc import Mapping
from itertools import compress

import numpy as np
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from fsmdm_ros.core.records import Array
from fsmdm_ros.nodes.view.history import History, thin
from fsmdm_ros.nodes.view.markers import (
    BY_VERDICT,
    ESTIMATE,
    SILENT,
    TRUTH,
    Canvas,
    faded,
    semi_axes,
)
from fsmdm_ros.nodes.view.rays import Ray

_FAINTEST = 0.3  # the opacity at the end of a ray that has no pull
_BEAD_SPACING = 1.3  # along the truth's trail, in the canvas's units


def draw_anchors(
    canvas: Canvas, anchors: Mapping[str, Array], verdicts: Mapping[str, bool]
) -> None:
    colours = [BY_VERDICT[verdicts.get(name)] for name in anchors]
    canvas.points("anchors", Marker.CUBE_LIST, anchors.values(), 1.3, colours)


def draw_rays(
    canvas: Canvas, anchors: Mapping[str, Array], rays: Mapping[str, Ray], opacity: float
) -> None:
    """From each anchor to its sensor's estimate. Those that agree meet at w.

    A ray fades towards its end as its sensor loses its pull. `opacity` is that of the inliers'.
    """
    if not rays:
        return
    starts = np.array([anchors[name] for name in rays])
    ends = np.array([ray.estimate for ray in rays.values()])
    colours = [BY_VERDICT[ray.inlier] for ray in rays.values()]
    shades: list[ColorRGBA] = []
    for ray, colour in zip(rays.values(), colours, strict=True):
        strength = 1.0 if ray.inlier is False else opacity
        pull = _FAINTEST + (1 - _FAINTEST) * ray.weight
        shades += faded(colour, strength), faded(colour, strength * pull)

    # A long outlier is cut short of the panel's text.
    clear, beyond = -canvas.camera.intrusion(starts), canvas.camera.intrusion(ends).clip(min=0)
    stops = starts + (ends - starts) * (clear / (clear + beyond))[:, None]
    canvas.points("rays", Marker.LINE_LIST, np.hstack([starts, stops]).reshape(-1, 3), 0.14, shades)
    dots = list(compress(colours, beyond == 0))
    canvas.points("local_estimates", Marker.SPHERE_LIST, ends[beyond == 0], 0.8, dots)


def draw_tag(canvas: Canvas, history: History, covariance: "Array | None", points: int) -> None:
    """The estimate is a ball with a line behind it, and the truth a cage with a row of beads.

    On most sites they are a pixel apart, and colour alone would let one hide the other.
    """
    estimate, truth = history.estimate.track(), history.truth.track()
    if len(estimate.times):
        trail = estimate.positions[thin(len(estimate.times), points)]
        canvas.ball("estimate", trail[-1], 2.0, SILENT if covariance is None else ESTIMATE)
        if len(trail) > 1:
            canvas.points("estimate_trail", Marker.LINE_STRIP, trail, 0.3, ESTIMATE)
        if covariance is not None:
            canvas.ellipsoid("covariance", trail[-1], covariance)
        if covariance is not None and semi_axes(covariance)[0].max() > canvas.unit:
            canvas.outline("covariance_outline", trail[-1], covariance)
    if len(truth.times):
        route = truth.positions[truth.times >= min(estimate.times[:1], default=-np.inf)]
        beads = _spaced(route, _BEAD_SPACING * canvas.unit)
        canvas.cage("truth", truth.positions[-1], 4.6, TRUTH)
        canvas.points(
            "truth_trail", Marker.SPHERE_LIST, beads[thin(len(beads), points)], 0.6, TRUTH
        )


def _spaced(route: Array, spacing: float) -> Array:
    """The first point of each stretch of this length."""
    steps = np.linalg.norm(np.diff(route, axis=0, prepend=route[:1]), axis=1)
    return route[np.unique(np.cumsum(steps) // spacing, return_index=True)[1]]
