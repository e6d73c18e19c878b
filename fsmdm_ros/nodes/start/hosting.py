"""Run one process's nodes until a signal, a node or the parent's death ends the run."""

import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.nodes.plumbing.base import BaseNode
from fsmdm_ros.nodes.plumbing.load import LoadDiagnostics
from fsmdm_ros.nodes.start.executors import make_executor, spin_some
from fsmdm_ros.nodes.start.overrides import PARENT_VARIABLE, Overrides

_USAGE = """usage: {} --ros-args [-p NAME:=VALUE] [--params-file FILE] [-r FROM:=TO]
Parameters are named as the flags in `fsmdm run --help`; docs/reference.md lists them all."""
_POLL = 0.1  # s between two checks of the reasons to stop
_FIRST_PARENT = os.getppid()  # under a launch prefix, such as gdb, that is not the starter


def run_node(kind: type[BaseNode], name: str | Callable[[Mapping[str, Any]], str]) -> int:
    """The `main` of a node's executable. `name` is its default name, or makes it from values."""

    def run(overrides: Overrides) -> None:
        default = name if isinstance(name, str) else name(overrides.values("/_"))
        full_name = overrides.full_name(default, main=True)
        values = overrides.values(full_name)
        namespace, _, own_name = full_name.rpartition("/")
        with caught_signals() as signals, ros(overrides.rest):
            node = kind(own_name, values, namespace=namespace)
            log = node.get_logger()
            overrides.report_unused(log, [full_name], lambda entry: node.has_parameter(entry.name))
            spin([node], values.get("executor", "auto"), signals)

    return run_executable(run)


def run_executable(run: Callable[[Overrides], object]) -> int:
    """Call `run` with this process's arguments, and return its exit code."""
    if sys.argv[1:2] in (["-h"], ["--help"]):
        print(_USAGE.format(Path(sys.argv[0]).name))
        return 0
    logging.basicConfig(format="fsmdm: warning: %(message)s")
    try:
        run(Overrides(ros_args=sys.argv[1:], namespace=""))
    except (InputError, OSError) as error:
        print(f"fsmdm: error: {error}", file=sys.stderr)
        return 2
    return 0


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


@contextmanager
def ros(ros_args: Sequence[str]) -> Iterator[None]:
    try:
        rclpy.init(args=list(ros_args), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
        raise InputError(f"ROS did not start ({cause}): check its arguments") from None
    try:
        yield
    finally:
        rclpy.try_shutdown()


def spin(
    nodes: Sequence[BaseNode],
    executor_choice: str,
    signals: Sequence[int],
    keep_going: Callable[[], bool] = lambda: True,
) -> None:
    with ExitStack() as cleanup:  # each step runs even if one before it fails
        executor = make_executor(nodes, executor_choice)
        cleanup.callback(executor.shutdown)
        for node in nodes:
            cleanup.callback(node.close)
        load = LoadDiagnostics(nodes[0])
        while not (signals or _orphaned() or any(node.finished for node in nodes)) and keep_going():
            until = time.monotonic() + _POLL
            while not signals and time.monotonic() < until:
                spin_some(executor, _POLL)
            load.report()


def _orphaned() -> bool:
    """A killed `ros2 launch` leaves its processes running, unless they notice."""
    if not (starter := os.environ.get(PARENT_VARIABLE)):
        return False
    try:
        os.kill(int(starter), 0)  # it may have died before this process first looked
    except OSError:
        return True
    return os.getppid() != _FIRST_PARENT
