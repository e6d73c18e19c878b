"""What a process is to host, and how it is handed to that process. Imports no ROS."""

import os
import pickle
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fsmdm_ros.nodes.plumbing.settings import HostSettings

# Ctrl-C during the slow imports must end the process, not print a traceback.
_BOOT = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_DFL); "
    "from fsmdm_ros.nodes.start.hosting import child_main; raise SystemExit(child_main())"
)


@dataclass(frozen=True)
class NodeSpec:
    kind: str  # `sensor` is `SensorNode` in nodes/sensor.py
    name: str
    values: dict[str, Any]  # ROS parameters
    arguments: dict[str, Any] = field(default_factory=dict)  # for the constructor


@dataclass(frozen=True)
class ProcessSpec:
    name: str
    nodes: list[NodeSpec]
    host: HostSettings


def write_order(process: ProcessSpec, private_folder: Path) -> Path:
    """Write the file that a child starts from, so that it runs what was checked.

    The child deletes it once its nodes are up: if it outlives the child, the start failed.
    """
    order = private_folder / process.name
    order.write_bytes(pickle.dumps((os.getpid(), process)))
    return order


def read_order(order: Path) -> tuple[int, ProcessSpec]:
    """The parent's process id, and what to host."""
    return pickle.loads(order.read_bytes())


def child_command(order: Path) -> list[str]:
    return [sys.executable, "-c", _BOOT, str(order)]
