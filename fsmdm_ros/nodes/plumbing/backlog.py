"""How long messages wait in this process, and which ranges to skip so that the wait stays short.

While messages wait, time is cut into slots about as long as the wait, and each source of ranges
gets one turn a slot. So a slow source loses nothing to a brief stall. The slots lie on the ranges'
stamps, so that all sensors and hosts keep the same ones.

In a flood, the executor cannot even hand the messages over to be skipped, and its queue would grow
without end. Then it is not shown those topics, and they are polled for their newest messages.
"""

import math
import time
from collections.abc import Hashable, Iterator
from typing import Any

from rclpy.exceptions import InvalidHandle

_PERIOD = 0.01  # s between two measurements, or two polls
_HARMLESS = 2.0**-5  # s of waiting; as a power of two, it is also the shortest slot
_FLOOD = 10  # messages to skip in the executor's queue, for each source
_STRAIN = 3.0  # s for which one long wait marks the process as short of time
_EBB = 0.5  # s in which polls keep most of what they find, before a flood is over


class Backlog:
    def __init__(self) -> None:
        self.kept = self.skipped = 0  # messages, in all
        self.flooded = False
        self.strained_until = -math.inf
        self._wait = self._slot = 0.0  # s; the slot is zero while nothing has to be skipped
        self._turns: dict[Hashable, tuple[float, int]] = {}  # by source: a slot, and its count
        self._busy = False  # whether ranges came since the last probe
        self._task: Any = None
        self._posted = self._ebb = -math.inf
        self._skipped_before = 0

    def probe(self, executor: Any) -> Any:
        """Call between callbacks. Returns the task, if any, that is queued behind the messages."""
        now = time.monotonic()
        wanted = self._busy or self._slot or self.flooded
        if not self._task and wanted and now - self._posted > _PERIOD:
            self._posted, self._skipped_before, self._busy = now, self.skipped, False
            self._task, self._wake = executor.create_task(self._arrive, executor), executor.wake
        return self._task

    def skips(self, source: Hashable, stamp: float, turns: int = 1) -> bool:
        """Call for each message of ranges. True if `source` has had its `turns` in this slot."""
        self._busy = True
        if self._task and (waited := time.monotonic() - self._posted) > self._wait:
            self._set(waited)
        if not self._slot:
            self.kept += 1
            return False
        start = stamp - stamp % self._slot
        last, count = self._turns.get(source, (start, 0))
        count = count + 1 if last == start else 1
        self._turns[source] = start, count
        if count <= turns:
            self.kept += 1
            return False
        self.skipped += 1
        if self.skipped - self._skipped_before > _FLOOD * len(self._turns) and not self.flooded:
            self.flooded, self._ebb = True, time.monotonic() + _EBB
            self._wake()
        return True

    def _arrive(self, executor: Any) -> None:
        self._task = None
        self._set(time.monotonic() - self._posted)
        if self.flooded:
            self._poll(executor)

    def _set(self, wait: float) -> None:
        self._wait = wait
        self._slot = 2.0 ** math.floor(math.log2(wait)) if wait >= _HARMLESS else 0.0
        if self._slot:
            self.strained_until = self._posted + _STRAIN
        else:
            self._turns.clear()

    def _poll(self, executor: Any) -> None:
        kept = skipped = 0
        for node in list(executor.get_nodes()):
            for subscription, newest in node.skippable():
                messages = list(queued(subscription))
                skipped += max(len(messages) - newest, 0)
                for message in messages[-newest:]:
                    kept += 1
                    subscription.callback(message)
        self.skipped += skipped
        if skipped > kept:
            self._ebb = time.monotonic() + _EBB
        elif time.monotonic() > self._ebb:
            self.flooded = False
            executor.wake()


def queued(subscription: Any) -> Iterator[Any]:
    """Take the messages that DDS holds for a subscription, past any executor.

    They are at most as many as its queue is deep, so that a flood cannot starve the rest.
    """
    for _ in range(subscription.qos_profile.depth):
        try:
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        except InvalidHandle:  # a callback has unsubscribed
            return
        if taken is None:
            return
        yield taken[0]


backlog = Backlog()  # the nodes of a process share one thread
