"""A subscriber on the server's host, which notes what a user would see and when."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from fsmdm_ros.core.protocol.messages import key
from fsmdm_ros.core.records import SINGLE_TAG
from fsmdm_ros.nodes.plumbing import wire
from fsmdm_ros.nodes.plumbing.base import BaseNode, best_effort, reliable, to_seconds
from fsmdm_ros.nodes.start.executors import make_executor
from fsmdm_ros.sim.stream import Simulation


@dataclass(frozen=True)
class Window:
    """The poses of a stretch of time. With none, the figures are infinite."""

    start: float
    end: float
    arrivals: np.ndarray
    stamps: np.ndarray
    errors: np.ndarray

    @property
    def rate(self) -> float:
        return len(self.arrivals) / (self.end - self.start)

    @property
    def gap(self) -> float:
        return np.diff([self.start, *self.arrivals, self.end]).max()

    @property
    def rmse(self) -> float:
        return np.sqrt(np.mean(self.errors**2)) if self.rate else math.inf

    @property
    def worst(self) -> float:
        return self.errors.max() if self.rate else math.inf

    def latency(self, percentile: float) -> float:
        return np.percentile(self.arrivals - self.stamps, percentile) if self.rate else math.inf


class Observer(BaseNode):
    def __init__(self) -> None:
        super().__init__("observer", namespace="fsmdm", light=True)
        self.simulation = Simulation()
        self.began = time.time()  # the stamp of the simulation's time 0
        self.poses: list[tuple[float, float, list[float]]] = []  # arrival, stamp, position
        self.statuses: dict[str, DiagnosticStatus] = {}
        self.ever_named: set[str] = set()
        self._reported = 0.0  # the stamp of those statuses
        self._inliers: set[float] = set()
        self._reset = self.create_client(Trigger, "reset")
        self.subscribe(PoseStamped, "pose", self._on_pose, reliable(100))
        self.subscribe(DiagnosticArray, "/diagnostics", self._on_diagnostics, reliable())
        self.subscribe(
            Float64MultiArray, wire.GLOBAL_TOPIC, self._on_global, best_effort(), raw=True
        )
        self._spinner = make_executor([self])

    def until(self, condition: Callable[[], object], patience: float = 10.0) -> float:
        """How many seconds it takes `condition` to hold: infinite past `patience`."""
        start = time.time()
        while not condition():
            if time.time() - start > patience:
                return math.inf
            self._spinner.spin_once(timeout_sec=0.01)
        return time.time() - start

    def wait(self, seconds: float) -> None:
        self.until(lambda: False, seconds)

    def until_pose(self, patience: float = 10.0) -> float:
        count = len(self.poses)
        return self.until(lambda: len(self.poses) > count, patience)

    def until_in_use(self, anchors: list[str], patience: float = 10.0) -> float:
        """Until each of them has been an inlier of a fix."""
        self._inliers.clear()
        return self.until(lambda: self._inliers >= set(map(key, anchors)), patience)

    def connections(self) -> dict[str, float]:
        """By anchor, since when the server has had its reports, by the next diagnostics."""
        asked = time.time()
        self.until(lambda: self._reported > asked)
        return {
            name.removeprefix("anchor "): self._reported - float(pair.value)
            for name, status in self.statuses.items()
            for pair in status.values
            if pair.key == "reporting for (s)"
        }

    def reset_server(self) -> None:
        self.until(self._reset.service_is_ready)
        if self.until(self._reset.call_async(Trigger.Request()).done) == math.inf:
            raise RuntimeError("the server did not answer its reset service")

    def publishers_of(self, topic: str) -> set[bytes]:
        found = self.get_publishers_info_by_topic(f"/fsmdm/{topic}")
        return {bytes(publisher.endpoint_gid) for publisher in found}

    def says(self, name: str) -> str:
        return self.statuses[name].message if name in self.statuses else ""

    def named(self, saying: str = "") -> set[str]:
        """The anchors that diagnostics warn of."""
        return {
            name.removeprefix("anchor ")
            for name, status in self.statuses.items()
            if name.startswith("anchor ") and status.level != status.OK and saying in status.message
        }

    def watch(self, seconds: float) -> Window:
        start = time.time()
        self.wait(seconds)
        return self.since(start)

    def since(self, start: float) -> Window:
        poses = [pose for pose in self.poses if pose[0] >= start]
        truth = [self.simulation.sample(stamp - self.began).positions[0] for _, stamp, _ in poses]
        errors = [math.dist(pose[2], place) for pose, place in zip(poses, truth, strict=True)]
        arrivals, stamps = (np.array([pose[column] for pose in poses]) for column in (0, 1))
        return Window(start, time.time(), arrivals, stamps, np.array(errors))

    def _on_pose(self, pose: PoseStamped) -> None:
        at = pose.pose.position
        self.poses.append((time.time(), to_seconds(pose.header.stamp), [at.x, at.y, at.z]))

    def _on_diagnostics(self, report: DiagnosticArray) -> None:
        if report.status[0].hardware_id == "load":  # any process's, and not the server's report
            return
        self._reported = to_seconds(report.header.stamp)
        self.statuses = {status.hardware_id: status for status in report.status}
        self.ever_named |= self.named()

    def _on_global(self, packed: bytes) -> None:
        self._inliers.update(wire.decode_global(packed).verdicts.get(key(SINGLE_TAG), ()))
