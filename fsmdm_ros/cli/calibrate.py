"""`fsmdm calibrate`: each anchor's range offset and scale, from a recording."""

import argparse

import numpy as np

from fsmdm_ros.cli.logs import (
    add_reading_settings,
    add_recording_arguments,
    anchors_name,
    input_files,
    load_config,
    load_log,
    load_settings,
)
from fsmdm_ros.cli.options import add_settings, put_first
from fsmdm_ros.cli.printing import print_summary, table_lines
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.records import Anchors, RangeLog, Track
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.files.anchors import check_anchors_output, write_anchors
from fsmdm_ros.files.site_files import read_points
from fsmdm_ros.files.tracks import read_track
from fsmdm_ros.site.calibration import calibrate
from fsmdm_ros.site.diagnosis import evident_cause


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="ANCHORS",
        help="write the anchors with their offsets and scales to this CSV or YAML file",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--truth", metavar="FILE", help="the tag's true track, in CSV or TUM")
    where.add_argument(
        "--points", metavar="FILE", help="when and where the tag stood still: CSV start,end,x,y,z"
    )
    add_settings(
        parser,
        EstimatorSettings,
        only=("range_noise", "height", "side", "bounds"),
        title="estimator",
    )
    add_reading_settings(parser)
    put_first(parser, "anchors", "config", "output", "height", "truth", "points")


def run(args: argparse.Namespace) -> int:
    config = load_config(args)
    settings = load_settings(args, config, EstimatorSettings)
    inputs = input_files(
        args.ranges, args.config, anchors_name(args, config), args.truth, args.points
    )
    if args.output:
        check_anchors_output(args.output, inputs)
    anchors, log = load_log(args, config)
    truth = _read_truth(args, settings.height, anchors, log)
    try:
        result = calibrate(anchors, log, settings, truth)
    except InputError as error:
        if cause := evident_cause(anchors, log, settings):
            raise InputError(f"{error}. Most likely, {cause.text}") from None
        raise

    if args.output:
        write_anchors(args.output, result.anchors, inputs)
    values = np.column_stack([result.anchors.offsets, result.anchors.scales, result.sigmas])
    lines = [
        *table_lines(["offset", "scale", "sigma"], anchors.ids, values),
        f"\nFitted at {result.places} {'estimated' if truth is None else 'known'} "
        f"place{'s' * (result.places > 1)}. A radio reads scale * distance + offset, in metres.",
        *result.notes,
    ]
    print_summary(lines, args.output)
    return 0


def _read_truth(
    args: argparse.Namespace, height: float | None, anchors: Anchors, log: RangeLog
) -> Track | None:
    if args.truth:
        truth = read_track(args.truth, height, anchors.origin)
    elif args.points:
        truth = read_points(args.points, log.times, height, anchors.origin)
    else:
        return None
    if truth.planar and anchors.positions[:, 2].any():  # a wrong z would go into the offsets
        raise InputError(
            f"{args.truth or args.points} has no z: add it, or give the tag's --height"
        )
    return truth
