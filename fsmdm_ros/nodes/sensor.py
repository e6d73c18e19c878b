"""The node of one anchor: the only reader of its ranges."""

import functools
import secrets
import time
from collections.abc import Mapping
from typing import Any

from sensor_msgs.msg import Range
from std_msgs.msg import Float64MultiArray

from fsmdm_ros.core.ids import range_topic
from fsmdm_ros.core.messages import LocalMessage
from fsmdm_ros.core.sensor import IDLE_AFTER, Sensor
from fsmdm_ros.nodes import wire
from fsmdm_ros.nodes.alarm import Alarm
from fsmdm_ros.nodes.base import BaseNode, best_effort, to_seconds
from fsmdm_ros.nodes.settings import SensorSettings, TagSettings

_RANGE_QUEUE = 50  # enough for a replay at many times real time


class SensorNode(BaseNode):
    def __init__(self, name: str, values: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(name, values, **options)
        anchor = self.declare_settings(SensorSettings)
        tags = self.declare_settings(TagSettings).ids
        self._sensor = Sensor(
            anchor.anchor_id,
            (anchor.x, anchor.y, anchor.z),
            incarnation=1 + secrets.randbits(wire.TOKEN_BITS),
            offset=anchor.offset,
            scale=anchor.scale,
            tags=tags,
        )
        self._publisher = self.create_publisher(Float64MultiArray, wire.LOCAL_TOPIC, best_effort())
        self._alarm = Alarm(self, self._on_alarm) if len(tags) > 1 else None
        for tag in tags:
            topic = range_topic(anchor.anchor_id, tag)
            self.subscribe(
                Range, topic, functools.partial(self._on_range, tag), best_effort(_RANGE_QUEUE)
            )
        self._listen()

    def _listen(self) -> None:
        self._listening_since = time.monotonic()
        # Depth 1: a sensor that falls behind skips to the newest round.
        self._subscription = self.subscribe(
            Float64MultiArray, wire.GLOBAL_TOPIC, self._on_global, best_effort(1)
        )

    def _on_range(self, tag: str, reading: Range) -> None:
        now = time.monotonic()
        stamp = to_seconds(reading.header.stamp) or self.now()
        limits = reading.min_range, reading.max_range
        self._send(self._sensor.on_range(tag, stamp, reading.range, now, limits))
        if self._subscription is None and not self._sensor.idle(now):
            self._listen()

    def _on_global(self, packed: Float64MultiArray) -> None:
        now = time.monotonic()
        if self._sensor.idle(now) and now - self._listening_since > IDLE_AFTER:
            # Merely receiving a round costs as much as answering it.
            if self._subscription is not None:
                self.destroy_subscription(self._subscription)
                self._subscription = None
            return
        try:
            message = wire.decode_global(packed)
        except wire.WireError as error:
            self.warn("wire", f"ignoring a server that {error}")
            return
        self._send(self._sensor.on_global(message, now))

    def _on_alarm(self) -> None:
        now = time.monotonic()
        due = self._sensor.deadline is not None and now >= self._sensor.deadline
        self._send(self._sensor.flush(now) if due else None)

    def _send(self, message: LocalMessage | None) -> None:
        if message:
            self._publisher.publish(wire.encode_local(message))
        if self._alarm and self._sensor.deadline is not None:
            self._alarm.no_later_than(self._sensor.deadline)
