"""The node of one anchor: the only reader of its ranges."""

import math
import secrets
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

from sensor_msgs.msg import Range
from std_msgs.msg import Float64MultiArray

from fsmdm_ros.core.ids import range_topic
from fsmdm_ros.core.protocol.messages import LocalMessage
from fsmdm_ros.core.protocol.sensor import Sensor
from fsmdm_ros.files.config import anchor_fields
from fsmdm_ros.nodes.plumbing import wire
from fsmdm_ros.nodes.plumbing.backlog import backlog
from fsmdm_ros.nodes.plumbing.base import BaseNode, best_effort
from fsmdm_ros.nodes.plumbing.cdr import unpack_range
from fsmdm_ros.nodes.plumbing.group import Broadcasts, Deadlines, SensorGroup
from fsmdm_ros.nodes.plumbing.settings import SensorSettings, TagSettings, sensor_name
from fsmdm_ros.nodes.start.hosting import run_node

_RANGE_QUEUE = 50  # enough for a replay at many times real time


class SensorNode(BaseNode):
    def __init__(
        self,
        name: str,
        values: Mapping[str, Any] | None = None,
        *,
        group: SensorGroup | None = None,
        **options: Any,
    ) -> None:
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
        for tag in tags:
            topic, on_range = range_topic(anchor.anchor_id, tag), partial(self._on_range, tag)
            self.subscribe(Range, topic, on_range, best_effort(_RANGE_QUEUE), lambda: 1, raw=True)
        # A visible node has a subscription of its own, as whoever looks at the graph expects.
        self._broadcasts = group.broadcasts if group and name.startswith("_") else Broadcasts(self)
        self._deadlines = group.deadlines if group else Deadlines(self)
        self._broadcasts.add(self._sensor, self._send)

    def _on_range(self, tag: str, packed: bytes) -> None:
        stamp, low, high, distance = unpack_range(packed)
        stamp, sensor = stamp or self.now(), self._sensor
        if backlog.skips((sensor, tag), stamp):
            return
        idle, deadline = sensor.idle, sensor.deadline
        if message := sensor.on_range(tag, stamp, distance, time.monotonic(), low, high):
            self._send(message)
        if idle and not sensor.idle:
            self._broadcasts.add(sensor, self._send)
        if deadline != sensor.deadline < math.inf:
            self._deadlines.add(sensor, self._send)

    def _send(self, message: LocalMessage) -> None:
        self._publisher.publish(wire.encode_local(message))


def main() -> int:
    return run_node(SensorNode, lambda values: sensor_name(values.get("anchor_id", "")))


if __name__ == "__main__":
    raise SystemExit(main())
