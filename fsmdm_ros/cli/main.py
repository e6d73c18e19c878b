"""The `fsmdm` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import importlib
import logging
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from fsmdm_ros import __version__
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.progress import shown_by

# These differ only in their settings, so the module `start` serves them all.
NODE_COMMANDS = {
    "sim": "start the nodes on a simulated site",
    "run": "start the nodes on your anchors and your driver's ranges",
    "sensor": "start the sensor nodes of some anchors, on this host",
    "server": "start the server alone, for sensors on other hosts",
    "replay": "play a recording through the nodes",
}
OFFLINE_COMMANDS = {
    "locate": "turn a recording into a track",
    "survey": "find anchor positions from the distances between anchors",
    "calibrate": "find each anchor's range offset and scale",
    "coverage": "map the error to expect from a layout",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # argparse takes -5 for a value, but -5,0 and -1e-1 for flags. No flag starts with a digit.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    # The matrices are tiny: BLAS threads would only cost memory and wake-ups.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="fsmdm: warning: %(message)s")
    try:
        return _dispatch(words or ["--help"])
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, OSError) as error:
        print(f"fsmdm: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _dispatch(words: list[str]) -> int:
    parser = _Parser(
        prog="fsmdm",
        description="Localize a tag from its ranges to anchors.",
        epilog=f"Only {', '.join(NODE_COMMANDS)} need ROS 2.",
    )
    parser.add_argument("--version", action="version", version=f"fsmdm {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in (NODE_COMMANDS | OFFLINE_COMMANDS).items():
        # An abbreviated flag would stop working once a new flag shares its prefix.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == words[0]:  # only the chosen command pays for its imports
            source = "start" if name in NODE_COMMANDS else name
            module = importlib.import_module(f"fsmdm_ros.cli.{source}")
            command.set_defaults(command=name)
            module.add_arguments(command)
    args = parser.parse_args(words)
    from fsmdm_ros.cli.printing import progress_bar  # loads NumPy, so not before `main` is ready

    with shown_by(progress_bar if words[0] in OFFLINE_COMMANDS and sys.stderr.isatty() else None):
        return int(module.run(args))
