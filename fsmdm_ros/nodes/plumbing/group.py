"""What a sensor waits for besides its ranges. The sensors of one process can share it."""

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

_decode_once = lru_cache(maxsize=1)(wire.decode_global)  # for all the sensors in a process


class Broadcasts:
    """One subscription to the server. Merely receiving a round costs about as much as taking part
    in it, so it exists only while a sensor listens.
    """

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._listening: dict[Sensor, Send] = {}
        self._subscription: Any = None

    def add(self, sensor: Sensor, send: Send) -> None:
        """It listens until it is idle."""
        self._listening[sensor] = send
        if self._subscription is None:
            # Depth 1: sensors that fall behind skip to the newest round.
            self._subscription = self._node.subscribe(
                Float64MultiArray, wire.GLOBAL_TOPIC, self._on_global, best_effort(1), raw=True
            )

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


class Deadlines:
    """One timer, for the sensors that hold a range back until other tags' ranges have come."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._lingering: dict[Sensor, Send] = {}
        self._alarm: Alarm | None = None

    def add(self, sensor: Sensor, send: Send) -> None:
        self._lingering[sensor] = send
        self._alarm = self._alarm or Alarm(self._node, self._on_alarm)
        self._alarm.no_later_than(sensor.deadline)

    def _on_alarm(self) -> None:
        now, lingering, self._lingering = time.monotonic(), self._lingering, {}
        for sensor, send in lingering.items():
            if now >= sensor.deadline and (message := sensor.flush(now)):
                send(message)
            if sensor.deadline < math.inf:
                self.add(sensor, send)


class SensorGroup:
    def __init__(self, host: BaseNode) -> None:
        self.broadcasts, self.deadlines = Broadcasts(host), Deadlines(host)
