"""The fastest way that this rclpy has to spin many nodes in one thread."""

import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.service import Service

from fsmdm_ros.nodes.plumbing.backlog import backlog, queued

_SERVICE_PERIOD = 0.2  # s
_FLOOD_POLL = 0.002  # s; in a flood, ranges do not wake the executor


def make_executor(nodes: Iterable[Node], choice: str = "auto") -> Any:
    """Drive the result by `spin_some`: in the wheels, `EventsExecutor.spin` delivers nothing."""
    executor: Any = None
    if choice == "auto":
        with suppress(ImportError):  # Humble and early Jazzy have none
            from rclpy.experimental.events_executor import EventsExecutor

            executor = EventsExecutor()
    executor = executor or _BasicExecutor()
    for node in nodes:
        executor.add_node(node)
    return executor


def spin_some(executor: Any, timeout: float) -> None:
    """Run at least one callback, or wait for `timeout`, and keep the backlog measured.

    The basic executor starts its pass over whenever the timeout changes, which starves the last
    topics. So keep to one.
    """
    task = backlog.probe(executor)
    if task and not isinstance(executor, _BasicExecutor):
        executor.spin_until_future_complete(task)  # which is cheaper than one callback at a time
    else:
        executor.spin_once(timeout_sec=_FLOOD_POLL if backlog.flooded else timeout)


class _BasicExecutor(SingleThreadedExecutor):
    """It rebuilds its wait set at every wake-up, so both are kept small."""

    def __init__(self) -> None:
        super().__init__()
        self._next_poll: dict[Service, float] = {}

    def add_node(self, node: Node) -> bool:
        for subscription in node.subscriptions:
            _drain_when_ready(subscription)
        return bool(super().add_node(node))

    def can_execute(self, entity: Any) -> bool:
        """Each node has six parameter services, which need not be in every wait set."""
        if type(entity) is Service:
            now = time.monotonic()
            if now < self._next_poll.get(entity, now):
                return False
            self._next_poll[entity] = now + _SERVICE_PERIOD
        return bool(super().can_execute(entity))


def _drain_when_ready(subscription: Any) -> None:
    """Have one wake-up deliver all of a subscription's queue.

    `SingleThreadedExecutor` takes one message a topic and then rebuilds its wait set over every
    node, so a round's 21 answers would cost 21 rebuilds.
    """
    deliver = subscription.callback

    def drain(message: Any) -> None:
        deliver(message)
        for each in queued(subscription):
            deliver(each)

    subscription.callback = drain
