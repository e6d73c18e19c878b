"""A node's statuses on /diagnostics, named as REP-107 asks."""

from collections.abc import Mapping
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from fsmdm_ros.nodes.plumbing.base import BaseNode, reliable, to_stamp


class Status(NamedTuple):
    subject: str
    level: bytes  # one of `DiagnosticStatus`'s
    message: str
    values: Mapping[str, object]
    hardware: str | None = None  # by default, the subject


class StatusPublisher:
    def __init__(self, node: BaseNode) -> None:
        self._node, self._prefix = node, node.get_fully_qualified_name().lstrip("/")
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", reliable())

    @property
    def watched(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def publish(self, *statuses: Status) -> None:
        report = DiagnosticArray(status=[self._message(status) for status in statuses])
        report.header.stamp = to_stamp(self._node.now())
        self._publisher.publish(report)

    def _message(self, status: Status) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=status.level,
            name=f"{self._prefix}: {status.subject}",
            hardware_id=status.subject if status.hardware is None else status.hardware,
            message=status.message,
            values=[KeyValue(key=key, value=str(value)) for key, value in status.values.items()],
        )
