"""`fsmdm coverage`: the error to expect over the floor, and where one more anchor helps most."""

import argparse
import logging
from pathlib import Path

import numpy as np

from fsmdm_ros.cli.logs import (
    add_config_argument,
    anchors_name,
    input_files,
    load_config,
    load_given_anchors,
    load_settings,
)
from fsmdm_ros.cli.options import add_settings, put_first
from fsmdm_ros.cli.printing import print_summary
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_COORDINATE
from fsmdm_ros.core.records import Anchors, Array
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.files.globe import GlobeSettings
from fsmdm_ros.files.output import check_output, is_standard_output
from fsmdm_ros.files.range_tables import NO_ANCHORS
from fsmdm_ros.files.tables import write_table
from fsmdm_ros.site.coverage import Coverage, Prediction, map_coverage
from fsmdm_ros.site.diagnosis import size_doubt
from fsmdm_ros.site.settings import CoverageSettings

_PICTURES = (".png", ".svg", ".pdf")
_COLUMNS = ("heard", "horizontal", "vertical", "mirror", "bearable")

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--anchors", metavar="FILE", help="the anchors' positions, in CSV or YAML")
    add_config_argument(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="MAP",
        help="write the map to this file: .png, .svg or .pdf, or .csv for its numbers",
    )
    parser.add_argument(
        "--area",
        nargs=4,
        type=float,
        metavar=("X0", "Y0", "X1", "Y1"),
        help="two opposite corners of the floor to map (default: a config's bounds, or the site)",
    )
    add_settings(parser, CoverageSettings)
    add_settings(parser, GlobeSettings)
    put_first(parser, "anchors", "config", "output", "height", "radio_range")


def run(args: argparse.Namespace) -> int:
    config = load_config(args)
    source = anchors_name(args, config)
    # The robot's estimator is given the config's height, and keeps to its bounds.
    config.setdefault("known_height", config.get("height") is not None)
    area = _area(args.area) if args.area else None
    if area is None and (bounds := EstimatorSettings.pick(config).bounds):
        area = np.reshape(bounds, (2, -1))[:, :2]
    settings = load_settings(args, config, CoverageSettings)
    suffix = Path(args.output or "").suffix.lower()
    if args.output and not is_standard_output(args.output):
        check_output(args.output, input_files(args.config, source))
        if suffix not in (*_PICTURES, ".csv"):
            raise InputError(f"the output {args.output} must end in .png, .svg, .pdf or .csv")
    if not (anchors := load_given_anchors(args, config)):
        raise InputError(NO_ANCHORS)
    if doubt := size_doubt(anchors):
        _log.warning(f"{source}: {doubt}")
    coverage = map_coverage(anchors.positions, settings, area)

    if args.output:
        _write(args.output, anchors, coverage, settings)
    lines = [f"At z = {settings.height:g} m, with {settings.range_noise:g} m of range noise:"]
    lines += _summary(coverage.now, settings)
    if coverage.now.mirror.any():
        cures = "--bounds" if settings.known_height else "--side, --height or --bounds"
        lines.append(f"  give the estimator {cures} to rule a mirror solution out")
    lines.append(
        "One more anchor helps most at ({:.1f}, {:.1f}, {:.1f}):".format(*coverage.best_mount)
    )
    print_summary(lines + _summary(coverage.then, settings), args.output)
    return 0


def _write(path: str, anchors: Anchors, coverage: Coverage, settings: CoverageSettings) -> None:
    if Path(path).suffix.lower() in _PICTURES:
        from fsmdm_ros.reports.coverage_map import write_coverage_map  # Matplotlib is slow to load

        write_coverage_map(path, anchors, coverage, settings)
    else:
        columns = [coverage.now.points, *(getattr(coverage.now, name) for name in _COLUMNS)]
        write_table(path, [*"xyz", *_COLUMNS], np.column_stack(columns).round(4).tolist())


def _area(numbers: list[float]) -> Array:
    area = np.sort(np.reshape(numbers, (2, 2)), axis=0)
    if not (np.all(np.abs(area) <= MAX_COORDINATE) and np.all(area[0] < area[1])):
        raise InputError("--area is no rectangle: give X0 Y0 X1 Y1, two opposite corners in metres")
    return area


def _summary(prediction: Prediction, settings: CoverageSettings) -> list[str]:
    fixed = np.isfinite(prediction.horizontal)
    errors = {"horizontal": prediction.horizontal[fixed]}
    if not settings.known_height:
        errors["vertical"] = prediction.vertical[fixed]
    bearable = prediction.bearable[fixed]
    return [
        f"  a fix on {fixed.mean():.0%} of the floor, and a mirror solution on "
        f"{np.mean(prediction.mirror > 0):.0%}",
        *(
            f"  {name} error: median {np.median(values):.2f} m, worst {values.max():.2f} m"
            for name, values in errors.items()
        ),
        f"  bad anchors it can bear: median {int(np.median(bearable))}, least {bearable.min()}",
    ]
