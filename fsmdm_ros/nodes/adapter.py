"""The adapter node: a driver's or a radio's output in, a `Range` topic for each anchor out."""

import time
from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import Range

from fsmdm_ros.core.cadence import Pulse
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.ids import anchor_frame, range_topic
from fsmdm_ros.core.readings import REASONS, describe_drops
from fsmdm_ros.drivers.intake import Intake, Reading
from fsmdm_ros.drivers.presets import DriverSettings
from fsmdm_ros.nodes.learned_sensors import LearnedSensors
from fsmdm_ros.nodes.plumbing.base import BaseNode, reliable
from fsmdm_ros.nodes.plumbing.cdr import pack_range
from fsmdm_ros.nodes.plumbing.settings import TagSettings
from fsmdm_ros.nodes.plumbing.status import Status, StatusPublisher
from fsmdm_ros.nodes.sources import REMINDER_PERIOD, PortSource, TopicSource
from fsmdm_ros.nodes.start.hosting import run_node

_REPORT_PERIOD = 1.0  # s, as REP-107 asks
_SILENT_REPORTS = 5  # with no range kept, before that is an error even on a fast site


class AdapterNode(BaseNode):
    def __init__(self, name: str, values: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(name, values, **options)
        settings = self.declare_settings(DriverSettings)
        tags = self.declare_settings(TagSettings)
        settings.check_source()
        if not settings.enabled:
            raise InputError("there is nothing to adapt: set driver or driver_topic")
        anchors = self.declare_anchors()
        if not anchors and not settings.prints_anchors:
            raise InputError("no anchors are given: set anchors to a file, or list them under it")
        self._intake = Intake(settings, anchors, tags.tags)
        self._anchors = self._intake.anchors
        for anchor_id in self._anchors.ids if settings.driver_topic else ():
            output = self.resolve_topic_name(range_topic(anchor_id, tags.ids[0]))
            if settings.topics().match(output) is not None:
                raise InputError(f"driver_topic matches the adapter's own {output}: unset it")
        self._sensors = LearnedSensors(self, tags.tags)
        self._outputs: dict[tuple[str, int], tuple[Any, str]] = {}  # a publisher and a frame
        self._reported_kept = 0
        self._silent_reports = 0
        self._ranges = Pulse()
        self._diagnostics = StatusPublisher(self)
        source = PortSource if settings.serial_port else TopicSource
        self._source = source(self, settings, self._intake, self._deliver)
        self.every(_REPORT_PERIOD, self._report)

    def close(self) -> None:
        self._source.close()

    def _deliver(self, readings: list[Reading]) -> None:
        if self._anchors is not self._intake.anchors:
            self._anchors = self._intake.anchors
            self._sensors.update(self._anchors)
        for reading in readings:
            self._publish(reading)

    def _publish(self, reading: Reading) -> None:
        key = (reading.tag, reading.anchor)
        if key not in self._outputs:  # on first use: on a large site most pairs never meet
            anchor_id = self._anchors.ids[reading.anchor]
            publisher = self.create_publisher(
                Range, range_topic(anchor_id, reading.tag), reliable()
            )
            self._outputs[key] = publisher, anchor_frame(anchor_id)
        publisher, frame = self._outputs[key]
        publisher.publish(pack_range(reading.stamp, frame, reading.range, reading.variance))

    def _report(self) -> None:
        intake, source = self._intake, self._source
        fresh, self._reported_kept = intake.kept - self._reported_kept, intake.kept
        self._silent_reports = 0 if fresh else self._silent_reports + 1
        if fresh:
            self._ranges.beat(time.monotonic())
        silent = self._silent_reports >= _SILENT_REPORTS and time.monotonic() > self._ranges.expiry
        doubts = intake.doubts()
        if silent and not source.fault:
            doubts["silence"] = self._why_silent()
        for subject, doubt in doubts.items():
            self.warn(subject, doubt, period=REMINDER_PERIOD)
        figures = source.figures() | {
            "ranges a second": round(fresh / _REPORT_PERIOD),
            "ranges published": intake.kept,
            **{f"dropped: {reason}": intake.dropped[reason] for reason in REASONS},
        }
        if intake.stream:
            figures |= {"damaged": intake.stream.damaged, "other lines": intake.stream.chatter}
            if damage := intake.stream.damage():
                self.warn("damage", f"{source.name}: {damage}", period=REMINDER_PERIOD)
            if remark := intake.stream.remark():
                self.get_logger().info(f"{source.name}: {remark}")
        problems = [*filter(None, [source.fault]), *doubts.values()]
        if fresh:  # a fault that lasts is set again
            source.fault = None
        level = DiagnosticStatus.WARN if problems or not intake.kept else DiagnosticStatus.OK
        level = DiagnosticStatus.ERROR if silent else level
        message = "; ".join(problems) or ("ok" if intake.kept else "waiting for ranges")
        self._diagnostics.publish(Status("ranges", level, message, figures, source.name))

    def _why_silent(self) -> str:
        if cause := self._source.why_silent():
            return cause
        if self.now() == 0:
            return "use_sim_time is set, but there is no /clock: play the bag with --clock"
        drops = describe_drops(self._intake.dropped)
        return f"no usable range on {self._source.name}" + (f" (dropped: {drops})" if drops else "")


def main() -> int:
    return run_node(AdapterNode, "adapter")
