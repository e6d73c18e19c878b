"""From settings to the processes and nodes to start. Imports no ROS, and starts nothing.

Every file is read and every value checked here, so a mistake stops the run before it begins.
"""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fsmdm_ros.core.body.pose import BodySettings
from fsmdm_ros.core.cadence import SLACK
from fsmdm_ros.core.errors import InputError, naming
from fsmdm_ros.core.ids import IdIndex, topic_token
from fsmdm_ros.core.parameters import Settings
from fsmdm_ros.core.profiles import describe_profile
from fsmdm_ros.core.records import Anchors
from fsmdm_ros.core.settings import EstimatorSettings, ProtocolSettings
from fsmdm_ros.drivers.presets import DriverSettings
from fsmdm_ros.files.anchors import read_anchors
from fsmdm_ros.files.output import check_output
from fsmdm_ros.files.ranges import LogSettings, read_ranges
from fsmdm_ros.files.tracks import read_track
from fsmdm_ros.nodes.plumbing.settings import (
    DurationSettings,
    FileSettings,
    FrameSettings,
    HostSettings,
    MonitorSettings,
    PlaybackSettings,
    ServerSettings,
    TagSettings,
    ViewSettings,
)
from fsmdm_ros.nodes.start.arguments import resolve
from fsmdm_ros.nodes.start.processes import NodeSpec, ProcessSpec
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.stream import SceneSettings, draw_anchors

# With discovery kept to localhost, Fast DDS looks for this many processes and silently no more.
LOCALHOST_PROCESSES = 32
_SHORTEST_DEADLINE = 0.01  # s; about what a round takes

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Plan:
    processes: list[ProcessSpec]  # the run lasts as long as the first
    anchors: Anchors | None
    frame: str
    rviz: bool
    headline: str  # the log's first line; empty on a host with no server


def make_plan(command: str, given: Values) -> Plan:
    """Plan `sim`, `run`, `sensor`, `server` or `replay`, or raise `InputError`."""
    values = resolve(command, given)
    if command == "sim" and values["profile"] is None:  # its own anchors are the paper's experiment
        values["profile"] = "robust" if values["anchors"] else "fsmdm"
    host, files = HostSettings.pick(values), FileSettings.pick(values)
    for output in filter(None, (values.get("output"), values.get("picture"))):
        check_output(output, (files.config, files.anchors, files.recording, files.truth))
    anchors = _anchors(command, values)
    if command == "replay" and values["speed"] > 1:
        values |= _hurried(ProtocolSettings.pick(values), values["speed"])

    sensors: list[NodeSpec] = []
    others = [] if command == "sensor" else _server_side(values, anchors)
    if anchors and command != "server":
        sensors = _sensors(values, anchors, light=not host.isolated)
        others += _source(command, values, anchors)

    if host.isolated:
        groups = [("fsmdm", others)] + [(node.name, [node]) for node in sensors]
        _check_process_count(len(groups))
    else:
        groups = [("fsmdm", others + sensors)]
    processes = [ProcessSpec(name, nodes, host) for name, nodes in groups]
    headline = "" if command == "sensor" else describe_profile(values["profile"])
    frame = FrameSettings.pick(values).frame
    return Plan(processes, anchors, frame, values.get("rviz", False), headline)


def _hurried(protocol: ProtocolSettings, speed: float) -> dict[str, float]:
    """The protocol's times for a fast replay.

    A full deadline would span seconds of the recording, and so merge its poses. Delays grow with
    the speed, and would look like clocks that differ.
    """
    return {
        "deadline": max(protocol.deadline / speed, min(protocol.deadline, _SHORTEST_DEADLINE)),
        "clock_tolerance": max(protocol.clock_tolerance, SLACK * speed),
    }


def _node(kind: str, values: Values, *settings: type[Settings], **arguments: Any) -> NodeSpec:
    """Only values that differ from the node's defaults are set, so `--ros-args -p` works too."""
    chosen = {
        name: value
        for each in settings
        for name, value in asdict(each.pick(values)).items()
        if value != each.parameters()[name].default
    }
    return NodeSpec(kind, kind, chosen, arguments)


def _anchors(command: str, values: Values) -> Anchors | None:
    if values["anchors"]:
        anchors, source = read_anchors(values["anchors"]), values["anchors"]
    elif command == "sim":
        anchors, source = draw_anchors(SceneSettings.pick(values)), "anchor_count"
    elif command == "server":  # it learns them from the sensors
        return None
    else:
        raise InputError("no anchors are given: set anchors to a file, or list them in the config")
    if command == "sensor":  # the rest of the site is on other hosts
        return _chosen(anchors, values["only"], source)
    with naming(source):
        EstimatorSettings.pick(values).check_anchors(anchors.positions)
    return anchors


def _chosen(anchors: Anchors, only: tuple[str, ...], source: str) -> Anchors:
    for name in only:
        if name not in anchors.ids:
            hint = IdIndex(anchors.ids).hint(name)
            raise InputError(f"only names {name!r}, which is not in {source}{hint}: check the id")
        if only.count(name) > 1:
            raise InputError(f"only names {name!r} twice: name each anchor once")
    ids = only or anchors.ids
    rows = [anchors.ids.index(name) for name in ids]
    return Anchors(ids, anchors.positions[rows], anchors.offsets[rows], anchors.scales[rows])


def _sensors(values: Values, anchors: Anchors, *, light: bool) -> list[NodeSpec]:
    shared = _node("sensor", values, TagSettings).values
    rows = np.column_stack([anchors.positions, anchors.offsets, anchors.scales]).tolist()
    return [
        NodeSpec(
            "sensor",
            f"sensor_{topic_token(name)}",
            {"anchor_id": name, **dict(zip(("x", "y", "z", "offset", "scale"), row, strict=True))}
            | shared,
            {"light": light},
        )
        for name, row in zip(anchors.ids, rows, strict=True)
    ]


def _server_side(values: Values, anchors: Anchors | None) -> list[NodeSpec]:
    site = (TagSettings, FrameSettings)
    nodes = [_node("server", values, EstimatorSettings, ProtocolSettings, ServerSettings, *site)]
    if (body := BodySettings.pick(values)).enabled:
        body.layout(TagSettings.pick(values).tags)
        nodes.append(_node("body", values, BodySettings, *site))
    if ViewSettings.pick(values).visualizer:
        nodes.append(_node("visualizer", values, *site, anchors=anchors))
    if values["status"] or values["picture"]:
        nodes.append(_node("monitor", values, MonitorSettings, TagSettings, anchors=anchors))
    return nodes


def _source(command: str, values: Values, anchors: Anchors) -> list[NodeSpec]:
    """The node that publishes the ranges, unless the user's driver does so itself."""
    if command == "sim":
        return [_simulator(values, anchors)]
    if command == "replay":
        return [_replay(values, anchors)]
    return _adapter(values, anchors)


def _adapter(values: Values, anchors: Anchors) -> list[NodeSpec]:
    driver = DriverSettings.pick(values)
    if not driver.enabled:
        if idle := [name for name, value in asdict(driver).items() if value]:
            raise InputError(f"{idle[0]} is set, but no driver: set driver or driver_topic")
        return []
    driver.check_tags(values["tags"])
    adapter = _node("adapter", values, DriverSettings, TagSettings, anchors=anchors)
    if values.get("only"):  # each host has its own
        adapter = replace(adapter, name=f"adapter_{topic_token(anchors.ids[0])}")
    return [adapter]


def _simulator(values: Values, anchors: Anchors) -> NodeSpec:
    tags, body = TagSettings.pick(values), BodySettings.pick(values)
    arms = body.layout(tags.tags) if body.enabled else {}
    if arms and len(arms) < len(tags.ids):
        raise InputError("the simulator puts all tags on the body or none: leave out body_tags")
    return _node(
        "simulator",
        values,
        *(SceneSettings, RadioSettings, DurationSettings, TagSettings, FrameSettings),
        anchors=anchors if values["anchors"] else None,
        mounts=np.array([arms[tag] for tag in tags.ids]) if arms else None,
        height=values["height"],
    )


def _replay(values: Values, anchors: Anchors) -> NodeSpec:
    if not values["recording"]:
        raise InputError("there is nothing to replay: set recording to a CSV log or a bag")
    return _node(
        "replay",
        values,
        *(PlaybackSettings, DurationSettings, FrameSettings),
        anchors=anchors,
        log=read_ranges(values["recording"], anchors, LogSettings.pick(values)),
        truth=read_track(values["truth"]) if values["truth"] else None,
    )


def _check_process_count(count: int) -> None:
    setting = os.environ.get
    on_localhost = (
        setting("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
        or setting("ROS_LOCALHOST_ONLY") == "1"
    )
    fast_dds = "fastrtps" in (setting("RMW_IMPLEMENTATION") or "fastrtps")
    if on_localhost and fast_dds and count >= LOCALHOST_PROCESSES:
        raise InputError(
            f"isolated needs {count} processes, and one more to read the poses, but with discovery "
            f"kept to localhost only {LOCALHOST_PROCESSES} find each other: leave out isolated, "
            "or set ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET"
        )
