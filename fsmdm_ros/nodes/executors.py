"""The fastest way that this rclpy has to spin many nodes in one thread."""

from collections.abc import Iterable
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

try:
    from rclpy.experimental.events_executor import EventsExecutor
except ImportError:  # Humble, and early Jazzy
    EventsExecutor = None

_MOST_AT_ONCE = 256  # messages from one topic, so that a flood cannot starve the rest


def make_executor(nodes: Iterable[Node], choice: str = "auto") -> Any:
    """Drive the result by `spin_once`: in the wheels, `EventsExecutor.spin` delivers nothing."""
    events = choice == "auto" and EventsExecutor is not None
    executor = EventsExecutor() if events else SingleThreadedExecutor()
    for node in nodes:
        if not events:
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
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if taken is None:
                return
            deliver(taken[0])

    subscription.callback = drain
