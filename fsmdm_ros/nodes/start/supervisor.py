"""Carry out a plan without `ros2 launch`: the first process is this one, the rest its children."""

import ctypes
import logging
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.nodes.start.hosting import caught_signals, host
from fsmdm_ros.nodes.start.plan import Plan
from fsmdm_ros.nodes.start.processes import child_command, write_order
from fsmdm_ros.nodes.start.rviz import rviz_command, why_no_rviz

_GRACE = 3.0  # s that a child has to end by itself
_PR_SET_PDEATHSIG = 1

_log = logging.getLogger(__name__)


def run_plan(plan: Plan, ros_args: Sequence[str] = ()) -> None:
    if plan.headline:
        print(plan.headline, file=sys.stderr, flush=True)
    first, *others = plan.processes
    children: list[subprocess.Popen[bytes]] = []
    orders: dict[subprocess.Popen[bytes], Path] = {}

    def keep_going() -> bool:
        for child in [child for child in orders if child.poll() is not None]:
            order = orders.pop(child)
            if order.exists():
                raise InputError(f"{order.name} died at its start, with code {child.returncode}")
            _log.warning(f"{order.name} ended with code {child.returncode}; the rest goes on")
        return bool(first.nodes or orders)

    with caught_signals() as signals, ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="fsmdm-")))
        cleanup.callback(_stop, children)
        for process in others:
            if signals:
                return
            order = write_order(process, folder)
            children.append(_spawn([*child_command(order), *ros_args]))
            orders[children[-1]] = order
        if plan.rviz and (reason := why_no_rviz()):
            print(reason, file=sys.stderr)
        elif plan.rviz:
            namespace = "/" + first.host.namespace.lstrip("/")
            children.append(_spawn([*rviz_command(plan, folder), "-r", f"__ns:={namespace}"]))
        host(first, signals, ros_args, keep_going=keep_going)


def _spawn(command: list[str]) -> "subprocess.Popen[bytes]":
    """In a session of its own, so that Ctrl-C reaches only the parent, which stops them all."""
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=_die_with_parent if sys.platform == "linux" else None,
    )


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _stop(children: "list[subprocess.Popen[bytes]]") -> None:
    for child in children:
        child.terminate()
    deadline = time.monotonic() + _GRACE
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            child.wait(max(deadline - time.monotonic(), 0))
        child.kill()
        child.wait()
