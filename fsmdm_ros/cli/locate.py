"""`fsmdm locate`: a recording in, a track out."""

import argparse
import logging
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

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
from fsmdm_ros.cli.odometry import add_odometry_arguments, load_odometry
from fsmdm_ros.cli.options import add_settings, put_first
from fsmdm_ros.cli.printing import print_summary
from fsmdm_ros.core.errors import InputError, naming
from fsmdm_ros.core.offline.logs import LogResult, track_log
from fsmdm_ros.core.records import Anchors, RangeLog, Track
from fsmdm_ros.core.scoring import availability, track_errors
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.files.globe import Globe
from fsmdm_ros.files.output import check_output
from fsmdm_ros.files.tracks import check_track_output, read_track, write_track
from fsmdm_ros.site.diagnosis import evident_cause, likeliest_cause

_MOST, _NEARLY_ALL = 0.5, 0.9  # shares of the fixes withheld

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="TRACK",
        help="write the track to this file: CSV, TUM if it ends in .tum, or - for standard output",
    )
    parser.add_argument(
        "--truth", metavar="FILE", help="print the errors against this true track, in CSV or TUM"
    )
    parser.add_argument("--report", metavar="FILE.html", help="write a page of plots and findings")
    parser.add_argument("--smooth", action="store_true", help="let later ranges improve each fix")
    add_settings(parser, EstimatorSettings, title="estimator")
    add_odometry_arguments(parser)
    add_reading_settings(parser)
    put_first(
        parser, "anchors", "config", "output", "height", "range_noise", "truth", "report", "smooth"
    )


def run(args: argparse.Namespace) -> int:
    config = load_config(args)
    settings = load_settings(args, config, EstimatorSettings)
    inputs = input_files(
        args.ranges, args.config, anchors_name(args, config), args.truth, args.odometry
    )
    _check_outputs(args.output, args.report, inputs)
    anchors, log = load_log(args, config)
    truth = _read_truth(args.truth, settings, anchors, log) if args.truth else None
    odometry, arm = load_odometry(args, config)

    try:
        _check_anchors(anchors, anchors_name(args, config), log, args.ranges, settings)
    except InputError as error:
        result, failure = (
            LogResult(Track(np.empty(0), np.empty((0, 3))), Counter(), [], 0),
            str(error),
        )
    else:
        result = track_log(anchors, log, settings, smooth=args.smooth, odometry=odometry, arm=arm)
        result, failure = _judged(args.ranges, anchors, log, settings, result)

    if args.output and not failure:
        write_track(args.output, result.track, inputs, origin=anchors.origin)
    if args.report:
        from fsmdm_ros.reports.report import write_report  # Matplotlib takes a second to load

        title = Path(args.ranges).name
        write_report(args.report, anchors, log, result, settings, truth, title, failure, inputs)
    if failure:
        raise InputError(failure)
    for note in result.notes:
        _log.warning(note)
    lines = _summary(anchors, result, log) + (_errors(result.track, truth) if truth else [])
    if not args.output and not args.report:
        lines.append("give -o TRACK.csv to keep the track")
    print_summary(lines, args.output, args.report)
    return 0


def _check_outputs(track: str | None, report: str | None, inputs: list[str]) -> None:
    if track and report and os.path.realpath(track) == os.path.realpath(report):
        raise InputError(f"the track and the report are both {track}: give each its own name")
    if track is not None:
        check_track_output(track, inputs)
    if report is not None:
        check_output(report, inputs, (".html", ".htm"))


def _check_anchors(
    anchors: Anchors, source: str | None, log: RangeLog, name: str, settings: EstimatorSettings
) -> None:
    if source:
        with naming(source):
            settings.check_anchors(anchors.positions)
    heard = np.unique(log.anchors)
    with naming(f"{name} has {len(log.times)} ranges to {len(heard)} of the anchors"):
        settings.check_anchors(anchors.positions[heard])


def _read_truth(path: str, settings: EstimatorSettings, anchors: Anchors, log: RangeLog) -> Track:
    truth = read_track(path, settings.height, anchors.origin)
    if truth.times[-1] < log.times[0] or truth.times[0] > log.times[-1]:
        raise InputError(
            f"{path} runs from {truth.times[0]:.3f} to {truth.times[-1]:.3f} s, and the ranges "
            f"from {log.times[0]:.3f} to {log.times[-1]:.3f} s: put both on one clock"
        )
    return truth


def _judged(
    name: str, anchors: Anchors, log: RangeLog, settings: EstimatorSettings, result: LogResult
) -> tuple[LogResult, str]:
    """`result` with a note on what looks wrong, or else why there is no track to keep."""
    given, withheld = len(result.track.times), result.withheld.total()
    share = withheld / (given + withheld) if given else 1.0
    cause = evident_cause(anchors, log, settings)
    if not cause and share < _MOST:
        return result, ""
    text = cause.text if cause else likeliest_cause(anchors, log, settings)
    if not given:
        return result, f"{name} gives no fix ({_withheld(result) or 'too few ranges'}): {text}"
    if share >= _MOST:
        amount = "nearly all" if share >= _NEARLY_ALL else "most"
        text = f"{amount} fixes were withheld ({withheld} of {given + withheld}); {text}"
    if cause and (cause.fatal or share >= _NEARLY_ALL):  # the fixes that pass do so by chance
        return result, f"{name} gives no usable fix: {text}"
    # The estimator's advice to raise range_noise would only hide this.
    notes = [note for note in result.notes if not (cause and "set range_noise" in note)]
    return replace(result, notes=[*notes, text]), ""


def _withheld(result: LogResult) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in result.withheld.most_common())


def _summary(anchors: Anchors, result: LogResult, log: RangeLog) -> list[str]:
    track = result.track
    x, y, z = track.positions[-1]
    withheld = result.withheld.total()
    share = withheld / (withheld + len(track.times))
    learned = ", ".join(f"{heading} {value}" for heading, value in result.learned.items())
    place = ""
    if anchors.origin:
        geodetic = Globe(anchors.origin).to_geodetic(track.positions[-1])
        place = "; lat {:.8f}, lon {:.8f}, alt {:.3f} m".format(*geodetic)
    return [
        f"availability {availability(track.times, log):.3f} (the share of the seconds with a range "
        "that hold a fix)",
        f"{len(track.times)} fixes from {len(log.times)} ranges over "
        f"{log.times[-1] - log.times[0]:.1f} s, {result.rounds:.1f} rounds a fix",
        *([f"withheld {share:.1%} of the fixes: {_withheld(result)}"] if withheld else []),
        *([f"learned: {learned}; fsmdm calibrate can store the offsets"] if learned else []),
        f"last fix: x {x:.3f}, y {y:.3f}, z {z:.3f} m{place}",
    ]


def _errors(track: Track, truth: Track) -> list[str]:
    errors = track_errors(track, truth)
    if not len(errors.times):
        return ["no errors to print: the truth has a gap of over 1 s at every fix"]
    figures = errors.summary()
    spatial = f"3D error: RMSE {figures['rmse_3d']:.3f} m"
    if truth.planar:
        spatial = "in the plane only, as the truth has no z and no --height is given"
    return [
        f"horizontal error: median {figures['median']:.3f} m, RMSE {figures['rmse']:.3f} m, "
        f"p95 {figures['p95']:.3f} m",
        f"{spatial}, over {len(errors.times)} fixes with truth",
        f"horizontal 95% ellipse: holds the truth at {errors.in_ellipse:.0%} of the fixes; the "
        f"claimed error is {errors.claimed:.2f} times the RMSE",
    ]
