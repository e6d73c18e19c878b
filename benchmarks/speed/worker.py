"""The process behind a `Rig`. With an anchor's row as well, it is that isolated sensor."""

import collections
import json
import select
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Range
from std_msgs.msg import Float64MultiArray

from benchmarks.speed import echo
from benchmarks.speed.rig import Setup
from fsmdm_ros.core.ids import range_topic, tag_topic
from fsmdm_ros.nodes.plumbing.backlog import backlog
from fsmdm_ros.nodes.plumbing.base import BaseNode, best_effort, reliable
from fsmdm_ros.nodes.plumbing.cdr import pack_range
from fsmdm_ros.nodes.plumbing.settings import VISIBLE_SENSORS, sensor_name
from fsmdm_ros.nodes.start.executors import make_executor
from fsmdm_ros.sim.stream import SceneSettings, Simulation, draw_anchors

_NAMESPACE = "speed"
_PATIENCE = 0.25  # s after which a fix is given up on


class Radios(BaseNode):
    """The default simulation's ranges, serialized ahead so that they cost as little as can be."""

    def __init__(self, setup: Setup) -> None:
        super().__init__("radios", namespace=_NAMESPACE)
        self._simulation = Simulation(SceneSettings(anchor_count=setup.anchors), tags=setup.tags)
        self._in_range, self._time, self.poses = setup.in_range, 0.0, 0
        self._bursts: collections.deque[list[bytes]] = collections.deque()
        self._outlets = [
            self.create_publisher(Range, range_topic(name, tag), reliable())
            for tag in setup.tag_ids
            for name in self._simulation.anchors.ids[: setup.in_range]
        ]
        for tag in setup.tag_ids:
            self.create_subscription(
                PoseStamped, tag_topic(tag, "pose"), self._count, reliable(100), raw=True
            )

    def heard(self) -> bool:
        return all(outlet.get_subscription_count() for outlet in self._outlets)

    def prepare(self, count: int, rate: float) -> None:
        for _ in range(count):
            self._time += 1 / rate
            readings = self._simulation.sample(self._time).ranges[:, : self._in_range].flat
            self._bursts.append([pack_range(1e9 + self._time, "", each) for each in readings])

    def fire(self) -> None:
        for outlet, packed in zip(self._outlets, self._bursts.popleft(), strict=True):
            outlet.publish(packed)

    def _count(self, _: bytes) -> None:
        self.poses += 1


def make_sensor(setup: Setup, row: int, group: Any = None) -> BaseNode:
    name, options = str(row + 1), {"namespace": _NAMESPACE, "light": not setup.isolated}
    node = sensor_name(name, hidden=not setup.isolated and setup.anchors > VISIBLE_SENSORS)
    if setup.system == "ping-pong":
        return echo.PongSensor(name, **options)
    if setup.system == "echo":
        in_range = row < setup.in_range
        return echo.EchoSensor(node, name, setup.tag_ids, in_range, setup.profile, **options)
    from fsmdm_ros.nodes.sensor import SensorNode  # not at the top: it is no part of the echo

    x, y, z = draw_anchors(SceneSettings(anchor_count=setup.anchors)).positions[row].tolist()
    values = {"anchor_id": name, "x": x, "y": y, "z": z, "tags": list(filter(None, setup.tag_ids))}
    return SensorNode(node, values, group=group, **options)


def make_group(setup: Setup, host: BaseNode) -> Any:
    """As in the localizer."""
    if setup.system != "product":
        return None
    from fsmdm_ros.nodes.plumbing.group import SensorGroup

    return SensorGroup(host)


def make_server_side(setup: Setup) -> list[Any]:
    """The node that starts rounds comes first."""
    if setup.system == "ping-pong":
        return [echo.PingServer(setup.anchors, namespace=_NAMESPACE)]
    if setup.system == "echo":
        return [
            Radios(setup),
            echo.EchoServer(setup.in_range, setup.tag_ids, setup.profile, namespace=_NAMESPACE),
        ]
    from fsmdm_ros.nodes.server import ServerNode

    values = {"tags": list(filter(None, setup.tag_ids)), "profile": setup.profile}
    return [Radios(setup), ServerNode("server", values, namespace=_NAMESPACE)]


class Bench:
    def __init__(self, setup: Setup) -> None:
        self._tags, nodes = setup.tags, make_server_side(setup)
        if not setup.isolated:
            group = make_group(setup, nodes[-1])
            nodes += [make_sensor(setup, row, group) for row in range(setup.anchors)]
        self._source, self._executor = nodes[0], make_executor(nodes, setup.executor)

    def connect(self) -> None:
        if not self._spin(120, self._source.heard):
            raise RuntimeError("the sensors were not discovered")
        self._spin(1)

    def flat_out(self, count: int) -> dict[str, float]:
        """Start each round as soon as the last is over. The stamps are 0.1 s apart."""
        self._source.prepare(count, 10)
        poses, start = self._source.poses, time.perf_counter()
        for _ in range(count):
            self._round(_PATIENCE)
        return {
            "fixes": (self._source.poses - poses) / self._tags,
            "seconds": time.perf_counter() - start,
        }

    def paced(self, count: int, rate: float) -> dict[str, Any]:
        """Send ranges in real time, whether or not the nodes keep up."""
        self._source.prepare(count, rate)
        poses, start, cpu = self._source.poses, time.perf_counter(), time.process_time()
        latencies = []
        for tick in range(1, count + 1):
            latencies.append(self._round(start + tick / rate - time.perf_counter()))
            self._spin(start + tick / rate - time.perf_counter())
        self._spin(0.02, lambda: self._source.poses - poses >= count * self._tags)
        return {
            "fixes": (self._source.poses - poses) / self._tags,
            "seconds": time.perf_counter() - start,
            "cpu": time.process_time() - cpu,
            "latencies": latencies,
        }

    def traffic(self, count: int) -> dict[str, list[int]]:
        """The size of every consensus message of `count` fixes."""
        sizes: dict[str, list[int]] = {echo.LOCAL: [], echo.GLOBAL: []}
        taps = [
            self._source.create_subscription(
                Float64MultiArray,
                topic,
                lambda raw, into=into: into.append(len(raw)),
                best_effort(2000),
                raw=True,
            )
            for topic, into in sizes.items()
        ]
        self.paced(5, 10)
        for into in sizes.values():
            into.clear()
        self.paced(count, 10)
        for tap in taps:
            self._source.destroy_subscription(tap)
        return sizes

    def _round(self, patience: float) -> float:
        """Seconds from the last range to the last pose, or to when patience ran out."""
        goal, deadline = self._source.poses + self._tags, time.perf_counter() + patience
        self._source.fire()
        start = time.perf_counter()
        self._spin(deadline - start, lambda: self._source.poses >= goal)
        return time.perf_counter() - start

    def _spin(self, seconds: float, done: Callable[[], bool] = bool) -> bool:
        end = time.perf_counter() + seconds
        while not done():
            if (left := end - time.perf_counter()) <= 0:
                return False
            backlog.probe(self._executor)
            # The basic executor starts over whenever the timeout differs from the last one.
            self._executor.spin_once(timeout_sec=0.002 if backlog.flooded else min(left, 0.05))
        return True


def serve(setup: Setup) -> None:
    with ExitStack() as cleanup:
        for row in range(setup.anchors if setup.isolated else 0):
            command = [sys.executable, "-m", __spec__.name, sys.argv[1], str(row)]
            child = cleanup.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE))
            cleanup.callback(child.stdin.close)
        bench = Bench(setup)
        for line in sys.stdin:
            method, *arguments = json.loads(line)
            print(json.dumps(getattr(bench, method)(*arguments)), flush=True)


def run_sensor(setup: Setup, row: int) -> None:
    executor = make_executor([make_sensor(setup, row)], setup.executor)
    while not select.select([sys.stdin], [], [], 0)[0]:
        end = time.monotonic() + 0.2
        while time.monotonic() < end:
            executor.spin_once(timeout_sec=0.2)


if __name__ == "__main__":
    # The stamps run ahead of the clock here, which the server would point out.
    rclpy.init(
        args=["--ros-args", "--log-level", "error"], signal_handler_options=SignalHandlerOptions.NO
    )
    setup = Setup(**json.loads(sys.argv[1]))
    run_sensor(setup, int(sys.argv[2])) if sys.argv[2:] else serve(setup)
    rclpy.shutdown()
