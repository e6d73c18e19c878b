"""Run one process's nodes until a signal, a node or the parent's death ends the run."""

import importlib
import os
import signal
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.nodes.base import BaseNode
from fsmdm_ros.nodes.executors import make_executor
from fsmdm_ros.nodes.processes import NodeSpec, ProcessSpec, read_order

_POLL = 0.1  # s between two looks at the reasons to stop


def host(
    process: ProcessSpec,
    ros_args: Sequence[str] = (),
    *,
    on_start: Callable[[], object] = lambda: None,
    keep_going: Callable[[], bool] = lambda: True,
) -> None:
    # rclpy's own handlers shut the context down under running callbacks, which then raise.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, lambda received, _: signals.append(received))
    try:
        rclpy.init(args=list(ros_args), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS did not start: {str(error).splitlines()[0]}") from None

    with ExitStack() as cleanup:  # each step runs even if one before it fails
        cleanup.callback(rclpy.try_shutdown)
        nodes = []
        for spec in process.nodes:
            if signals or not keep_going():
                return
            nodes.append(_create(spec, process))
        executor = make_executor(nodes, process.host.executor)
        cleanup.callback(executor.shutdown)
        for node in nodes:
            cleanup.callback(node.close)
        on_start()
        while not signals and keep_going() and not any(node.finished for node in nodes):
            until = time.monotonic() + _POLL
            while not signals and time.monotonic() < until:
                executor.spin_once(timeout_sec=_POLL)


def _create(spec: NodeSpec, process: ProcessSpec) -> BaseNode:
    module = importlib.import_module(f"fsmdm_ros.nodes.{spec.kind}")
    values: dict[str, Any] = {"use_sim_time": True} if process.host.use_sim_time else {}
    return getattr(module, f"{spec.kind.capitalize()}Node")(
        spec.name, values | spec.values, namespace=process.host.namespace, **spec.arguments
    )


def child_main() -> int:
    """The entry of a process that `processes.write_order` describes."""
    order = Path(sys.argv[1])
    try:
        parent, process = read_order(order)
        host(
            process,
            sys.argv[2:],
            on_start=lambda: order.unlink(missing_ok=True),
            keep_going=lambda: os.getppid() == parent,
        )
    except (InputError, OSError) as error:
        print(f"fsmdm: error: {error}", file=sys.stderr)
        return 2
    return 0
