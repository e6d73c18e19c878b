"""Command-line flags from `Settings` classes."""

import argparse
from collections.abc import Collection, Mapping
from typing import Any

from fsmdm_ros.core.parameters import Parameter, Settings

_METAVARS = {int: "N", float: "X", str: "TEXT", tuple: "ID,..."}
_FILES = ("anchors", "config", "params_file", "truth", "output", "picture")
_NAMED_METAVARS = dict.fromkeys(_FILES, "FILE") | {
    "bounds": "XMIN,YMIN,XMAX,YMAX",
    "tag_positions": "X,Y,Z,...",
    "imu_mounting": "ROLL,PITCH,YAW",
    "corners": "ID,ID,ID",
    "origin": "LAT,LON,ALT",
}
_SHORT_FLAGS = {"output": ["-o"]}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_settings(
    parser: argparse.ArgumentParser,
    kind: type[Settings],
    *,
    only: Collection[str] | None = None,
    title: str | None = None,
) -> None:
    """Add a flag for each of `kind`'s parameters, or for those in `only`."""
    chosen = {name: each for name, each in kind.parameters().items() if not only or name in only}
    add_parameters(parser, chosen, title=title)


def add_parameters(
    parser: argparse.ArgumentParser, parameters: Mapping[str, Parameter], *, title: str | None
) -> None:
    """A flag that is not given is absent from the result, so that it overrides nothing."""
    group = parser.add_argument_group(title) if title else parser
    for name, declared in parameters.items():
        details: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if declared.kind is not bool:
            details = {"metavar": _metavar(name, declared)}
        details["help"] = declared.summary.replace("%", "%%")
        names = [*_SHORT_FLAGS.get(name, ()), flag(name)]
        group.add_argument(*names, default=argparse.SUPPRESS, **details)


def put_first(parser: argparse.ArgumentParser, *names: str) -> None:
    """List these options, by `dest`, first in `--help`, and only them in its usage line.

    Call it once the arguments are all added.
    """
    first = [action for name in names for action in parser._actions if action.dest == name]
    groups = parser._action_groups  # argparse has no public way to order its help
    for group in groups:
        group._group_actions[:] = [each for each in group._group_actions if each not in first]
    positional, ungrouped, *titled = groups
    ungrouped.title = "other options"
    main = parser.add_argument_group("main options")
    main._group_actions.extend(first)
    groups[:] = [positional, main, *titled, ungrouped]
    required = [each for each in parser._actions if each.required or not each.option_strings]
    words = [
        " ".join([*each.option_strings[:1], str(each.metavar or each.dest.upper())])
        for each in required
    ]
    parser.usage = " ".join(["%(prog)s", *words, "[options]"])


def given_values(args: argparse.Namespace, parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """The flags that were given, parsed. An error names the flag."""
    return {
        name: declared.parse(flag(name), getattr(args, name))
        for name, declared in parameters.items()
        if hasattr(args, name)
    }


def _metavar(name: str, declared: Parameter) -> str:
    if name in _NAMED_METAVARS:
        return _NAMED_METAVARS[name]
    if name.endswith(("_topic", "_field", "_port")):
        return name.rpartition("_")[2].upper()
    if declared.choices:
        return "{" + ",".join(declared.choices) + "}"
    return declared.unit.upper() or _METAVARS[declared.kind]
