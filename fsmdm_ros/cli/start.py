"""What the commands that start nodes share."""

import argparse
import importlib.util
import platform
import signal

from fsmdm_ros.cli.options import add_parameters, given_values, put_first
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.nodes.start.arguments import ARGUMENTS, FIRST, parameters_of
from fsmdm_ros.nodes.start.overrides import Overrides
from fsmdm_ros.nodes.start.plan import make_plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    command = parser.get_default("command")
    for title, parameters in ARGUMENTS[command].items():
        flags = dict(parameters)
        if recording := flags.pop("recording", None):
            parser.add_argument("ranges", nargs="?", metavar="RECORDING", help=recording.help)
        add_parameters(parser, flags, title=title)
    parser.add_argument(
        "--ros-args",
        nargs=argparse.REMAINDER,
        help="pass the rest of the line to ROS, such as -r FROM:=TO",
    )
    put_first(parser, *FIRST[command])


def run(args: argparse.Namespace) -> int:
    if not importlib.util.find_spec("rclpy"):
        cure = 'run `pip install ".[ros]"` in the checkout, in a virtual environment of its own'
        if (machine := f"{platform.system()} {platform.machine()}") != "Linux x86_64":
            cure = f"install it, since there are no ROS 2 wheels for {machine}"
        raise InputError(
            f"`fsmdm {args.command}` needs ROS 2: source its setup.bash or, if it is absent, {cure}"
        )
    given = given_values(args, parameters_of(args.command))
    if getattr(args, "ranges", None):
        given["recording"] = args.ranges
    plan = make_plan(args.command, Overrides(given, ["--ros-args", *(args.ros_args or ())]))

    # Ctrl-C inside the import of an extension module would come out as a traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    from fsmdm_ros.nodes.localizer import run_plan

    run_plan(plan)
    return 0
