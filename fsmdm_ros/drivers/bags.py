"""Ranges from ROS 1 and ROS 2 bags, through `rosbags` and the same intake as a live driver's."""

import logging
import os
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_YAML_BYTES
from fsmdm_ros.core.records import Anchors, RangeLog
from fsmdm_ros.drivers.intake import Intake
from fsmdm_ros.drivers.presets import ARRIVAL, DriverSettings
from fsmdm_ros.files.text import open_text

_INDEX = "metadata.yaml"

_log = logging.getLogger(__name__)


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".bag", ".db3", ".mcap") or path.name == _INDEX


def read_bag(
    path: Path,
    anchors: Anchors,
    settings: DriverSettings,
    message_path: str | None,
    dropped: Counter[str],
) -> RangeLog:
    """With no driver in `settings`, read this package's own range topics."""
    if not settings.enabled:
        tag = "tag_{tag}/" if settings.tag else ""
        settings = replace(settings, driver_topic=f"/fsmdm/{tag}anchor_{{anchor}}/range")
    intake = Intake(settings, anchors)
    values = array("d")
    for topic, message, arrival in _messages(path, settings, message_path):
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


def _messages(
    path: Path, settings: DriverSettings, message_path: str | None
) -> Iterator[tuple[str, Any, float]]:
    """Topic, message and the time of recording, for the driver's topics."""
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise InputError(f"reading {path} needs rosbags: pip install rosbags") from None
    if not path.exists():
        raise InputError(f"cannot read {path}: no such file or folder; check the path")
    if path.name == _INDEX:
        raise InputError(f"{path} is only a bag's index: give its folder")
    if path.is_dir() and not (path / _INDEX).is_file():
        raise InputError(f"{path} has no {_INDEX}: give a CSV, .db3, .mcap or .bag file")
    try:
        # Only bags from Humble and before lack the definitions of their messages.
        with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
            connections = _driver_connections(path, reader.connections, settings)
            for connection in connections:
                _define(reader.typestore, connection.msgtype, path, message_path)
            for connection, nanoseconds, data in reader.messages(connections):
                message = reader.deserialize(data, connection.msgtype)
                yield connection.topic, message, nanoseconds / 1e9
    except InputError:
        raise
    except Exception as error:  # rosbags passes on whatever a damaged file sets off in its parsers
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"cannot read the bag {path} ({detail}): if recording was cut short, reindex it"
        ) from None


def _driver_connections(path: Path, connections: list[Any], settings: DriverSettings) -> list[Any]:
    topics = settings.topics()
    chosen = [
        each
        for each in connections
        if topics.match(each.topic) is not None and settings.takes_type(each.msgtype)
    ]
    if not chosen:
        held = sorted({f"{each.topic} ({each.msgtype})" for each in connections})
        listed = ", ".join(held[:12]) + (", ..." if len(held) > 12 else "")
        wanted = " of ".join(filter(None, (topics.text, settings.driver_type)))
        raise InputError(
            f"{path} has no topic {wanted}: set --driver or --driver-topic for one of "
            f"its topics: {listed or 'none'}"
        )
    return chosen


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
    with open_text(found, MAX_YAML_BYTES) as file:
        typestore.register(get_types_from_msg(file.read(), name))
    for _, field in typestore.fielddefs[name][1]:
        kind, detail = field[1][0] if field[0].name in ("ARRAY", "SEQUENCE") else field
        if kind.name == "NAME":
            _define(typestore, detail, bag, message_path)
