"""Settings in YAML: a ROS parameter file, or a flat config with one `name: value` a line."""

import difflib
import json
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.parameters import Parameter
from fsmdm_ros.core.records import Anchors
from fsmdm_ros.files.anchors import parse_anchors, read_anchors
from fsmdm_ros.files.yaml_files import is_yaml, read_yaml

EVERY_NODE = "/**"
# What is set for one of these holds for the others too, where they share a process.
SITE_NODES = (
    "localizer",
    "server",
    "adapter",
    "body",
    "simulator",
    "replay",
    "visualizer",
    "monitor",
)
_SECTION = "ros__parameters"
_INPUTS, _OUTPUTS = ("anchors", "recording", "truth", "config"), ("output", "picture")
_ANCHOR_FIELDS = ("x", "y", "z", "offset", "scale")

Parameters = Mapping[str, Parameter]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Entry:
    """One parameter's value, for the nodes that a pattern selects."""

    name: str
    value: Any
    nodes: str = EVERY_NODE
    file: str = ""  # empty on the command line

    def selects(self, node: str) -> bool:
        """Whether it is for the node of this full name. A bare name matches in any namespace."""
        parts = self.nodes.strip("/").split("/") if "/" in self.nodes else ["**", self.nodes]
        wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
        pattern = "".join(wildcards.get(part) or f"/{re.escape(part)}" for part in parts)
        return bool(re.fullmatch(pattern, node.replace("/_sensor_", "/sensor_")))  # if hidden

    @property
    def label(self) -> str:
        return f"{self.file}: {self.name}" if self.file else self.name


def read_entries(path: str | Path, parameters: Parameters) -> list[Entry]:
    """Read either kind of file. Of two entries that select a node, the later one counts."""
    path = Path(path).expanduser()
    document = read_yaml(path)
    if not isinstance(document, dict):
        raise InputError(f"{path} is not a list of settings: write one `name: value` a line")
    if not _has_section(document):
        return _flat_entries(path, document, parameters)
    sections = sorted(_sections(path, document), key=lambda section: section[0][-1:] != "*")
    return [
        Entry(name, _beside(path, value) if name in _INPUTS else value, nodes, str(path))
        for nodes, values in sections  # a node's own section wins over a wildcard
        for name, value in nest_anchors(values).items()
    ]


def read_config(path: str | Path, parameters: Parameters) -> dict[str, Any]:
    """The parsed values that a file sets for the whole site, whatever its namespace."""
    entries = []
    for entry in read_entries(path, parameters):
        node = entry.nodes.rpartition("/")[2]
        if entry.name in parameters and node in ("*", "**", *SITE_NODES):
            entries.append(entry)
        elif node in ("*", "**", *SITE_NODES) or node.startswith("sensor_"):
            _log.warning(f"{entry.label} is not used{suggestion(entry.name, parameters)}")
    return parse_entries(entries, parameters)


def parse_entries(entries: Sequence[Entry], parameters: Parameters) -> dict[str, Any]:
    """The last value of each of `parameters` that has one."""
    values = {}
    for entry in entries:
        if entry.name not in parameters or entry.value == "":
            continue
        declared, value = parameters[entry.name], entry.value
        if entry.name == "anchors" and isinstance(value, dict | list):
            value = json.dumps(value)
        if isinstance(value, dict):
            raise InputError(f"{entry.label} has keys under it: give {declared.accepts}")
        values[entry.name] = declared.parse(entry.label, value)
    return values


def suggestion(name: str, parameters: Parameters) -> str:
    similar = difflib.get_close_matches(name.lower().replace("-", "_"), parameters, n=1)
    return f": did you mean {similar[0]}?" if similar and name not in parameters else ""


def nest_anchors(values: Mapping[str, Any]) -> dict[str, Any]:
    """Undo ROS's flattening of `anchors: {A1: {x: 0}}` into `anchors.A1.x`."""
    nested = {name: value for name, value in values.items() if not name.startswith("anchors.")}
    anchors: dict[str, Any] = {}
    for name, value in values.items():
        if match := re.fullmatch(r"anchors\.(.+?)(?:\.([a-z]+))?", name):
            anchor, field = match.groups()
            if field and isinstance(anchors.setdefault(anchor, {}), dict):
                anchors[anchor][field] = value
            elif field or anchors.setdefault(anchor, value) is not value:
                raise InputError(f"anchors.{anchor} is given both whole and by field: keep one")
    return nested | {"anchors": anchors} if anchors else nested


def anchor_fields(anchors: Anchors) -> dict[str, dict[str, float]]:
    """By id, each anchor's position and calibration, named as a sensor's parameters are."""
    rows = np.column_stack([anchors.positions, anchors.offsets, anchors.scales]).tolist()
    return {
        name: dict(zip(_ANCHOR_FIELDS, row, strict=True))
        for name, row in zip(anchors.ids, rows, strict=True)
    }


def to_parameter(anchors: Anchors) -> str:
    """The anchors themselves as a value of `anchors`. ROS parameters cannot nest, so it is JSON."""
    return json.dumps(anchor_fields(anchors))


def is_inline(anchors: str) -> bool:
    return anchors.startswith(("{", "[")) and anchors.endswith(("}", "]"))


def from_parameter(anchors: str, origin: Sequence[float] = ()) -> Anchors:
    """The anchors that a value of `anchors` lists, or whose file it names."""
    if not is_inline(anchors):
        if is_yaml(anchors) and _has_section(read_yaml(anchors)):
            raise InputError(f"{anchors} is a parameter file: give it as config, not as anchors")
        return read_anchors(anchors, origin)
    try:
        entries = json.loads(anchors)
    except (ValueError, RecursionError):
        raise InputError("anchors is neither a file nor JSON: name an anchors file") from None
    return parse_anchors(entries, "anchors", origin)


def _flat_entries(path: Path, document: dict[str, Any], parameters: Parameters) -> list[Entry]:
    """Every key is checked, and paths are relative to the file."""
    entries = []
    for key, value in document.items():
        if key not in parameters:
            cure = suggestion(key, parameters) or ": `fsmdm run --help` lists them"
            if isinstance(value, dict) and value.keys() & parameters.keys():
                cure = f": move the settings under it to the top level, or under {_SECTION}"
            raise InputError(f"{path}: {key!r} is not a setting{cure}")
        if key == "anchors" and not isinstance(value, str):
            if not is_yaml(path):
                raise InputError(f"{path} lists anchors: end its name in .yaml")
            value = path.name
        if key in _INPUTS + _OUTPUTS and value and isinstance(value, str):
            value = str(path.parent / Path(value).expanduser())
        entries.append(Entry(key, value, file=str(path)))
    parse_entries(entries, parameters)
    return entries


def _has_section(value: Any) -> bool:
    return isinstance(value, dict) and (_SECTION in value or any(map(_has_section, value.values())))


def _sections(path: Path, document: dict[str, Any], nodes: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in document.items():
        if key == _SECTION and nodes and isinstance(value or {}, dict):
            yield nodes, value or {}
        elif key != _SECTION and _has_section(value):
            yield from _sections(
                path, value, f"{nodes.rstrip('/')}/{key.lstrip('/')}" if nodes else key
            )
        else:
            raise InputError(
                f"{path}: {key} is out of place: write a node's name or {EVERY_NODE}, "
                f"{_SECTION} under it, and the parameters under that"
            )


def _beside(path: Path, value: Any) -> Any:
    """An input is looked for beside the file first. ROS itself knows only the working folder."""
    if not (value and isinstance(value, str)) or is_inline(value):
        return value
    given = Path(value).expanduser()
    return str(path.parent / given if (path.parent / given).exists() else given)
