"""`fsmdm coverage`: the error to expect over the floor, and where one more anchor helps most."""

import argparse
from pathlib import Path

import numpy as np

from fsmdm_ros.cli.options import add_settings, read_settings
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_COORDINATE
from fsmdm_ros.core.records import Array
from fsmdm_ros.files.anchors import read_anchors
from fsmdm_ros.files.output import check_output
from fsmdm_ros.files.tables import write_table
from fsmdm_ros.site.coverage import CoverageSettings, Prediction, map_coverage

_PICTURES = (".png", ".svg", ".pdf")
_COLUMNS = ("heard", "horizontal", "vertical", "mirror", "bearable")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--anchors", metavar="FILE", required=True, help="in CSV or YAML")
    parser.add_argument(
        "-o", "--output", metavar="MAP", help="write the map: .png, .svg, .pdf, or .csv for numbers"
    )
    parser.add_argument(
        "--area",
        nargs=4,
        type=float,
        metavar=("X0", "Y0", "X1", "Y1"),
        help="two opposite corners of the floor (default: around the anchors)",
    )
    add_settings(parser, CoverageSettings)


def run(args: argparse.Namespace) -> int:
    settings, suffix = read_settings(args, CoverageSettings), Path(args.output or "").suffix.lower()
    if args.output:
        check_output(args.output, [args.anchors])
        if suffix not in (*_PICTURES, ".csv"):
            raise InputError(f"the output {args.output} must end in .png, .svg, .pdf or .csv")
    anchors = read_anchors(args.anchors)
    coverage = map_coverage(anchors.positions, settings, _area(args.area) if args.area else None)

    if suffix in _PICTURES:
        from fsmdm_ros.reports.coverage_map import write_coverage_map  # Matplotlib is slow to load

        write_coverage_map(args.output, anchors, coverage, settings)
    elif args.output:
        columns = [coverage.now.points, *(getattr(coverage.now, name) for name in _COLUMNS)]
        write_table(args.output, [*"xyz", *_COLUMNS], np.column_stack(columns).round(4).tolist())
    print(f"At z = {settings.height:g} m, with {settings.range_noise:g} m of range noise:")
    print(*_summary(coverage.now, settings), sep="\n")
    if coverage.now.mirror.any():
        cures = "--bounds" if settings.known_height else "--side, --height or --bounds"
        print(f"  give the estimator {cures} to rule a mirror solution out")
    print("One more anchor helps most at ({:.1f}, {:.1f}, {:.1f}):".format(*coverage.best_mount))
    print(*_summary(coverage.then, settings), sep="\n")
    return 0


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
