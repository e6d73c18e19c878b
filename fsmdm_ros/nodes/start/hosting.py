"""Run one process's nodes until a signal, a node or the parent's death ends the run."""

import importlib
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.nodes.plumbing.base import BaseNode
from fsmdm_ros.nodes.start.executors import make_executor
from fsmdm_ros.nodes.start.processes import NodeSpec, ProcessSpec, read_order

_POLL = 0.1  # s between two looks at the reasons to stop


@contextmanager
def caught_signals() -> Iterator[list[int]]:
    """A list that gains each signal to stop. Afterwards they are ignored: the process is ending.

    An exception could be swallowed wherever it struck, and rclpy's own handlers shut the context
    down under running callbacks.
    """
    signals: list[int] = []
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # not under nohup
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, lambda received, _: signals.append(received))
    try:
        yield signals
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)


def host(
    process: ProcessSpec,
    signals: Sequence[int],
    ros_args: Sequence[str] = (),
    *,
    on_start: Callable[[], object] = lambda: None,
    keep_going: Callable[[], bool] = lambda: True,
) -> None:
    try:
        rclpy.init(args=list(ros_args), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
        raise InputError(f"ROS did not start ({cause}): check its arguments") from None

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
        with caught_signals() as signals:
            host(
                process,
                signals,
                sys.argv[2:],
                on_start=lambda: order.unlink(missing_ok=True),
                keep_going=lambda: os.getppid() == parent,
            )
    except (InputError, OSError) as error:
        print(f"fsmdm: error: {error}", file=sys.stderr)
        return 2
    return 0
