"""The node of one anchor: the only reader of its ranges."""

import secrets
import time
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

from sensor_msgs.msg import Range
from std_msgs.msg import Float64MultiArray

from fsmdm_ros.core.ids import range_topic
from fsmdm_ros.core.protocol.messages import LocalMessage
from fsmdm_ros.core.protocol.sensor import Sensor
from fsmdm_ros.files.config import anchor_fields
from fsmdm_ros.nodes.plumbing import wire
from fsmdm_ros.nodes.plumbing.alarm import Alarm
from fsmdm_ros.nodes.plumbing.backlog import backlog
from fsmdm_ros.nodes.plumbing.base import BaseNode, best_effort
from fsmdm_ros.nodes.plumbing.cdr import unpack_range
from fsmdm_ros.nodes.plumbing.settings import SensorSettings, TagSettings, sensor_name
from fsmdm_ros.nodes.start.hosting import run_node

_RANGE_QUEUE = 50  # enough for a replay at many times real time

_decode_once = lru_cache(maxsize=1)(wire.decode_global)  # for all the sensors in a process


class SensorNode(BaseNode):
    def __init__(self, name: str, values: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(name, values, **options)
        if "anchors" in self.values and (anchors := self.declare_anchors()):
            self.values = (
                anchor_fields(anchors).get(self.values.get("anchor_id", ""), {}) | self.values
            )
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
            topic, on_range = range_topic(anchor.anchor_id, tag), partial(self._on_range, tag)
            self.subscribe(Range, topic, on_range, best_effort(_RANGE_QUEUE), lambda: 1, raw=True)
        self._listen()

    def _listen(self) -> None:
        # Depth 1: a sensor that falls behind skips to the newest round.
        self._subscription = self.subscribe(
            Float64MultiArray, wire.GLOBAL_TOPIC, self._on_global, best_effort(1), raw=True
        )

    def _on_range(self, tag: str, packed: bytes) -> None:
        now = time.monotonic()
        stamp, low, high, distance = unpack_range(packed)
        stamp, sensor = stamp or self.now(), self._sensor
        if backlog.skips((sensor, tag), stamp):
            return
        due, message = sensor.deadline, sensor.on_range(tag, stamp, distance, now, low, high)
        if message or sensor.deadline != due:
            self._send(message)
        if self._subscription is None and not sensor.idle:
            self._listen()

    def _on_global(self, packed: bytes) -> None:
        now = time.monotonic()
        try:
            message = _decode_once(packed)
        except wire.WireError as error:
            self.warn("wire", f"ignoring a server that {error}")
            return
        if reply := self._sensor.on_global(message, now):
            self._publisher.publish(wire.encode_local(reply))
        # Merely receiving a round costs about as much as taking part in it.
        if self._sensor.idle and self._subscription is not None:
            self.destroy_subscription(self._subscription)
            self._subscription = None

    def _on_alarm(self) -> None:
        now = time.monotonic()
        self._send(self._sensor.flush(now) if now >= self._sensor.deadline else None)

    def _send(self, message: LocalMessage | None) -> None:
        if message:
            self._publisher.publish(wire.encode_local(message))
            if self._alarm:
                self._alarm.cancel()
        if self._alarm:
            self._alarm.no_later_than(self._sensor.deadline)


def main() -> int:
    return run_node(SensorNode, lambda values: sensor_name(values.get("anchor_id", "")))


if __name__ == "__main__":
    raise SystemExit(main())
