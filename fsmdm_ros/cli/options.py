"""Command-line flags from `Settings` classes."""

import argparse
from collections.abc import Collection, Mapping
from typing import Any

from fsmdm_ros.core.parameters import Parameter, Settings, SettingsT

_METAVARS = {int: "N", float: "X", str: "TEXT", tuple: "A,B"}
_NAMED_METAVARS = {"bounds": "XMIN,YMIN,XMAX,YMAX", "tag_positions": "X,Y,Z,..."}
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
            details = {"metavar": _NAMED_METAVARS.get(name) or _metavar(declared)}
        details["help"] = declared.summary.replace("%", "%%")
        names = [*_SHORT_FLAGS.get(name, ()), flag(name)]
        group.add_argument(*names, default=argparse.SUPPRESS, **details)


def given_values(args: argparse.Namespace, parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """The flags that were given, parsed. An error names the flag."""
    return {
        name: declared.parse(flag(name), getattr(args, name))
        for name, declared in parameters.items()
        if hasattr(args, name)
    }


def read_settings(args: argparse.Namespace, kind: type[SettingsT]) -> SettingsT:
    return kind(**given_values(args, kind.parameters()))


def _metavar(declared: Parameter) -> str:
    if declared.choices:
        return "{" + ",".join(declared.choices) + "}"
    return declared.unit.upper() or _METAVARS[declared.kind]
