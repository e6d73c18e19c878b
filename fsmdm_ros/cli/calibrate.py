"""`fsmdm calibrate`: each anchor's range offset and scale, from a recording."""

import argparse

import numpy as np

from fsmdm_ros.cli.logs import add_log_arguments, input_files, load_config, load_log, load_settings
from fsmdm_ros.cli.options import add_settings
from fsmdm_ros.cli.printing import print_table
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.files.anchors import write_anchors
from fsmdm_ros.files.output import check_output
from fsmdm_ros.files.site_files import read_points
from fsmdm_ros.files.tracks import read_track
from fsmdm_ros.site.calibration import calibrate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="ANCHORS", help="write them, as CSV or YAML")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--truth", metavar="FILE", help="the tag's true track, in CSV or TUM")
    where.add_argument("--points", metavar="FILE", help="where the tag stood: CSV start,end,x,y,z")
    add_settings(parser, EstimatorSettings, only=("range_noise", "height", "side", "bounds"))
    add_log_arguments(parser)


def run(args: argparse.Namespace) -> int:
    config = load_config(args)
    settings = load_settings(args, config, EstimatorSettings)
    inputs = [*input_files(args, config), args.truth, args.points]
    if args.output:
        check_output(args.output, inputs)
    anchors, log = load_log(args, config)
    truth = None
    if args.truth:
        truth = read_track(args.truth)
    elif args.points:
        truth = read_points(args.points, log.times)
    result = calibrate(anchors, log, settings, truth)

    if args.output:
        write_anchors(args.output, result.anchors, inputs)
    values = np.column_stack([result.anchors.offsets, result.anchors.scales, result.sigmas])
    print_table(["offset", "scale", "sigma"], anchors.ids, values)
    print(
        f"\nFitted at {result.places} {'estimated' if truth is None else 'known'} "
        f"place{'s' * (result.places > 1)}. A radio reads scale * distance + offset, in metres.",
        *result.notes,
        sep="\n",
    )
    return 0
