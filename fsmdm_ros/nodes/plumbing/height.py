"""A live height, from whichever of the usual message types its topic turns out to carry."""

import math
import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PointStamped
from sensor_msgs.msg import Range
from std_msgs.msg import Float32, Float64

from fsmdm_ros.core.limits import MAX_COORDINATE
from fsmdm_ros.core.protocol.height import LiveHeight
from fsmdm_ros.nodes.plumbing.base import BaseNode, best_effort

_RANGEFINDER, _BAROMETER = 0.05**2, 0.5**2  # m^2, where the message has no variance
_GRACE = 3.0  # s in which the topic may yet be discovered


def _from_range(message: Range) -> tuple[float, float]:
    limits = message.min_range, message.max_range or math.inf
    seen = limits[0] <= message.range <= limits[1]
    variance = getattr(message, "variance", 0.0)  # Humble has none
    return message.range if seen else math.nan, variance if 0 < variance < 1e4 else _RANGEFINDER


_READERS: dict[str, tuple[type, Callable[[Any], tuple[float, float]]]] = {
    "sensor_msgs/msg/Range": (Range, _from_range),
    "std_msgs/msg/Float64": (Float64, lambda message: (message.data, _BAROMETER)),
    "std_msgs/msg/Float32": (Float32, lambda message: (message.data, _BAROMETER)),
    "geometry_msgs/msg/PointStamped": (PointStamped, lambda message: (message.point.z, _BAROMETER)),
}


class HeightInput:
    def __init__(self, node: BaseNode, topic: str, height: LiveHeight) -> None:
        self._node, self._topic, self._height = node, node.resolve_topic_name(topic), height
        self._read: Callable[[Any], tuple[float, float]] | None = None
        self._started = time.monotonic()
        node.every(0.25, self._watch)

    def _watch(self) -> None:
        node, now = self._node, time.monotonic()
        types = [] if self._read else node.get_publishers_info_by_topic(self._topic)
        if types and types[0].topic_type in _READERS:
            kind, self._read = _READERS[types[0].topic_type]
            node.subscribe(kind, self._topic, self._on_message, best_effort(1))
        elif types:
            kinds = ", ".join(name.replace("/msg", "") for name in _READERS)
            node.warn("height", f"{self._topic} carries {types[0].topic_type}: give one of {kinds}")
        elif self._height.at(now) is None and now - self._started > _GRACE:
            text = f"no usable height on {self._topic}: until one comes, the ranges have to give z"
            node.warn("height", text)

    def _on_message(self, message: Any) -> None:
        assert self._read
        reading, variance = self._read(message)
        if abs(reading) < MAX_COORDINATE:
            self._height.add(reading, variance, time.monotonic())
