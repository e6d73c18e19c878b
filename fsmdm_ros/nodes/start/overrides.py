"""The parameters, names and namespaces that a process is given. Imports no ROS.

They are read here and not by rcl, which would turn the ids `007` and `0x11` into numbers and refuse
the list `[0, 1.5]`. What to start also depends on them, before any node exists.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import yaml

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.files.config import (
    EVERY_NODE,
    SITE_NODES,
    Entry,
    nest_anchors,
    parse_entries,
    read_entries,
    suggestion,
)
from fsmdm_ros.nodes.plumbing.settings import HostSettings, SensorSettings
from fsmdm_ros.nodes.start.arguments import config_keys

PARENT_VARIABLE = "FSMDM_PARENT"  # the id of a process that the nodes must not outlive

_RULE = re.compile(r"(?:(?P<node>\w+):)?(?P<key>[^:=]+):=(?P<value>.*)", re.DOTALL)
_RENAMES = {"__node": "name", "__name": "name", "__ns": "namespace"}
_ALWAYS_USED = ("config", "params_file", "executor", "start_type_description_service")


class Overrides:
    """`given` flags win over `ros_args`, those over `params_file`, and that over `config`."""

    def __init__(
        self,
        given: Mapping[str, Any] | None = None,
        ros_args: Sequence[str] = (),
        namespace: str = HostSettings.namespace,
    ) -> None:
        self.rest: list[str] = []  # the arguments that are left for rcl
        self._known = config_keys()
        self._renames: list[Entry] = []
        self._entries = [*self._read(ros_args)]
        self._entries += [Entry(name, value) for name, value in (given or {}).items()]
        self.namespace = self._namespace(namespace)
        for key in ("params_file", "config"):
            ours = self._selecting([self.full_name(name, main=True) for name in SITE_NODES])
            if path := parse_entries(ours, {key: self._known[key]}).get(key):
                self._entries[:0] = read_entries(path, self._known)
                self.namespace = self._namespace(namespace)

    def _namespace(self, default: str) -> str:
        everywhere = [entry for entry in self._entries if entry.nodes == EVERY_NODE]
        chosen = parse_entries(everywhere, HostSettings.parameters())
        return HostSettings(chosen.get("namespace", default)).namespace

    def _selecting(self, nodes: Sequence[str]) -> list[Entry]:
        return [entry for entry in self._entries if any(map(entry.selects, nodes))]

    def _read(self, ros_args: Sequence[str]) -> Iterator[Entry]:
        words, for_ros = iter(ros_args), False
        anchors: dict[str, Any] = {}
        for word in words:
            if word in ("--ros-args", "--"):
                for_ros = word == "--ros-args"
                self.rest.append(word)
            elif not for_ros:
                raise InputError(f"{word} is no ROS argument: write --ros-args -p NAME:=VALUE")
            elif word == "--params-file":
                if not (path := next(words, "")):
                    raise InputError("--params-file names no file: give one")
                yield from read_entries(path, self._known)
            elif word in ("-p", "--param", "-r", "--remap"):
                if not (rule := _RULE.fullmatch(text := next(words, ""))):
                    raise InputError(f"{word} {text} is not a rule: write {word} NAME:=VALUE")
                nodes, key, value = rule["node"] or EVERY_NODE, rule["key"], rule["value"]
                if word in ("-r", "--remap") and key in _RENAMES:
                    self._renames.append(Entry(_RENAMES[key], value, nodes))
                elif word in ("-r", "--remap"):
                    self.rest += [word, text]
                elif key.startswith("anchors."):
                    anchors[key] = _typed(value)
                else:
                    yield Entry(key, _typed(value), nodes)
            else:
                self.rest.append(word)
        yield from (Entry(*each) for each in nest_anchors(anchors).items())

    def full_name(self, name: str, *, main: bool = False) -> str:
        """A node's name after remapping. A rule that names no node renames only the `main` one."""
        parts = {"name": name, "namespace": self.namespace}
        for rule in reversed(self._renames):  # the first rule wins, as in rcl
            if rule.nodes == name or (rule.nodes == EVERY_NODE and (main or rule.name != "name")):
                parts[rule.name] = rule.value
        if not re.fullmatch(r"[A-Za-z_]\w*", parts["name"], re.ASCII):
            raise InputError(
                f"__node is {parts['name']!r}: give letters, digits and _, with no digit first"
            )
        namespace = HostSettings(parts["namespace"]).namespace.strip("/")
        return "/" + "/".join(filter(None, [namespace, parts["name"]]))

    def values(self, *nodes: str) -> dict[str, Any]:
        """What is set for any of the nodes with these full names, parsed."""
        return parse_entries(self._selecting(nodes), self._known)

    def sensors(self) -> list[SensorSettings]:
        """The sensors that are described one by one, as for `sensor_node`."""
        sections = (
            each.nodes.rpartition("/")[2] for each in self._entries if each.name == "anchor_id"
        )
        names = (
            self.full_name("sensor" if "*" in name else name) for name in dict.fromkeys(sections)
        )
        return [
            SensorSettings.pick(each) for each in map(self.values, names) if "anchor_id" in each
        ]

    def report_unused(self, log: Any, nodes: Sequence[str], used: Callable[[Entry], bool]) -> None:
        """Log what is set for `nodes` and not used. Under a file's wildcard, that is usual."""
        ours, shared = self._selecting(nodes), []
        for entry in ours:
            moved_us = (entry.name, entry.nodes) == ("namespace", EVERY_NODE)
            if moved_us or entry.name in _ALWAYS_USED or entry.value == "" or used(entry):
                continue
            if entry.name not in self._known:
                log.warning(f"{entry.label} is no parameter{suggestion(entry.name, self._known)}")
            elif entry.file and entry.nodes.endswith("*"):
                shared.append(entry.name)
            else:
                log.warning(f"{entry.label} is not used here: give it to the node that takes it")
        if shared:
            log.info(f"left to other nodes: {', '.join(dict.fromkeys(shared))}")
        site_keys = self._known.keys() - SensorSettings.parameters().keys()
        files = {entry.file for entry in self._entries if entry.file and entry.name in site_keys}
        for file in sorted(files - {entry.file for entry in ours}):
            log.warning(f"no section of {file} is for {nodes[0]}: check the names and namespaces")


def _typed(text: str) -> Any:
    """As YAML in which scalars stay text. What is no YAML, such as `nodes[].dis`, is text too."""
    try:
        value = yaml.load(text, yaml.BaseLoader) if text.startswith(tuple("[{'\"")) else text
    except (yaml.YAMLError, RecursionError):
        return text
    return text if isinstance(value, dict) and not any(value.values()) else value
