"""The arguments that give `locate` a robot's odometry."""

import argparse
import logging
from pathlib import Path

from fsmdm_ros.cli.logs import Config, load_settings
from fsmdm_ros.core.body.pose import BodySettings
from fsmdm_ros.core.errors import InputError, naming
from fsmdm_ros.core.records import OdometryLog
from fsmdm_ros.drivers.bags import is_bag
from fsmdm_ros.drivers.presets import ARRIVAL
from fsmdm_ros.files.odometry import read_odometry
from fsmdm_ros.files.ranges import LogSettings

_log = logging.getLogger(__name__)


def add_odometry_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("odometry").add_argument
    add(
        "--odometry",
        metavar="FILE",
        help="predict the motion from this odometry: CSV time,x,y,yaw, TUM, or a bag",
    )
    add(
        "--odom-topic",
        metavar="TOPIC",
        help="predict the motion from this nav_msgs/Odometry topic, of RANGES or of --odometry",
    )
    add(
        "--tag-positions",
        metavar="X,Y,Z",
        help="where the tag is in base_link, for use with odometry (default: 0,0,0)",
    )


def load_odometry(
    args: argparse.Namespace, config: Config
) -> tuple[OdometryLog | None, tuple[float, ...]]:
    """The odometry, if the flags or the config ask for it, and where the tag is on the robot."""
    path, reading = args.odometry or args.ranges, load_settings(args, config, LogSettings)
    bag = is_bag(Path(path))
    if args.odom_topic and not bag:
        raise InputError(
            f"--odom-topic names a bag's topic, but {path} is no bag: give --odometry BAG"
        )
    if not (args.odometry or args.odom_topic or (bag and config.get("use_odometry"))):
        if args.tag_positions or config.get("use_odometry"):
            _log.warning("the track is from ranges alone, and is the tag's: give --odometry FILE")
        return None, (0.0, 0.0, 0.0)
    topic = args.odom_topic or config.get("odom_topic")
    odometry = read_odometry(path, topic, arrival=reading.stamp_field == ARRIVAL)
    return odometry, _arm(args.tag_positions, config, reading.tag)


def _arm(typed: str | None, config: Config, tag: str | None) -> tuple[float, ...]:
    if typed:
        with naming("--tag-positions"):
            return tuple(*BodySettings.pick({"tag_positions": typed}).layout(()).values())
    if not config.get("tag_positions"):
        return 0.0, 0.0, 0.0
    arms = BodySettings.pick(config).layout(config.get("tags", ()))
    if len(arms) > 1 and tag not in arms:
        raise InputError(f"the config mounts the tags {', '.join(arms)}: choose one with --tag")
    return tuple(arms[tag] if tag in arms else next(iter(arms.values())))
