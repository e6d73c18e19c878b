"""The arguments that name a recording and its anchors, for the commands that need no ROS."""

import argparse
from pathlib import Path
from typing import Any

from fsmdm_ros.cli.options import add_settings, given_values
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.parameters import SettingsT
from fsmdm_ros.core.records import Anchors, RangeLog
from fsmdm_ros.files.anchors import read_anchors
from fsmdm_ros.files.config import read_config
from fsmdm_ros.files.ranges import LogSettings, read_ranges
from fsmdm_ros.nodes.start.arguments import config_keys


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ranges", metavar="RANGES", help="a CSV log, or a ROS 2 or ROS 1 bag")
    parser.add_argument("--anchors", metavar="FILE", help="the anchors, in CSV or YAML")
    parser.add_argument("--config", metavar="FILE", help="the robot's YAML file; flags override it")
    add_settings(parser, LogSettings, title="reading the recording")


def load_config(args: argparse.Namespace) -> dict[str, Any]:
    """The values in --config, with `anchors` always present."""
    config = read_config(args.config, config_keys()) if args.config else {}
    if not (anchors := args.anchors or config.get("anchors")):
        raise InputError("the anchors are missing: give --anchors FILE, or a --config with anchors")
    return config | {"anchors": anchors}


def load_settings(
    args: argparse.Namespace, config: dict[str, Any], kind: type[SettingsT]
) -> SettingsT:
    return kind.pick(config | given_values(args, kind.parameters()))


def load_log(args: argparse.Namespace, config: dict[str, Any]) -> tuple[Anchors, RangeLog]:
    settings = load_settings(args, config, LogSettings)
    anchors = read_anchors(config["anchors"])
    return anchors, read_ranges(args.ranges, anchors, settings)


def input_files(args: argparse.Namespace, config: dict[str, Any]) -> list[Path]:
    """What no output may replace."""
    return [Path(path) for path in (args.ranges, args.config, config["anchors"]) if path]
