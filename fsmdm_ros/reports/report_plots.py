"""The report's figures. Times count from `start`."""

import numpy as np
from matplotlib.figure import Figure

from fsmdm_ros.core.records import Anchors, Array, RangeLog, Track
from fsmdm_ros.core.scoring import MAX_TRUTH_GAP, Errors
from fsmdm_ros.reports.plots import draw_floor, plain
from fsmdm_ros.reports.report_findings import FAR, Residuals

MOST_PANELS = 24
_COLUMNS = 4
_WIDTH = 10.0  # inches
_TIME = "time into the recording (s)"


def plot_track(anchors: Anchors, track: Track, truth: Track | None, start: float) -> Figure:
    sides = np.ptp(np.vstack([anchors.positions, track.positions])[:, :2], axis=0)
    tall = float(np.clip(_WIDTH * sides[1] / max(sides[0], 1e-3), 3, 6.5))
    figure = Figure(figsize=(_WIDTH, tall + 2), constrained_layout=True)
    plan, heights = figure.subplots(2, gridspec_kw={"height_ratios": [tall, 1.4]})
    for name, drawn, style in (
        ("truth", truth, {"color": "0.65", "lw": 3, "marker": ".", "ms": 3}),
        ("estimate", track, {"color": "C0", "lw": 1, "marker": ".", "ms": 1}),
    ):
        if drawn is not None:
            times, x, y, z = _with_breaks(drawn.times - start, drawn.positions)
            plan.plot(x, y, label=name, **style)
            heights.plot(times, z, **style)
    plan.plot(*track.positions[0, :2], "o", color="C2", label="start")
    draw_floor(plan, anchors)
    plan.margins(0.06)
    plan.set_adjustable("datalim")
    plan.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=4, frameon=False)
    heights.set(xlabel=_TIME, ylabel="z (m)")
    return figure


def plot_heard(anchors: Anchors, log: RangeLog) -> Figure:
    figure = Figure(figsize=(_WIDTH, 4), constrained_layout=True)
    plan, history = figure.subplots(1, 2, gridspec_kw={"width_ratios": [2, 3]})
    draw_floor(plan, anchors)
    plan.margins(0.1)
    plan.set_adjustable("datalim")
    for anchor in np.unique(log.anchors)[:MOST_PANELS]:
        own = log.anchors == anchor
        history.plot(log.times[own] - log.times[0], log.ranges[own], ".", ms=2)
    names = [plain(anchors.ids[anchor]) for anchor in np.unique(log.anchors)[:MOST_PANELS]]
    history.legend(names, loc="upper left", bbox_to_anchor=(1, 1), markerscale=4, fontsize=8)
    history.set(xlabel=_TIME, ylabel="range (m)")
    return figure


def plot_errors(errors: Errors, start: float, planar: bool) -> Figure:
    figure = Figure(figsize=(_WIDTH, 3.2), constrained_layout=True)
    history, spread = figure.subplots(1, 2, gridspec_kw={"width_ratios": [2, 1]})
    sizes = np.column_stack([np.abs(errors.vectors[:, 2]), errors.horizontal])
    times, *curves = _with_breaks(errors.times - start, sizes)
    shares = np.linspace(0, 100, 201)
    for axis, (name, colour) in [(0, ("vertical", "C1")), (1, ("horizontal", "C0"))][planar:]:
        history.plot(times, curves[axis], color=colour, lw=0.8)
        spread.plot(np.percentile(sizes[:, axis], shares), shares, color=colour, label=name)
    history.set(xlabel=_TIME, ylabel="error (m)", ylim=(0, None))
    spread.set(xlabel="error (m)", ylabel="fixes within it (%)", xlim=(0, None), ylim=(0, 100))
    spread.grid(alpha=0.3)
    spread.legend(loc="lower right")
    return figure


def plot_residuals(anchors: Anchors, residuals: Residuals, noise: float, start: float) -> Figure:
    """A panel for each anchor, or for the worst of many."""
    bad = residuals.long + residuals.short
    shown = np.sort(np.argsort(-bad, kind="stable")[: min(MOST_PANELS, np.isfinite(bad).sum())])
    rows = -(-len(shown) // _COLUMNS)
    figure = Figure(figsize=(_WIDTH, 1.6 * rows + 0.5), constrained_layout=True)
    panels = figure.subplots(rows, _COLUMNS, sharex=True, sharey=True, squeeze=False).ravel()
    usual = np.median([np.percentile(abs(residuals.values[anchor]), 90) for anchor in shown])
    limit = max(3 * FAR * noise, 1.5 * usual)
    for axes, anchor in zip(panels, shown, strict=False):
        values = np.clip(residuals.values[anchor], -limit, limit)
        for chosen, colour in (
            (abs(values) <= FAR * noise, "C0"),
            (abs(values) > FAR * noise, "C3"),
        ):
            axes.plot(residuals.times[anchor][chosen] - start, values[chosen], ".", c=colour, ms=2)
        axes.axhline(0, color="black", lw=0.6)
        axes.set_title(plain(anchors.ids[anchor]), fontsize=10)
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    for axes in panels[: len(shown)][-_COLUMNS:]:
        axes.tick_params(labelbottom=True)
    figure.supxlabel(_TIME, fontsize=10)
    figure.supylabel("residual (m)", fontsize=10)
    return figure


def _with_breaks(times: Array, values: Array) -> Array:
    """Rows of the times and each column of `values`, with NaN so that no line crosses a gap."""
    gaps = np.flatnonzero(np.diff(times) > 2 * MAX_TRUTH_GAP) + 1
    return np.insert(np.column_stack([times, values]), gaps, np.nan, axis=0).T
