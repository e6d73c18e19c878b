"""A site as its user has it: the real commands, with the radios and a listener in this process."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Range

from benchmarks.speed.rig import environment
from fsmdm_ros.core.ids import range_topic, tag_topic
from fsmdm_ros.core.records import Anchors, Array, Track
from fsmdm_ros.files.anchors import write_anchors
from fsmdm_ros.nodes.plumbing.base import BaseNode, reliable
from fsmdm_ros.nodes.plumbing.cdr import pack_range, unpack_pose
from fsmdm_ros.nodes.start.executors import make_executor

_DOMAIN = 1
_PATIENCE = 600.0  # s for the sensors to be discovered


class Playback(NamedTuple):
    seconds: float
    cpu: float  # s, of the site's processes
    tracks: list[Track]  # by tag, with times from the first epoch
    ages: Array  # of the poses as they arrived
    memory: Array  # of the processes, in MB, about once a second
    warnings: set[str]  # in /diagnostics


class Outside(BaseNode):
    """`pairs` marks the `(tags, anchors)` that will have a range."""

    def __init__(
        self, site: list[psutil.Process], anchors: Anchors, tags: Sequence[str], pairs: Array
    ) -> None:
        super().__init__("outside", namespace="fsmdm", light=True)
        self._site, self._warnings = site, set[str]()
        self._poses: list[list[tuple[bytes, float]]] = [[] for _ in tags]
        self._outlets = {
            (tag, row): self.create_publisher(
                Range, range_topic(anchors.ids[row], tags[tag]), reliable()
            )
            for tag, row in np.argwhere(pairs).tolist()
        }
        for tag, poses in zip(tags, self._poses, strict=True):
            topic, keep = tag_topic(tag, "pose"), partial(self._keep, poses)
            self.create_subscription(PoseStamped, topic, keep, reliable(1000), raw=True)
        self.subscribe(DiagnosticArray, "/diagnostics", self._on_diagnostics, reliable())
        self._spinner = make_executor([self])
        patience = time.time() + _PATIENCE
        while not all(outlet.get_subscription_count() for outlet in self._outlets.values()):
            if time.time() > patience or any(
                each.status() == psutil.STATUS_ZOMBIE for each in site
            ):
                raise RuntimeError("the sensors were not discovered")
            self._spin_until(time.time() + 1)
        self._spin_until(time.time() + 3)

    def play(self, epochs: Iterable[Array], rate: float) -> Playback:
        """Send each `(tags, anchors)` ranges, NaN for none, stamped with the time of sending."""
        for poses in self._poses:
            poses.clear()
        self._warnings.clear()
        began, cpu, memory = time.time(), self._cpu(), []
        for tick, ranges in enumerate(epochs):
            self._spin_until(began + tick / rate)
            stamp, heard = time.time(), ~np.isnan(ranges)
            for (tag, row), value in zip(np.argwhere(heard).tolist(), ranges[heard], strict=True):
                self._outlets[tag, row].publish(pack_range(stamp, "", value))
            if stamp - began >= len(memory):
                memory.append(sum(each.memory_info().rss for each in self._site) / 1e6)
        seconds, cpu = time.time() - began, self._cpu() - cpu
        self._spin_until(time.time() + 0.5)
        tables = [np.reshape([_row(*pose) for pose in poses], (-1, 5)) for poses in self._poses]
        tracks = [Track(each[:, 0] - began, each[:, 1:4]) for each in tables]
        ages = np.concatenate([each[:, 4] - each[:, 0] for each in tables])
        return Playback(seconds, cpu, tracks, ages, np.array(memory), set(self._warnings))

    def _keep(self, poses: list[tuple[bytes, float]], packed: bytes) -> None:
        poses.append((packed, time.time()))

    def _on_diagnostics(self, report: DiagnosticArray) -> None:
        self._warnings.update(each.message for each in report.status if each.level != each.OK)

    def _cpu(self) -> float:
        return sum(sum(each.cpu_times()[:2]) for each in self._site)

    def _spin_until(self, end: float) -> None:
        for _ in self._poses:  # even when late, or the poses would seem older than they are
            self._spinner.spin_once(timeout_sec=1e-5)
        while (left := end - time.time()) > 0:
            self._spinner.spin_once(timeout_sec=left)


@contextmanager
def running_site(
    anchors: Anchors, tags: Sequence[str], pairs: Array, commands: Sequence[str] = ("run",)
) -> Iterator[Outside]:
    os.environ.update(environment(_DOMAIN))
    with ExitStack() as cleanup:
        path = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "anchors.csv")
        write_anchors(path, anchors)
        flags, site = ["--anchors", path, *["--tags", ",".join(tags)] * any(tags)], []
        for command in commands:
            words = [sys.executable, "-m", "fsmdm_ros", command, *flags]
            process = subprocess.Popen(words, stdout=subprocess.DEVNULL)
            cleanup.callback(cleanup.enter_context(process).terminate)
            site.append(psutil.Process(process.pid))
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        cleanup.callback(rclpy.try_shutdown)
        yield Outside(site, anchors, tags, pairs)


def _row(packed: bytes, arrival: float) -> tuple[float, ...]:
    stamp, values = unpack_pose(packed)
    return stamp, *values[:3], arrival
