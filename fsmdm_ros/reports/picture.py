"""A picture of a run: the site from above, the error, and which ranges were set aside.

Under the `fsmdm` profile a second row shows how the sensors first agreed on the tag.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fsmdm_ros.core.records import Array, Track
from fsmdm_ros.core.scoring import track_errors
from fsmdm_ros.files.output import atomic_output
from fsmdm_ros.reports.plots import plain

_ESTIMATE, _TRUTH, _OUTLIER, _INLIER, _INK = "#1f6fd6", "#c9ced6", "#d9482b", "#cfe6d4", "#30343b"
_PULLING = "#2e9452"
_MOST_LABELS = 40
_LAST_ROUNDS, _NO_PULL = 6, 0.05  # an outlier pulls less in these than this share of a typical pull

Rounds = Sequence[tuple[Array, Mapping[str, Array]]]  # each one's w, and the proposals by sensor


def draw_run(
    path: str | Path,
    title: str,
    anchors: Mapping[str, Array],
    tracks: Sequence[tuple[Track, Track]],
    verdicts: Sequence[tuple[float, Mapping[str, bool]]],
    cold_start: Rounds = (),
) -> None:
    """`tracks` holds each tag's estimate and truth; `verdicts`, which anchors a fix agreed with."""
    rows: Any = [["site", "error"], ["site", "verdicts"], *[["paths", "pulls"]] * bool(cold_start)]
    heights = [2.8, 2.8, 4.0][: len(rows)]
    figure = Figure(figsize=(12, sum(heights)), dpi=110, constrained_layout=True)
    figure.suptitle(title, color=_INK)
    axes = figure.subplot_mosaic(rows, gridspec_kw={"height_ratios": heights})
    start = min(estimate.times[0] for estimate, _ in tracks)
    _draw_site(axes["site"], anchors, tracks)
    _draw_error(axes["error"], tracks, start)
    axes["verdicts"].sharex(axes["error"])
    _draw_verdicts(axes["verdicts"], list(anchors), verdicts, start)
    if cold_start:
        _draw_cold_start(axes["paths"], axes["pulls"], cold_start)
    with atomic_output(path) as draft:
        figure.savefig(draft)


def _draw_site(
    axes: Any, anchors: Mapping[str, Array], tracks: Sequence[tuple[Track, Track]]
) -> None:
    for index, (estimate, truth) in enumerate(tracks):
        hidden = "_" if index else ""  # Matplotlib's mark for no legend entry
        if len(truth.times):
            axes.plot(*truth.positions.T[:2], color=_TRUTH, linewidth=6, label=hidden + "truth")
        axes.plot(*estimate.positions.T[:2], ".", color=_ESTIMATE, ms=2.5, label=hidden + "poses")
    if anchors:
        x, y, _ = np.transpose(list(anchors.values()))
        axes.plot(x, y, "^", color=_INK, label="anchors")
    if len(anchors) <= _MOST_LABELS:
        for name, position in anchors.items():
            axes.annotate(plain(name), position[:2], (5, 2), textcoords="offset points", size=8)
    axes.set(title="From above", xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(frameon=False)


def _draw_error(axes: Any, tracks: Sequence[tuple[Track, Track]], start: float) -> None:
    errors = [track_errors(estimate, truth) for estimate, truth in tracks]
    if not any(len(each.times) for each in errors):
        for estimate, _ in tracks:
            axes.plot(estimate.times - start, estimate.positions[:, 2], color=_ESTIMATE, lw=1)
        axes.set(title="Height (there is no ground truth)", ylabel="z (m)")
        return
    for each in errors:
        axes.plot(each.times - start, np.linalg.norm(each.vectors, axis=1), color=_ESTIMATE, lw=1)
    axes.set(title="Error in 3D", ylabel="m", ylim=(0, None))


def _draw_verdicts(
    axes: Any, ids: list[str], verdicts: Sequence[tuple[float, Mapping[str, bool]]], start: float
) -> None:
    axes.set(title="Each anchor's ranges", xlabel="time (s)", ylabel="anchor")
    if len(verdicts) < 2 or not ids:
        return
    times = np.array([time for time, _ in verdicts]) - start
    agreed = np.array([[each.get(name, np.nan) for _, each in verdicts] for name in ids], float)
    colours = ListedColormap([_OUTLIER, _INLIER])
    rows = np.arange(len(ids))
    axes.pcolormesh(
        times, rows, agreed, cmap=colours, vmin=0, vmax=1, shading="nearest", rasterized=True
    )
    ticks = rows[:: len(ids) // 12 + 1]
    axes.set(yticks=ticks, yticklabels=[plain(ids[row]) for row in ticks])
    keys = [Patch(color=_INLIER, label="used"), Patch(color=_OUTLIER, label="outlier")]
    axes.legend(
        handles=keys, frameon=False, ncol=2, loc=(0.72, 1.0), handlelength=1, columnspacing=1
    )


def _draw_cold_start(above: Any, pulls: Any, rounds: Rounds) -> None:
    names = list({name: None for _, proposals in rounds for name in proposals})
    consensus, missing = np.array([start for start, _ in rounds]), np.full(3, np.nan)
    points = np.array([[each.get(name, missing) for _, each in rounds] for name in names])
    lengths = np.linalg.norm(points - consensus, axis=-1)  # by sensor and round
    last = np.nan_to_num(np.fmax.reduce(lengths[:, -_LAST_ROUNDS:], axis=1))
    ignored = last < _NO_PULL * np.quantile(last, 0.75)
    numbers = np.arange(1, len(rounds) + 1)
    for chosen, colour, label in (~ignored, _PULLING, "agree"), (ignored, _OUTLIER, "outliers"):
        for row, sensor in enumerate(np.flatnonzero(chosen)):
            style = {"color": colour, "label": ("_" if row else "") + label}
            spokes = np.stack([consensus, points[sensor]])
            above.plot(spokes[..., 0], spokes[..., 1], color=colour, lw=0.4, alpha=0.5)
            above.plot(*points[sensor].T[:2], ".", ms=4, **style)
            pulls.semilogy(numbers, lengths[sensor], lw=1, **style)
    above.plot(*consensus.T[:2], "o-", color=_ESTIMATE, ms=4, lw=1.5, label="consensus w")
    for text, row in ("round 1", 0), (f"round {len(rounds)}", -1):
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        above.annotate(text, consensus[row, :2], (14, -4), textcoords="offset points", bbox=box)
    above.set(title="Cold start: the sensors' proposals draw together on w")
    above.set(xlabel="x (m)", ylabel="y (m)")
    above.set_aspect("equal", adjustable="datalim")
    above.legend(frameon=False)
    pulls.set(title="Cold start: outliers lose their pull", xlabel="round")
    pulls.set(
        ylabel="from w to a sensor's proposal (m)",
        ylim=(1e-3 * last.max() + 1e-9, 2 * np.nanmax(lengths)),
    )
    pulls.xaxis.get_major_locator().set_params(integer=True)
    pulls.legend(frameon=False)
