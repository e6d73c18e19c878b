"""`fsmdm locate`: a recording in, a track out."""

import argparse
import logging
import os
import sys
from pathlib import Path

from tqdm import tqdm

from fsmdm_ros.cli.logs import add_log_arguments, input_files, load_config, load_log, load_settings
from fsmdm_ros.cli.options import add_settings
from fsmdm_ros.core.errors import InputError, naming
from fsmdm_ros.core.offline.logs import LogResult, track_log
from fsmdm_ros.core.records import Anchors, RangeLog, Track
from fsmdm_ros.core.scoring import availability, track_errors
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.files.output import check_output
from fsmdm_ros.files.tracks import read_track, write_track

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="TRACK", help="write the track: CSV, or TUM if it ends in .tum"
    )
    parser.add_argument("--truth", metavar="FILE", help="print the errors against this track")
    parser.add_argument("--report", metavar="FILE.html", help="write a page of plots and findings")
    parser.add_argument("--smooth", action="store_true", help="let later ranges improve each fix")
    add_settings(parser, EstimatorSettings, title="estimator")
    add_log_arguments(parser)


def run(args: argparse.Namespace) -> int:
    config = load_config(args)
    settings = load_settings(args, config, EstimatorSettings)
    inputs = input_files(args, config) + ([Path(args.truth)] if args.truth else [])
    _check_outputs([path for path in (args.output, args.report) if path is not None], inputs)
    anchors, log = load_log(args, config)
    _check_anchors(anchors, config["anchors"], log, args.ranges, settings)
    truth = _read_truth(args.truth, log) if args.truth else None

    bar = tqdm(total=len(log.times), unit="range", leave=False, disable=not sys.stderr.isatty())
    with bar:
        result = track_log(anchors, log, settings, smooth=args.smooth, progress=bar.update)
    for note in result.notes:
        _log.warning(note)
    if not len(result.track.times):
        raise InputError(
            f"{args.ranges} gives no fix ({_withheld(result) or 'too few ranges'}): "
            "check the anchors' positions and ids, the units, --height, --bounds and --range-noise"
        )

    if args.output:
        write_track(args.output, result.track, inputs)
    if args.report:
        from fsmdm_ros.reports.report import write_report  # Matplotlib takes a second to load

        page, title = Path(args.report), Path(args.ranges).name
        write_report(page, anchors, log, result, settings, truth=truth, title=title, inputs=inputs)
    print(*_summary(result, log), *(_errors(result.track, truth) if truth else ()), sep="\n")
    if not args.output and not args.report:
        print("give -o TRACK.csv to keep the track")
    return 0


def _check_outputs(outputs: list[str], inputs: list[Path]) -> None:
    for path in outputs:
        check_output(path, inputs)
    if len({os.path.realpath(path) for path in outputs}) < len(outputs):
        raise InputError(f"the track and the report are both {outputs[0]}: give each its own name")


def _check_anchors(
    anchors: Anchors, anchors_path: str, log: RangeLog, log_path: str, settings: EstimatorSettings
) -> None:
    heard = sorted(set(log.anchors.tolist()))
    for place, positions in (
        (anchors_path, anchors.positions),
        (f"{log_path} has ranges to {len(heard)} of the anchors", anchors.positions[heard]),
    ):
        with naming(place):
            settings.check_anchors(positions)


def _read_truth(path: str, log: RangeLog) -> Track:
    truth = read_track(path)
    if truth.times[-1] < log.times[0] or truth.times[0] > log.times[-1]:
        raise InputError(
            f"{path} runs from {truth.times[0]:.3f} to {truth.times[-1]:.3f} s, and the ranges "
            f"from {log.times[0]:.3f} to {log.times[-1]:.3f} s: put both on one clock"
        )
    return truth


def _withheld(result: LogResult) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in result.withheld.most_common())


def _summary(result: LogResult, log: RangeLog) -> list[str]:
    track = result.track
    x, y, z = track.positions[-1]
    withheld = result.withheld.total()
    share = withheld / (withheld + len(track.times))
    learned = ", ".join(f"{heading} {value}" for heading, value in result.learned.items())
    return [
        f"availability {availability(track.times, log):.3f} (the share of the seconds with a range "
        "that hold a fix)",
        f"{len(track.times)} fixes from {len(log.times)} ranges over "
        f"{log.times[-1] - log.times[0]:.1f} s, {result.rounds:.1f} rounds a fix",
        *([f"withheld {share:.1%} of the fixes: {_withheld(result)}"] if withheld else []),
        *([f"learned: {learned}; fsmdm calibrate can store the offsets"] if learned else []),
        f"last fix: x {x:.3f}, y {y:.3f}, z {z:.3f} m",
    ]


def _errors(track: Track, truth: Track) -> list[str]:
    errors = track_errors(track, truth)
    if not len(errors.times):
        return ["no errors to print: the truth has a gap of over 1 s at every fix"]
    figures = errors.summary()
    return [
        f"horizontal error: median {figures['median']:.3f} m, RMSE {figures['rmse']:.3f} m, "
        f"p95 {figures['p95']:.3f} m",
        f"3D error: RMSE {figures['rmse_3d']:.3f} m, over {len(errors.times)} fixes with truth",
        f"horizontal 95% ellipse: holds the truth at {errors.in_ellipse:.0%} of the fixes; the "
        f"claimed error is {errors.claimed:.2f} times the RMSE",
    ]
