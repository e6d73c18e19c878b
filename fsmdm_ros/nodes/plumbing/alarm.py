"""A one-shot timer on the steady clock, which Humble's rclpy does not have."""

import math
import time
from collections.abc import Callable

from fsmdm_ros.nodes.plumbing.base import BaseNode

_SOONEST = 1e-4  # s


class Alarm:
    def __init__(self, node: BaseNode, callback: Callable[[], object]) -> None:
        self._callback = callback
        self._due = math.inf
        self._timer = node.every(1.0, self._ring)
        self._timer.cancel()

    def no_later_than(self, due: float) -> None:
        """Ring by `due` on `time.monotonic`. An earlier time stands, which saves timer calls."""
        if due < self._due:
            self._due = due
            self._timer.timer_period_ns = int(max(due - time.monotonic(), _SOONEST) * 1e9)
            self._timer.reset()
            self._timer.timer_period_ns = 1  # each call, even an early one, postpones it by this

    def _ring(self) -> None:
        # A busy EventsExecutor calls a timer once for each reset. If those calls reset it too, they
        # multiply until nothing else runs.
        if time.monotonic() < self._due:
            return
        self._due = math.inf
        self._timer.cancel()
        self._callback()
