"""Where the adapter's ranges come from: a driver's topics, or a radio's serial port."""

import importlib
import math
import time
from collections.abc import Callable
from functools import partial

from rclpy.serialization import deserialize_message

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.drivers.devices.radio import Radio
from fsmdm_ros.drivers.intake import Intake, Reading
from fsmdm_ros.drivers.presets import DriverSettings
from fsmdm_ros.nodes.plumbing.backlog import backlog
from fsmdm_ros.nodes.plumbing.base import BaseNode, best_effort

REMINDER_PERIOD = 60.0  # s between two logs of one doubt
_DISCOVERY_PERIOD = 0.5  # s
_QUEUE = 200  # drivers with one range a message send them in bursts
_POLL_PERIOD = 0.02  # s; a stamp is late by up to this, but each poll costs the executor a wake-up

Deliver = Callable[[list[Reading]], None]


class TopicSource:
    def __init__(
        self, node: BaseNode, settings: DriverSettings, intake: Intake, deliver: Deliver
    ) -> None:
        self._node, self._settings, self._intake, self._deliver = node, settings, intake, deliver
        self._topics = settings.topics()
        self.name = self._topics.text
        self._heard: set[str] = set()
        self._cycle = 1  # how many messages it takes a topic to give each of its ranges once
        self.fault: str | None = None  # lasts until ranges get through
        if settings.driver_type:
            kind = _message_class(settings.driver_type)
            if not self._topics.holds:
                self._listen(self.name, kind)
        self._discover()
        node.every(_DISCOVERY_PERIOD, self._discover)

    def figures(self) -> dict[str, int]:
        return {"topics": len(self._heard)}

    def why_silent(self) -> str | None:
        topics = dict(self._node.get_topic_names_and_types())
        others = {topic for topic in topics if self._topics.match(topic) is None}
        if not any(map(self._node.count_publishers, topics.keys() - others)):
            ending = "/" + self.name.rpartition("/")[2]
            similar = sorted(t for t in others if t.endswith(ending) and "/anchor_" not in t)
            hint = f" (did you mean {similar[0]}?)" if similar else ""
            return f"nothing publishes {self.name}{hint}: start it, or set driver_topic"
        cause = self._intake.stream and self._intake.stream.why_no_ranges(None)
        return f"{self.name} {cause}" if cause else None

    def close(self) -> None:
        """The subscriptions end with the node."""

    def _discover(self) -> None:
        """Subscribe to the driver's topics as they appear: their names tell ids, and types."""
        for topic, types in self._node.get_topic_names_and_types():
            if topic in self._heard or self._topics.match(topic) is None:
                continue
            fitting = [name for name in types if self._settings.takes_type(name)]
            try:
                if len(fitting) != 1:
                    raise InputError(f"{topic} carries {' and '.join(types)}: set driver_type")
                self._listen(topic, _message_class(fitting[0]))
            except InputError as error:
                self._fail(str(error))

    def _listen(self, topic: str, kind: type) -> None:
        self._heard.add(topic)
        take = partial(self._take, topic, kind)
        self._node.subscribe(kind, topic, take, best_effort(_QUEUE), lambda: self._cycle, raw=True)

    def _take(self, topic: str, kind: type, packed: bytes) -> None:
        if backlog.skips(topic, time.monotonic(), self._cycle):
            return
        try:
            readings = self._intake.take(topic, deserialize_message(packed, kind), self._node.now())
            self._deliver(readings)
            if readings:
                self._cycle = math.ceil(self._intake.pairs / len(readings) / len(self._heard))
        except InputError as error:
            self._fail(f"{topic}: {error}")

    def _fail(self, fault: str) -> None:
        self.fault = fault
        self._node.warn("fields", fault, period=REMINDER_PERIOD)


class PortSource:
    def __init__(
        self, node: BaseNode, settings: DriverSettings, intake: Intake, deliver: Deliver
    ) -> None:
        assert settings.serial_port and intake.stream
        self._node, self._intake, self._deliver = node, intake, deliver
        self._radio = Radio(settings.serial_port, settings.baud, intake.stream)
        self.name = settings.serial_port
        self.fault: str | None = None
        self._news = ""
        node.every(_POLL_PERIOD, self._poll)

    def figures(self) -> dict[str, int]:
        return {"baud": self._radio.port.baud}

    def why_silent(self) -> str | None:
        return self._radio.why_no_ranges(time.monotonic())

    def close(self) -> None:
        self._radio.port.close()

    def _poll(self) -> None:
        for record, stamp in self._radio.poll(self._node.now(), time.monotonic()):
            self._deliver(self._intake.take_record(record, stamp))
        port = self._radio.port
        self.fault = port.problem
        news = port.problem or f"reading {port.path} at {port.baud} baud"
        if news != self._news:
            self._news = news
            if port.problem:
                self._node.get_logger().warning(news)
            else:
                self._node.get_logger().info(news)


def _message_class(name: str) -> type:
    package, *_, kind = name.split("/")
    try:
        found: type = getattr(importlib.import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError):
        raise InputError(f"cannot load the type {name}: source the driver's workspace") from None
    return found
