"""The page of `fsmdm locate --report`: one HTML file with no script and no link."""

import base64
import io
from collections.abc import Iterable
from dataclasses import replace
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fsmdm_ros.core.offline.logs import LogResult
from fsmdm_ros.core.records import Anchors, Array, RangeLog, Track
from fsmdm_ros.core.scoring import track_errors
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.files.output import Inputs, write_text
from fsmdm_ros.reports.plots import save
from fsmdm_ros.reports.report_findings import FAR, Residuals, anchor_findings, track_findings
from fsmdm_ros.reports.report_plots import (
    MOST_PANELS,
    plot_errors,
    plot_heard,
    plot_residuals,
    plot_track,
)

Columns = dict[str, tuple[Array, str]]  # by heading: a value for each anchor, and its format

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1, li { overflow-wrap: anywhere; }
h2 { margin-top: 2rem; border-bottom: 1px solid #ddd; }
p { color: #555; }
img { width: 100%; margin-top: 1rem; }
div { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .6rem; text-align: right; border-bottom: 1px solid #eee; }
th:first-child, td:first-child { text-align: left; }
"""


def write_report(
    path: str | Path,
    anchors: Anchors,
    log: RangeLog,
    result: LogResult,
    settings: EstimatorSettings,
    truth: Track | None = None,
    title: str = "",
    failure: str = "",
    inputs: Inputs = (),
) -> None:
    """With a `failure`, which says why there is no track, the page shows what was heard."""
    start = float(log.times[0])
    heading = escape(f"Localization report: {title}" if title else "Localization report")
    height = "not given" if settings.height is None else f"{settings.height:g} m"

    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title>\n<style>{_STYLE}</style>\n<h1>{heading}</h1>",
        f"<p>{len(log.times)} ranges to {len(anchors.ids)} anchors over {log.times[-1] - start:.1f}"
        f" s. Profile {settings.profile}, range noise {settings.range_noise:g} m, "
        f"height {height}.</p>",
    ]
    if failure:
        parts += _heard_parts(anchors, log, failure)
    else:
        parts += _track_parts(anchors, log, result, settings.range_noise, truth)
    write_text(path, "\n".join([*parts, "</html>\n"]), inputs)


def _heard_parts(anchors: Anchors, log: RangeLog, failure: str) -> list[str]:
    ranges = [log.ranges[log.anchors == anchor] for anchor in range(len(anchors.ids))]
    spans = np.array(
        [np.percentile(each if len(each) else np.nan, [0, 50, 100]) for each in ranges]
    )
    columns = {"Ranges": (np.array([len(each) for each in ranges]), "d")}
    for names, values in (
        (("Shortest", "Median", "Longest"), spans),
        ("xyz", anchors.positions),
    ):
        columns |= {f"{n} (m)": (v, ".6g") for n, v in zip(names, values.T, strict=True)}
    return [
        f"<h2>Findings</h2>\n<ul>{_each('li', ['There is no track.', f'{failure}.'])}</ul>",
        "<h2>What was heard</h2>",
        _table(anchors, columns),
        _image(plot_heard(anchors, log), "The anchors, and each one's ranges against time"),
    ]


def _track_parts(
    anchors: Anchors, log: RangeLog, result: LogResult, noise: float, truth: Track | None
) -> list[str]:
    start, track = float(log.times[0]), result.track
    if truth and truth.planar:  # the estimate's z is better than none
        heights = np.interp(truth.times, track.times, track.positions[:, 2])
        truth = replace(truth, positions=np.column_stack([truth.positions[:, :2], heights]))
    errors = track_errors(track, truth) if truth else None
    if errors is None or not len(errors.times):
        errors = truth = None
    residuals = Residuals.of(anchors, log, truth or track, noise)
    planar = bool(truth and truth.planar)
    findings = track_findings(log, result, errors, planar) + anchor_findings(
        anchors, residuals, noise
    )
    parts = [
        f"<h2>Findings</h2>\n<ul>{_each('li', findings)}</ul>",
        "<h2>Track</h2>",
        _image(plot_track(anchors, track, truth, start), "The track over the anchors"),
    ]
    if errors is not None:
        figure = plot_errors(errors, start, planar)
        parts += ["<h2>Error</h2>", _image(figure, "Error against time, and its distribution")]
    parts += [
        "<h2>Anchors</h2>",
        f"<p>A residual is a calibrated range less the distance from the "
        f"{'truth' if truth else 'estimate, which hides part of any bias'}. Those over "
        f"{FAR * noise:g} m count as long or short and are red; the largest are drawn at the edge."
        + f" Only the worst {MOST_PANELS} anchors are drawn." * (len(anchors.ids) > MOST_PANELS)
        + "</p>",
        _table(anchors, _residual_columns(residuals)),
    ]
    if np.isfinite(residuals.medians).any():
        figure = plot_residuals(anchors, residuals, noise, start)
        parts.append(_image(figure, "Each anchor's residuals against time"))
    return parts


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _image(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    save(figure, picture, format="png")
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def _residual_columns(residuals: Residuals) -> Columns:
    return {
        "Ranges": (residuals.counts, "d"),
        "Median (m)": (residuals.medians, "+.3f"),
        "Scatter (m)": (residuals.scatters, ".3f"),
        "Long": (residuals.long, ".0%"),
        "Short": (residuals.short, ".0%"),
    }


def _table(anchors: Anchors, columns: Columns) -> str:
    rows = [_each("th", ["Anchor", *columns])]
    for anchor, name in enumerate(anchors.ids):
        cells = [
            format(values[anchor], style) if np.isfinite(values[anchor]) else "-"
            for values, style in columns.values()
        ]
        rows.append(_each("td", [name, *cells]))
    return "<div><table>\n" + "".join(f"<tr>{row}</tr>\n" for row in rows) + "</table></div>"
