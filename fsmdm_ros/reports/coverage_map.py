"""The picture of `fsmdm coverage`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from fsmdm_ros.core.records import Anchors, Array
from fsmdm_ros.files.output import atomic_output
from fsmdm_ros.reports.plots import draw_floor, save
from fsmdm_ros.site.coverage import Coverage, CoverageSettings


def write_coverage_map(
    path: str | Path, anchors: Anchors, coverage: Coverage, settings: CoverageSettings
) -> None:
    now, floor = coverage.now, coverage.now.points.reshape(*coverage.shape, 3)
    no_fix = np.where(np.isnan(now.horizontal), np.nan, 0)
    aspect = float(np.clip(coverage.shape[0] / coverage.shape[1], 0.3, 1.5))
    figure = Figure(figsize=(12, 3 * (4.6 * aspect + 1.1)), constrained_layout=True)
    figure.suptitle(
        f"One fix at z = {settings.height:g} m with {settings.range_noise:g} m of range noise. "
        "Grey: no fix."
    )
    panels = figure.subplots(3, 2).ravel()

    def paint(axes: Axes, title: str, grid: Array, values: Array, **style: Any) -> Any:
        x, y = grid[..., 0], grid[..., 1]
        mesh = axes.pcolormesh(x, y, values.reshape(x.shape), shading="nearest", **style)
        mesh.set_rasterized(True)
        axes.set(title=title, facecolor="0.8", xlim=floor[0, [0, -1], 0], ylim=floor[[0, -1], 0, 1])
        draw_floor(axes, anchors)
        return figure.colorbar(mesh, ax=axes, shrink=0.85)

    for axes, title, values, colours in (
        (panels[0], "Horizontal error (m, RMS)", now.horizontal, "viridis_r"),
        (panels[1], "Vertical error (m, RMS)", now.vertical, "viridis_r"),
        (panels[2], "Distance to a mirror solution (m; 0: none)", now.mirror + no_fix, "Reds"),
    ):
        # A few hopeless cells would otherwise take the whole colour scale.
        top = np.nanpercentile(values, 98) or np.nanmax(values) or 1.0
        paint(axes, title, floor, values, cmap=colours, vmin=0, vmax=top)
    for axes, title, counts in (
        (panels[3], "Bad anchors it can bear", now.bearable + no_fix),
        (panels[4], "Anchors in range", now.heard),
    ):
        low, high = max(np.nanmin(counts) - 1, 0), np.nanmax(counts) + 1
        levels = np.arange(low, high + 1, 1 + (high - low) // 12)
        steps = BoundaryNorm(np.append(levels, high + 1) - 0.5, colormaps["YlGnBu"].N)
        bar = paint(axes, title, floor, counts, cmap="YlGnBu", norm=steps)
        bar.set_ticks(levels)
        bar.minorticks_off()
    title = f"Error saved by one more anchor (%; the star is at z = {coverage.best_mount[2]:.1f} m)"
    paint(panels[5], title, coverage.mounts, 100 * coverage.gains, cmap="Greens")
    panels[5].plot(*coverage.best_mount[:2], "*", color="gold", mec="black", ms=18, clip_on=False)
    with atomic_output(path) as draft:
        save(figure, draft)
