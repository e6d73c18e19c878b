"""Isolated sensors and RViz as child processes, where there is no `ros2 launch` to start them."""

import ctypes
import json
import logging
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rclpy.node import Node

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.nodes.start.overrides import PARENT_VARIABLE
from fsmdm_ros.nodes.start.plan import RVIZ_STAYS, NodeSpec, Plan
from fsmdm_ros.nodes.start.rviz import rviz_command, why_no_rviz

_GRACE = 3.0  # s that a child has to end by itself
_PR_SET_PDEATHSIG = 1

_log = logging.getLogger(__name__)


class Children:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._folder = tempfile.TemporaryDirectory(prefix="fsmdm-")
        self._sensors: dict[str, subprocess.Popen[bytes]] = {}
        self._unseen: set[str] = set()  # sensors that have not yet been in the ROS graph
        self._rviz: subprocess.Popen[bytes] | None = None

    def start(self, signals: Sequence[int]) -> None:
        plan = self._plan
        for sensor in plan.isolated:
            if not signals:
                self._sensors[sensor.name] = _spawn(_sensor_command(sensor) + plan.overrides.rest)
                self._unseen.add(sensor.name)
        if plan.rviz and (reason := why_no_rviz()):
            print(reason, file=sys.stderr)
        elif plan.rviz:
            command = rviz_command(plan, Path(self._folder.name))
            self._rviz = _spawn([*command, "-r", f"__ns:={plan.localizer.namespace}"])

    def check(self, node: Node) -> bool:
        """Report sensors that have ended, and return whether anything is left to run."""
        if self._unseen:
            self._unseen -= set(node.get_node_names())
        for name, child in list(self._sensors.items()):
            if child.poll() is None:
                continue
            if name in self._unseen:
                raise InputError(f"{name} died at its start, with code {child.returncode}")
            _log.warning(f"{name} ended with code {child.returncode}; the rest goes on")
            del self._sensors[name]
            if not (self._sensors or self._plan.shared):
                return False
        return True

    def wait_for_rviz(self, signals: Sequence[int]) -> None:
        if self._rviz and self._rviz.poll() is None and not signals:
            print(RVIZ_STAYS, file=sys.stderr)
            while self._rviz.poll() is None and not signals:
                time.sleep(0.1)

    def close(self) -> None:
        children = [*self._sensors.values(), *filter(None, [self._rviz])]
        for child in children:
            child.terminate()
        deadline = time.monotonic() + _GRACE
        for child in children:
            with suppress(subprocess.TimeoutExpired):
                child.wait(max(deadline - time.monotonic(), 0))
            child.kill()
            child.wait()
        self._folder.cleanup()


def _sensor_command(sensor: NodeSpec) -> list[str]:
    command = [sys.executable, "-m", "fsmdm_ros.nodes.sensor", "--ros-args"]
    command += ["-r", f"__node:={sensor.name}", "-r", f"__ns:={sensor.namespace}"]
    for name, value in sensor.values.items():
        command += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    return command


def _spawn(command: list[str]) -> "subprocess.Popen[bytes]":
    """In a session of its own, so that Ctrl-C reaches only the parent, which stops them all."""
    return subprocess.Popen(
        command,
        env=os.environ | {PARENT_VARIABLE: str(os.getpid())},
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=_die_with_parent if sys.platform == "linux" else None,
    )


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
