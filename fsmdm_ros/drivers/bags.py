"""Ranges and odometry from ROS 1 and ROS 2 bags. Ranges pass the same intake as live ones."""

import importlib.util
import logging
import os
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_YAML_BYTES
from fsmdm_ros.core.progress import steps
from fsmdm_ros.core.records import Anchors, Array, RangeLog
from fsmdm_ros.drivers.intake import Intake
from fsmdm_ros.drivers.presets import ARRIVAL, DriverSettings
from fsmdm_ros.drivers.rosbag2 import INDEX, Record, Topic, is_storage, read_records, starts_with
from fsmdm_ros.files.text import read_source

_ODOMETRY = "nav_msgs/msg/Odometry"
_IDL_BREAK = re.compile(r"={80}\nIDL: .*\n")

_log = logging.getLogger(__name__)


def is_bag(path: Path) -> bool:
    if path.is_file():
        return path.name == INDEX or _is_ros1(path) or is_storage(path)
    return path.is_dir()


def read_bag(
    path: Path,
    anchors: Anchors,
    settings: DriverSettings,
    message_path: str | None,
    dropped: Counter[str],
) -> RangeLog:
    """With no driver in `settings`, read this package's own range topics."""
    if settings.driver_topic is None:
        tag = "tag_{tag}/" if settings.tag else ""
        settings = DriverSettings(
            driver_topic=f"/fsmdm/{tag}anchor_{{anchor}}/range",
            tag=settings.tag,
            stamp_field=settings.stamp_field,
            range_unit=settings.range_unit,
        )
    topics = settings.topics()

    def wanted(topic: Topic) -> bool:
        return topics.match(topic.name) is not None and settings.takes_type(topic.type)

    lack = " of ".join(filter(None, (topics.text, settings.driver_type)))
    lack += ": set --driver or --driver-topic"
    intake = Intake(settings, anchors)
    values = array("d")
    for topic, message, arrival in _messages(path, wanted, lack, message_path):
        try:
            for reading in intake.take(topic, message, arrival):
                values.extend((reading.stamp, reading.anchor, reading.range))
        except InputError as error:
            if not intake.kept:  # the paths are wrong, rather than this one message
                raise InputError(f"{path}, {topic}: {error}") from None
    if intake.tag_doubt():
        heard = [tag for tag in (intake.followed, *intake.other_tags) if tag is not None]
        listed = ", ".join(map(repr, heard))
        raise InputError(f"{path} holds the tags {listed}: choose one with --tag")
    if intake.clock_stepped:
        _log.warning(f"{path}: the driver's stamps jump: consider --stamp-field {ARRIVAL}")
    if not intake.kept and intake.anchor_doubt():
        raise InputError(f"{path}: {intake.anchor_doubt()}; check the anchors file")
    for doubt in filter(None, (intake.clock_doubt(), intake.anchor_doubt())):
        _log.warning(f"{path}: {doubt}")
    dropped.update(intake.dropped)
    times, heard_anchors, ranges = np.array(values).reshape(-1, 3).T
    return RangeLog(times, heard_anchors.astype(int), ranges)


def read_bag_odometry(path: Path, topic: str | None, arrival: bool) -> Array:
    """Rows of the time, x, y and the quaternion. With no `topic`, the bag must have only one."""
    name = topic and "/" + topic.removeprefix("/")

    def wanted(each: Topic) -> bool:
        return each.type == _ODOMETRY and name in (None, "/" + each.name.removeprefix("/"))

    lack = f"{name or ''} of {_ODOMETRY}: set --odom-topic".lstrip()
    values, heard = array("d"), set()
    for source, message, recorded in _messages(path, wanted, lack, None):
        stamp, pose = message.header.stamp, message.pose.pose
        at, turn = pose.position, pose.orientation
        time = 0 if arrival else stamp.sec + stamp.nanosec * 1e-9
        values.extend((time or recorded, at.x, at.y, turn.x, turn.y, turn.z, turn.w))
        heard.add(source)
    if len(heard) > 1:
        listed = ", ".join(sorted(heard))
        raise InputError(f"{path} holds the odometry topics {listed}: choose one with --odom-topic")
    return np.array(values).reshape(-1, 7)


def _messages(
    path: Path, wanted: Callable[[Topic], bool], lack: str, message_path: str | None
) -> Iterator[tuple[str, Any, float]]:
    """Topic, message and the time of recording. Only the wanted topics' types need make sense."""
    if not importlib.util.find_spec("rosbags"):
        raise InputError(f"reading {path} needs rosbags: pip install rosbags")
    ros1 = path.is_file() and _is_ros1(path)
    held: dict[Topic, bool] = {}
    stores: dict[tuple[str, str], Any] = {}
    failures, decoded = Counter[str](), 0
    records = _ros1_records if ros1 else read_records
    try:
        for topic, nanoseconds, data in steps(
            records(path, lambda topic: held.setdefault(topic, wanted(topic))), f"reading {path}"
        ):
            if (key := (topic.type, topic.definition)) not in stores:
                stores[key] = _typestore(topic, path, message_path)
            decode = stores[key].deserialize_ros1 if ros1 else stores[key].deserialize_cdr
            try:
                message = decode(data, topic.type)
            except Exception:  # what it raises depends on where the bytes stop making sense
                failures[topic.type] += 1
                continue
            decoded += 1
            yield topic.name, message, nanoseconds / 1e9
    except InputError:
        raise
    except Exception as error:  # a damaged file can set off anything in the parsers
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        cure = "run rosbag reindex on it" if ros1 else "copy or record it again"
        raise InputError(f"cannot read the bag {path} ({detail}): {cure}") from None
    if failures:
        problem = f"{path}: {failures.total()} messages do not fit {' or '.join(failures)}"
        if failures.total() > decoded:
            raise InputError(f"{problem}: give --message-path the version that was recorded")
        _log.warning(f"{problem}, and are dropped")
    if not any(held.values()):
        names = sorted({f"{each.name} ({each.type})" for each in held})
        listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
        raise InputError(f"{path} has no topic {lack} for one of its topics: {listed or 'none'}")


def _is_ros1(path: Path) -> bool:
    return starts_with(path, b"#ROSBAG V")


def _ros1_records(path: Path, wanted: Callable[[Topic], bool]) -> Iterator[Record]:
    from rosbags.rosbag1 import Reader

    with Reader(path) as reader:
        topics = {c.id: Topic(c.topic, c.msgtype, c.msgdef.data) for c in reader.connections}
        if chosen := [each for each in reader.connections if wanted(topics[each.id])]:
            for connection, nanoseconds, data in reader.messages(chosen):
                yield topics[connection.id], nanoseconds, data


def _typestore(topic: Topic, bag: Path, message_path: str | None) -> Any:
    from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

    # Only bags from Humble and before lack the definitions of all of their messages.
    store = get_typestore(Stores.EMPTY if topic.definition else Stores.ROS2_HUMBLE)
    types: dict[str, Any] = {}
    if topic.idl:
        for part in filter(str.strip, _IDL_BREAK.split(topic.definition)):
            types |= get_types_from_idl(part)
    elif topic.definition:
        types = get_types_from_msg(topic.definition, topic.type)
    store.register(types)
    _define(store, topic.type, bag, message_path)
    return store


def _define(typestore: Any, name: str, bag: Path, message_path: str | None) -> None:
    """Teach `typestore` a type that the bag does not define, from the package's .msg files."""
    from rosbags.typesys import get_types_from_msg

    if name in typestore.fielddefs:
        return
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    files = [Path(prefix, "share", f"{name}.msg") for prefix in prefixes]
    if message_path:
        folder = Path(message_path)
        files[:0] = [
            *sorted(folder.glob(f"**/{name}.msg")),
            *folder.glob(f"**/{Path(name).name}.msg"),
        ]
    if not (found := next((file for file in files if file.is_file()), None)):
        raise InputError(
            f"{bag} does not define {name}: source the driver's workspace, "
            "or give --message-path the folder with its .msg files"
        )
    typestore.register(get_types_from_msg(read_source(found, MAX_YAML_BYTES).text().read(), name))
    for _, field in typestore.fielddefs[name][1]:
        kind, detail = field[1][0] if field[0].name in ("ARRAY", "SEQUENCE") else field
        if kind.name == "NAME":
            _define(typestore, detail, bag, message_path)
