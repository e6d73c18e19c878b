"""One host's radios, as a process. Each line on stdin changes them; its end stops them.

Every host runs the same seeded simulation on the same clock, and publishes only its own anchors.
"""

import json
import select
import sys
import time
from dataclasses import dataclass, field
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Range
from std_msgs.msg import Float64MultiArray

from benchmarks.faults.lies import Liar
from fsmdm_ros.core.ids import range_topic
from fsmdm_ros.nodes.plumbing import wire
from fsmdm_ros.nodes.plumbing.base import BaseNode, best_effort, reliable, to_stamp
from fsmdm_ros.nodes.start.executors import make_executor
from fsmdm_ros.sim.stream import Simulation


@dataclass
class Orders:
    began: float = 0.0  # the stamp of the simulation's time 0
    anchors: list[str] = field(default_factory=list)  # that have a range
    every: int = 1  # they have it at one epoch in this many
    skew: float = 0.0  # s by which this host's clock is ahead
    lies: dict[str, str] = field(default_factory=dict)  # by anchor; these bring their own sensor


class Radios(BaseNode):
    def __init__(self, name: str) -> None:
        super().__init__(name, namespace="fsmdm", light=True)
        self.simulation, self._orders = Simulation(), Orders()
        self._outlets: dict[str, Any] = {}
        self._liars: dict[str, Liar] = {}
        self._local: Any = None

    def obey(self, orders: Orders) -> None:
        self._orders, layout = orders, self.simulation.anchors
        for name in set(orders.anchors) - self._outlets.keys():
            self._outlets[name] = self.create_publisher(Range, range_topic(name), reliable())
        self._liars = {
            name: Liar(lie, name, layout.positions[layout.ids.index(name)])
            for name, lie in orders.lies.items()
        }
        if self._liars and self._local is None:
            kind = Float64MultiArray
            self._local = self.create_publisher(kind, wire.LOCAL_TOPIC, best_effort())
            self.subscribe(kind, wire.GLOBAL_TOPIC, self._on_global, best_effort(1), raw=True)

    def measure(self, tick: int) -> None:
        orders, moment = self._orders, tick / self.simulation.scene.rate
        epoch, stamp = self.simulation.sample(moment - orders.began), moment + orders.skew
        for name in orders.anchors if tick % orders.every == 0 else ():
            message = Range(range=epoch.ranges[0, self.simulation.anchors.ids.index(name)].item())
            message.header.stamp = to_stamp(stamp)
            self._outlets[name].publish(message)
        for liar in self._liars.values():
            for packed in liar.on_range(stamp, epoch.positions[0], time.monotonic()):
                self._local.publish(packed)

    def _on_global(self, message: bytes) -> None:
        for liar in self._liars.values():
            for packed in liar.on_global(message, time.monotonic()):
                self._local.publish(packed)


def main() -> None:
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    radios = Radios(f"radios_{sys.argv[1]}")
    executor, rate = make_executor([radios]), radios.simulation.scene.rate
    while True:
        tick = int(time.time() * rate) + 1
        while (wait := tick / rate - time.time()) > 0:
            executor.spin_once(timeout_sec=wait)
        radios.measure(tick)
        while select.select([sys.stdin], [], [], 0)[0]:
            if not (line := sys.stdin.buffer.raw.readline()):
                return
            radios.obey(Orders(**json.loads(line)))


if __name__ == "__main__":
    main()
