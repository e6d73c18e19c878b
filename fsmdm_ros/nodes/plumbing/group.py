"""Sensors that share a subscription to the server's broadcasts, and a timer."""

import math
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from std_msgs.msg import Float64MultiArray

from fsmdm_ros.core.protocol.messages import LocalMessage
from fsmdm_ros.core.protocol.sensor import Sensor
from fsmdm_ros.nodes.plumbing import wire
from fsmdm_ros.nodes.plumbing.alarm import Alarm
from fsmdm_ros.nodes.plumbing.base import BaseNode, best_effort

Send = Callable[[LocalMessage], None]

_decode_once = lru_cache(maxsize=1)(wire.decode_global)  # for all the groups in a process


class SensorGroup:
    """A sensor is a group of its own, unless its process has very many. Merely receiving a round
    costs about as much as taking part in it, so a group subscribes only while one of them listens.
    """

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._listening: dict[Sensor, Send] = {}
        self._lingering: dict[Sensor, Send] = {}  # they hold a range until their deadline
        self._subscription: Any = None
        self._alarm: Alarm | None = None

    def update(self, sensor: Sensor, send: Send) -> None:
        """Call at the start, and whenever a range has woken `sensor` or moved its deadline."""
        if not sensor.idle:
            self._listening[sensor] = send
            if self._subscription is None:
                # Depth 1: sensors that fall behind skip to the newest round.
                self._subscription = self._node.subscribe(
                    Float64MultiArray, wire.GLOBAL_TOPIC, self._on_global, best_effort(1), raw=True
                )
        if sensor.deadline < math.inf:
            self._lingering[sensor] = send
            self._alarm = self._alarm or Alarm(self._node, self._on_alarm)
            self._alarm.no_later_than(sensor.deadline)
        elif self._lingering.pop(sensor, None) and self._alarm and not self._lingering:
            self._alarm.cancel()

    def _on_global(self, packed: bytes) -> None:
        now = time.monotonic()
        try:
            message = _decode_once(packed)
        except wire.WireError as error:
            self._node.warn("wire", f"ignoring a server that {error}")
            return
        for sensor, send in list(self._listening.items()):
            if reply := sensor.on_global(message, now):
                send(reply)
            if sensor.idle:
                del self._listening[sensor]
        if not self._listening and self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def _on_alarm(self) -> None:
        now = time.monotonic()
        for sensor, send in list(self._lingering.items()):
            if now >= sensor.deadline and (message := sensor.flush(now)):
                send(message)
            self.update(sensor, send)
