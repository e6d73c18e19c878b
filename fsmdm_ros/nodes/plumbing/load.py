"""Tells the log and /diagnostics when this process cannot keep up."""

import time

from diagnostic_msgs.msg import DiagnosticStatus

from fsmdm_ros.nodes.plumbing.backlog import backlog
from fsmdm_ros.nodes.plumbing.base import BaseNode
from fsmdm_ros.nodes.plumbing.status import Status, StatusPublisher

SKIPPING = "ranges are being skipped, as this host cannot keep up: lower their rate, or free a core"
_PERIOD = 1.0  # s, as REP-107 asks
_FEW = 0.05  # of the messages; brief stalls cost so many on a host with time to spare


class LoadDiagnostics:
    """It speaks under the name of `node`, and only once there has been something to say."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._publisher = StatusPublisher(node)
        self._reported, self._kept, self._skipped = time.monotonic(), backlog.kept, backlog.skipped
        self._behind = self._spoken = False

    def report(self) -> None:
        """Call often. It is no timer, since those wait behind the backlog."""
        if (elapsed := time.monotonic() - self._reported) < _PERIOD:
            return
        kept, self._kept = backlog.kept - self._kept, backlog.kept
        skipped, self._skipped = backlog.skipped - self._skipped, backlog.skipped
        behind = skipped > _FEW * (kept + skipped)
        overloaded, self._behind = self._behind and behind, behind  # one stall is no overload
        self._reported += elapsed
        if overloaded:
            self._node.warn("load", SKIPPING)
            self._spoken = True
        if self._spoken:
            level = DiagnosticStatus.WARN if overloaded else DiagnosticStatus.OK
            values = {"skipped a second": f"{skipped / elapsed:.0f}"}
            self._publisher.publish(Status("load", level, SKIPPING if overloaded else "ok", values))
