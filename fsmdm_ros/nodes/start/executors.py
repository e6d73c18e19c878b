"""The fastest way that this rclpy has to spin many nodes in one thread."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

_MOST_AT_ONCE = 256  # messages from one topic, so that a flood cannot starve the rest


def make_executor(nodes: Iterable[Node], choice: str = "auto") -> Any:
    """Drive the result by `spin_once`: in the wheels, `EventsExecutor.spin` delivers nothing."""
    executor: Any = None
    if choice == "auto":
        with suppress(ImportError):  # Humble and early Jazzy have none
            from rclpy.experimental.events_executor import EventsExecutor

            executor = EventsExecutor()
    executor = executor or SingleThreadedExecutor()
    for node in nodes:
        if isinstance(executor, SingleThreadedExecutor):
            for subscription in node.subscriptions:
                _drain_when_ready(subscription)
        executor.add_node(node)
    return executor


def _drain_when_ready(subscription: Any) -> None:
    """Have one wake-up deliver all of a subscription's queue.

    `SingleThreadedExecutor` takes one message a topic and then rebuilds its wait set over every
    node, so a round's 21 answers would cost 21 rebuilds.
    """
    deliver = subscription.callback

    def drain(message: Any) -> None:
        deliver(message)
        for _ in range(_MOST_AT_ONCE):
            try:
                with subscription.handle:
                    taken = subscription.handle.take_message(
                        subscription.msg_type, subscription.raw
                    )
            except InvalidHandle:  # the callback has unsubscribed
                return
            if taken is None:
                return
            deliver(taken[0])

    subscription.callback = drain
