"""`fsmdm sim` as a separate subscriber sees it, in each process layout and with each executor."""

import itertools
import os
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.jobs import Results, Scope, Section, job
from benchmarks.page import metres, table
from benchmarks.speed.rig import environment
from fsmdm_ros.core.records import Array, Track
from fsmdm_ros.core.scoring import track_errors

SECONDS, RESETS = 20.0, 50
_PATIENCE = 60.0  # s for the nodes to start
LAYOUTS = {"One process": "--no-isolated", "A process for each sensor": "--isolated"}


class Seen(NamedTuple):
    rate: float  # poses a second
    rmse: float
    latency: float  # s from the ranges' stamp to the pose's arrival, p95
    restarts: Array  # s from each call of `reset` to the next pose


def watch(layout: str, executor: str) -> Seen:
    os.environ.update(environment(int(os.environ.get("ROS_DOMAIN_ID") or 77)))
    command = [
        sys.executable,
        "-m",
        "fsmdm_ros",
        "sim",
        "--no-rviz",
        layout,
        "--executor",
        executor,
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as nodes:
        try:
            return _observe()
        finally:
            nodes.terminate()


def _observe() -> Seen:
    import rclpy  # not at the top: the other sections need no ROS
    from geometry_msgs.msg import PoseStamped
    from std_srvs.srv import Trigger

    from fsmdm_ros.nodes.plumbing.base import reliable, to_seconds

    rclpy.init()
    node = rclpy.create_node("observer", namespace="fsmdm")
    rows: dict[str, list[tuple[float, ...]]] = {"pose": [], "ground_truth": []}

    def note(topic: str, message: PoseStamped) -> None:
        at = message.pose.position
        rows[topic].append((time.time(), to_seconds(message.header.stamp), at.x, at.y, at.z))

    def spin(seconds: float, after: float = np.inf) -> None:
        """For `seconds`, or until there is a pose for ranges that came `after`."""
        end = time.time() + seconds
        while time.time() < end and not (rows["pose"] and rows["pose"][-1][1] > after):
            rclpy.spin_once(node, timeout_sec=0.01)

    for topic in rows:
        node.create_subscription(PoseStamped, topic, lambda m, t=topic: note(t, m), reliable(100))
    reset = node.create_client(Trigger, "reset")
    try:
        spin(_PATIENCE, after=0.0)
        spin(SECONDS)
        poses, truths = map(np.array, rows.values())
        restarts = []
        for _ in range(RESETS):
            asked = time.time()
            rclpy.spin_until_future_complete(node, reset.call_async(Trigger.Request()), None, 5.0)
            spin(5.0, after=time.time())
            restarts.append(time.time() - asked)
    finally:
        rclpy.shutdown()
    errors = track_errors(*(Track(each[:, 1], each[:, 2:]) for each in (poses, truths))).vectors
    rmse, latency = np.sqrt(np.mean(errors**2) * 3), np.percentile(poses[:, 0] - poses[:, 1], 95)
    return Seen((len(poses) - 1) / SECONDS, rmse, latency, np.array(restarts))


def _write(results: Results, _: Scope) -> str:
    rows = [
        (
            *setup,
            f"{rate:.1f}",
            metres(rmse),
            f"{1e3 * latency:.0f} ms",
            f"{np.median(restarts):.2f} s, {restarts.max():.2f} s",
        )
        for setup, (rate, rmse, latency, restarts) in results.items()
    ]
    header = (
        "Layout",
        "Executor",
        "Poses a second",
        "RMSE",
        "Latency, p95",
        "From cold: median, longest",
    )
    return table(header, rows)


NODES = Section(
    lambda _: {
        (name, f"`{executor}`"): job(watch, LAYOUTS[name], executor)
        for name, executor in itertools.product(LAYOUTS, ("auto", "basic"))
    },
    _write,
)
