"""From settings to the nodes that a command starts. Imports no ROS, and starts nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fsmdm_ros.core.body.pose import BodySettings
from fsmdm_ros.core.cadence import SLACK
from fsmdm_ros.core.errors import InputError, naming
from fsmdm_ros.core.geometry import check_layout
from fsmdm_ros.core.ids import IdIndex, check_ids, topic_token
from fsmdm_ros.core.profiles import describe_profile
from fsmdm_ros.core.records import Anchors, Array
from fsmdm_ros.core.settings import EstimatorSettings, ProtocolSettings
from fsmdm_ros.drivers.presets import DriverSettings
from fsmdm_ros.files.config import (
    SITE_NODES,
    anchor_fields,
    from_parameter,
    is_inline,
    to_parameter,
)
from fsmdm_ros.files.output import check_output
from fsmdm_ros.files.ranges import LogSettings, read_recording
from fsmdm_ros.files.tracks import check_track_output, read_track
from fsmdm_ros.nodes.plumbing.settings import (
    VISIBLE_SENSORS,
    FileSettings,
    FrameSettings,
    MonitorSettings,
    PlaybackSettings,
    SensorSettings,
    TagSettings,
    sensor_name,
)
from fsmdm_ros.nodes.start.arguments import parameters_of
from fsmdm_ros.nodes.start.discovery import check_process_count
from fsmdm_ros.nodes.start.overrides import Overrides
from fsmdm_ros.sim.stream import SceneSettings, draw_anchors

RVIZ_STAYS = "the recording has ended: close RViz, or press Ctrl-C"
_SHORTEST_DEADLINE = 0.01  # s; about what a round takes
_SENSOR_KEYS = (*SensorSettings.parameters(), "tags", "use_sim_time", "executor")

Values = Mapping[str, Any]


@dataclass(frozen=True)
class NodeSpec:
    kind: str  # `sensor` is `SensorNode` in nodes/sensor.py
    full_name: str
    values: dict[str, Any]  # ROS parameters
    arguments: dict[str, Any] = field(default_factory=dict)  # for the constructor

    @property
    def name(self) -> str:
        return self.full_name.rpartition("/")[2]

    @property
    def namespace(self) -> str:
        return self.full_name.rpartition("/")[0] or "/"


@dataclass(frozen=True)
class Plan:
    command: str
    overrides: Overrides
    localizer: NodeSpec  # stands for the shared process, and has every setting
    site_names: list[str]  # what is set for a node of these names holds for the whole site
    anchors: Anchors | None
    shared: list[NodeSpec]
    isolated: list[NodeSpec]  # each in a process of its own
    headline: str  # the log's first line; empty on a host with no server

    @property
    def values(self) -> Values:
        return self.localizer.values

    @property
    def frame(self) -> str:
        return FrameSettings.pick(self.values).frame

    @property
    def rviz(self) -> bool:
        return bool(self.values.get("rviz"))

    @property
    def rviz_stays(self) -> bool:
        """A recording's end leaves RViz open. `duration` asks for everything to stop."""
        return self.command == "replay" and self.values["duration"] is None


def make_plan(command: str, given: Overrides | Values) -> Plan:
    """Plan `sim`, `run`, `sensor`, `server` or `replay`, or raise `InputError`."""
    overrides = given if isinstance(given, Overrides) else Overrides(given)
    name = overrides.full_name("localizer", main=True)
    site_names = [name, *map(overrides.full_name, SITE_NODES)]
    settings = _settings(command, overrides, overrides.values(*site_names))

    anchors, recording = _anchors(command, settings), {}
    if command == "replay":
        recording = _recording(settings, anchors)
        anchors = recording["anchors"]
    site = dict(settings)
    if anchors:  # so that no node reads the file again
        site |= {"anchors": to_parameter(anchors), "origin": anchors.origin}

    def node(kind: str, name: str = "", **arguments: Any) -> NodeSpec:
        full_name = overrides.full_name(name or kind)
        own = overrides.values(full_name)
        keys = own.keys() & settings.keys() - {"anchors", "origin"}
        return NodeSpec(kind, full_name, site | {key: own[key] for key in keys}, arguments)

    # Several hosts may run `sensor`, so their nodes are named after an anchor.
    host = f"_{topic_token(anchors.ids[0])}" if anchors and command == "sensor" else ""
    shared = [node(kind) for kind in _server_side(settings)] if command != "sensor" else []
    if command == "sim":
        shared.append(node("simulator"))
        if not settings["anchors"]:  # it draws the same ones, and scales its outliers by `size`
            shared[-1].values["anchors"] = ""
    elif command == "replay":
        shared[0].values.update(_sped_up(shared[0].values))
        shared.append(node("replay", **recording))
    elif command != "server" and _has_driver(settings):
        shared.append(node("adapter", "adapter" + host * bool(settings.get("only"))))

    sensors = _sensors(settings, anchors, overrides) if anchors and command != "server" else []
    isolated = sensors if settings.get("isolated") else []
    check_process_count(len(isolated) + 1)
    localizer = NodeSpec("localizer", overrides.full_name(f"localizer{host}", main=True), settings)
    headline = "" if command == "sensor" else describe_profile(shared[0].values["profile"])
    shared += [] if isolated else sensors
    return Plan(command, overrides, localizer, site_names, anchors, shared, isolated, headline)


def mounts(body: BodySettings, tags: TagSettings) -> "Array | None":
    """Where the simulator puts the tags on its robot, if it has one."""
    if not body.enabled:
        return None
    arms = body.layout(tags.tags)
    if len(arms) < len(tags.ids):
        raise InputError("the simulator puts all tags on the body or none: leave out body_tags")
    return np.array([arms[tag] for tag in tags.ids])


def _settings(command: str, overrides: Overrides, chosen: Values) -> dict[str, Any]:
    """Every setting of `command`, with the defaults that depend on others filled in."""
    settings = {key: chosen.get(key, each.default) for key, each in parameters_of(command).items()}
    if command == "sensor" and "anchor_id" in chosen:
        settings["only"] = (chosen["anchor_id"],)
    elif own := chosen.keys() & {"anchor_id", "x", "y"}:
        raise InputError(f"{min(own)} is set for all sensors: put it in one sensor's own section")
    drawn = command == "sim" and "anchor_count" in chosen
    if not (settings["anchors"] or drawn or command == "server") and (
        sensors := overrides.sensors()
    ):
        rows = np.array([[each.x, each.y, each.z, each.offset, each.scale] for each in sensors])
        ids = tuple(each.anchor_id for each in sensors)
        check_ids(ids, "anchor")
        settings["anchors"] = to_parameter(Anchors(ids, rows[:, :3], rows[:, 3], rows[:, 4]))
    if command == "sim" and not settings["profile"]:  # its own anchors are the paper's experiment
        settings["profile"] = (
            "robust" if settings["anchors"] or settings["use_odometry"] else "fsmdm"
        )
    _check(settings)
    return settings


def _check(settings: Values) -> None:
    for kind in (EstimatorSettings, FrameSettings, MonitorSettings, PlaybackSettings, TagSettings):
        kind.pick(settings)
    files = FileSettings.pick(settings)
    inputs = [files.params_file, files.config, files.recording, files.truth]
    inputs += [files.anchors] * (not is_inline(files.anchors))
    for name, check in (("output", check_track_output), ("picture", check_output)):
        if settings.get(name):
            check(settings[name], inputs)


def _anchors(command: str, settings: Values) -> Anchors | None:
    if given := settings["anchors"]:
        anchors = from_parameter(given, settings["origin"])
        source = "anchors" if is_inline(given) else given
    elif command == "sim":
        anchors = replace(draw_anchors(SceneSettings.pick(settings)), origin=settings["origin"])
        source = "anchor_count"
    elif command in ("server", "replay"):  # they come from the sensors, or from the log
        return None
    elif _has_driver(settings) and DriverSettings.pick(settings).prints_anchors:
        if settings["isolated"] or settings.get("only"):
            raise InputError("isolated and only need the anchors before the start: set anchors")
        return None  # the adapter starts a sensor for each anchor that the device names
    else:
        raise InputError("no anchors are given: set anchors to a file, or list them under it")
    if command == "sensor":  # the rest of the site is on other hosts
        return _chosen(anchors, settings["only"], source)
    with naming(source):
        _check_anchors(settings, anchors)
    return anchors


def _check_anchors(settings: Values, anchors: Anchors) -> None:
    estimator = EstimatorSettings.pick(settings)
    height = 0.0 if settings["height_topic"] else estimator.height  # which one does not matter
    check_layout(anchors.positions, height, estimator.sided)


def _chosen(anchors: Anchors, only: tuple[str, ...], source: str) -> Anchors:
    for name in only:
        if name not in anchors.ids:
            hint = IdIndex(anchors.ids).hint(name)
            raise InputError(f"only names {name!r}, which is not in {source}{hint}: check the id")
        if only.count(name) > 1:
            raise InputError(f"only names {name!r} twice: name each anchor once")
    ids = only or anchors.ids
    rows = [anchors.ids.index(name) for name in ids]
    columns = {key: getattr(anchors, key)[rows] for key in ("positions", "offsets", "scales")}
    return replace(anchors, ids=ids, **columns)


def _sensors(settings: Values, anchors: Anchors, overrides: Overrides) -> list[NodeSpec]:
    shared, sensors = not settings["isolated"], []
    for anchor_id, fields in anchor_fields(anchors).items():
        hidden = shared and len(anchors.ids) > VISIBLE_SENSORS
        full_name = overrides.full_name(sensor_name(anchor_id, hidden=hidden))
        own = overrides.values(full_name)
        if "tags" not in settings:  # a replay has one tag, whatever a shared file lists
            own.pop("tags", None)
        values = {**settings, **fields, **own, "anchor_id": anchor_id}
        values = {key: values[key] for key in _SENSOR_KEYS if values.get(key, ()) != ()}
        sensors.append(NodeSpec("sensor", full_name, values, {"light": shared}))
    return sensors


def _server_side(settings: Values) -> list[str]:
    if (body := BodySettings.pick(settings)).enabled:
        body.layout(TagSettings.pick(settings).tags)
    if body.use_odometry:
        EstimatorSettings.pick(settings).check_odometry()
    wanted = {
        "server": True,
        "body": body.enabled,
        "visualizer": settings["visualizer"],
        "monitor": settings["status"] or settings["picture"],
    }
    return [kind for kind in wanted if wanted[kind]]


def _has_driver(settings: Values) -> bool:
    driver = DriverSettings.pick(settings)
    driver.check_source()
    if driver.enabled:
        driver.check_tags(settings["tags"])
    return driver.enabled


def _recording(settings: Values, anchors: Anchors | None) -> dict[str, Any]:
    if not (path := settings["recording"]):
        raise InputError("there is nothing to replay: set recording to a CSV log or a bag")
    anchors, log = read_recording(path, anchors, LogSettings.pick(settings), settings["origin"])
    with naming(path):
        _check_anchors(settings, anchors)
    truth = settings["truth"] and read_track(settings["truth"], settings["height"], anchors.origin)
    return {"anchors": anchors, "log": log, "truth": truth or None}


def _sped_up(values: Values) -> dict[str, float]:
    """The protocol's times for a fast replay.

    A full deadline would span seconds of the recording, and so merge its poses. Delays grow with
    the speed, and would look like clocks that differ.
    """
    protocol, speed = ProtocolSettings.pick(values), values["speed"]
    if speed <= 1:
        return {}
    return {
        "deadline": max(protocol.deadline / speed, min(protocol.deadline, _SHORTEST_DEADLINE)),
        "clock_tolerance": max(protocol.clock_tolerance, SLACK * speed),
    }
