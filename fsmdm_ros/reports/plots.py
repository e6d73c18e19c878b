"""What the coverage map and the report draw alike."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from fsmdm_ros.core.records import Anchors

_MOST_LABELS = 40


def plain(text: str) -> str:
    """Keep an id from being typeset as mathematics."""
    return text.replace("$", r"\$")


def draw_floor(axes: Axes, anchors: Anchors) -> None:
    """Make `axes` a plan of the site, with its anchors."""
    x, y = anchors.positions[:, :2].T
    axes.scatter(x, y, 50, "black", marker="^", edgecolors="white", zorder=3, label="anchors")
    labels: dict[int, list[str]] = {}  # anchors on one pole share a label
    gaps = np.hypot(x - x[:, None], y - y[:, None])
    for name, first in zip(anchors.ids, (gaps <= 0.02 * gaps.max()).argmax(axis=1), strict=True):
        labels.setdefault(first, []).append(plain(name))
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for first, names in labels.items() if len(labels) <= _MOST_LABELS else ():
        axes.annotate(
            ", ".join(names),
            (x[first], y[first]),
            (0, 6),
            textcoords="offset points",
            ha="center",
            fontsize=8,
            path_effects=halo,
        )
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")


def save(figure: Figure, target: Any, **options: Any) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # an id in a script that the font lacks
        figure.savefig(target, dpi=120, bbox_inches="tight", **options)
