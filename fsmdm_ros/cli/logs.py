"""The arguments that name a recording and its anchors, for the commands that need no ROS."""

import argparse
from dataclasses import replace
from typing import Any

from fsmdm_ros.cli.options import add_parameters, add_settings, given_values
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.parameters import SettingsT
from fsmdm_ros.core.records import Anchors, RangeLog
from fsmdm_ros.files.config import from_parameter, is_inline, read_config
from fsmdm_ros.files.globe import GlobeSettings
from fsmdm_ros.files.ranges import LogSettings, read_recording
from fsmdm_ros.files.text import STANDARD_STREAM
from fsmdm_ros.nodes.start.arguments import config_keys

Config = dict[str, Any]

_OFFLINE_HELP = {
    "driver": "the radio or the ROS driver that made the recording; it presets the flags below",
    "driver_topic": "the bag's topic of ranges; {anchor} and {tag} stand for ids in it",
    "driver_type": "the type of the bag's range messages, as package/msg/Name (unset: any)",
    "range_field": "the table's column of ranges, or their path in a message, such as nodes[].dis",
    "anchor_field": "the table's column of anchor ids, or their path in a message",
    "tag_field": "the table's column of tag ids, or their path in a message",
    "stamp_field": "the table's column of times, their path in a message, or arrival for the "
    "times at which a bag was recorded",
}


def add_config_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", metavar="FILE", help="the robot's YAML file of settings; flags override it"
    )


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "ranges",
        metavar="RANGES",
        help="the recording: a CSV log, a radio's own log, a ROS 2 or ROS 1 bag, or - for a pipe",
    )
    parser.add_argument(
        "--anchors",
        metavar="FILE",
        help="the anchors' positions, in CSV or YAML (unset: those in the config or in the log)",
    )
    add_config_argument(parser)


def add_reading_settings(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, GlobeSettings, title="on the globe")
    parameters = {
        name: replace(each, help=_OFFLINE_HELP.get(name, each.help))
        for name, each in LogSettings.parameters().items()
        if name not in ("serial_port", "baud")
    }
    add_parameters(parser, parameters, title="reading the recording")


def load_config(args: argparse.Namespace) -> Config:
    """The values in --config, under --anchors if that is given."""
    config = read_config(args.config, config_keys()) if args.config else {}
    return config | {"anchors": getattr(args, "anchors", None) or config.get("anchors")}


def load_settings(args: argparse.Namespace, config: Config, kind: type[SettingsT]) -> SettingsT:
    return kind.pick(config | given_values(args, kind.parameters()))


def load_given_anchors(args: argparse.Namespace, config: Config) -> Anchors | None:
    origin = load_settings(args, config, GlobeSettings).origin
    return from_parameter(config["anchors"], origin) if config["anchors"] else None


def load_log(args: argparse.Namespace, config: Config) -> tuple[Anchors, RangeLog]:
    settings = load_settings(args, config, LogSettings)
    origin = load_settings(args, config, GlobeSettings).origin
    return read_recording(args.ranges, load_given_anchors(args, config), settings, origin)


def anchors_name(args: argparse.Namespace, config: Config) -> str | None:
    """The file that lists the anchors, if one is given."""
    return args.config if is_inline(config["anchors"] or "") else config["anchors"]


def input_files(*paths: str | None) -> list[str]:
    """What no output may replace."""
    if paths.count(STANDARD_STREAM) > 1:
        raise InputError("two inputs are -, and standard input can serve only one: name the other")
    return [path for path in paths if path and path != STANDARD_STREAM]
