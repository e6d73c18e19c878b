"""The adapter node: a driver's messages in, one `sensor_msgs/Range` topic per anchor out."""

import importlib
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from sensor_msgs.msg import Range

from fsmdm_ros.core.cadence import Pulse
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.ids import range_topic, topic_token
from fsmdm_ros.core.limits import MAX_RANGE
from fsmdm_ros.core.readings import REASONS, describe_drops
from fsmdm_ros.drivers.intake import Intake, Reading
from fsmdm_ros.drivers.presets import DriverSettings
from fsmdm_ros.nodes.plumbing.base import BaseNode, best_effort, reliable, to_stamp
from fsmdm_ros.nodes.plumbing.settings import TagSettings
from fsmdm_ros.nodes.start.hosting import run_node

_DISCOVERY_PERIOD = 0.5  # s
_REPORT_PERIOD = 1.0  # s, as REP-107 asks
_SILENT_REPORTS = 5  # with no range kept, before that is an error even on a fast site
_REMINDER_PERIOD = 60.0  # s between two logs of one doubt
_QUEUE = 200  # drivers with one range a message send them in bursts


class AdapterNode(BaseNode):
    def __init__(self, name: str, values: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(name, values, **options)
        self._settings = self.declare_settings(DriverSettings)
        tags = self.declare_settings(TagSettings)
        self._settings.check_source()
        if not self._settings.enabled:
            raise InputError("there is nothing to adapt: set driver or driver_topic")
        if not (anchors := self.declare_anchors()):
            raise InputError("no anchors are given: set anchors to a file, or list them under it")
        self._settings.check_tags(tags.tags)
        self._intake = Intake(self._settings, anchors, tags.tags)
        self._anchors = anchors
        self._topics = self._settings.topics()
        for anchor_id in anchors.ids:
            output = self.resolve_topic_name(range_topic(anchor_id, tags.ids[0]))
            if self._topics.match(output) is not None:
                raise InputError(f"driver_topic matches the adapter's own {output}: unset it")
        self._sources: set[str] = set()
        self._outputs: dict[tuple[str, int], Any] = {}
        self._misfit: str | None = None
        self._reported_kept = 0
        self._silent_reports = 0
        self._ranges = Pulse()
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", reliable())
        if self._settings.driver_type:
            kind = _message_class(self._settings.driver_type)
            if not self._topics.holds:
                self._listen(self._topics.text, kind)
        self._discover()
        self.every(_DISCOVERY_PERIOD, self._discover)
        self.every(_REPORT_PERIOD, self._report)

    def _discover(self) -> None:
        """Subscribe to the driver's topics as they appear: their names tell ids, and types."""
        for topic, types in self.get_topic_names_and_types():
            if topic in self._sources or self._topics.match(topic) is None:
                continue
            fitting = [name for name in types if self._settings.takes_type(name)]
            try:
                if len(fitting) != 1:
                    raise InputError(f"{topic} carries {' and '.join(types)}: set driver_type")
                self._listen(topic, _message_class(fitting[0]))
            except InputError as error:
                self._misfit = str(error)

    def _listen(self, topic: str, kind: type) -> None:
        self._sources.add(topic)
        self.subscribe(kind, topic, partial(self._adapt, topic), best_effort(_QUEUE))

    def _adapt(self, topic: str, message: Any) -> None:
        try:
            readings = self._intake.take(topic, message, self.now())
        except InputError as error:
            self._misfit = f"{topic}: {error}"
            return
        for reading in readings:
            self._publish(reading)

    def _publish(self, reading: Reading) -> None:
        anchor_id = self._anchors.ids[reading.anchor]
        key = (reading.tag, reading.anchor)
        if key not in self._outputs:  # on first use: on a large site most pairs never meet
            topic = range_topic(anchor_id, reading.tag)
            self._outputs[key] = self.create_publisher(Range, topic, reliable())
        message = Range(range=reading.range, max_range=MAX_RANGE)
        message.header.stamp = to_stamp(reading.stamp)
        message.header.frame_id = f"anchor_{topic_token(anchor_id)}"
        if hasattr(message, "variance"):  # Humble has none
            message.variance = reading.variance
        self._outputs[key].publish(message)

    def _report(self) -> None:
        intake = self._intake
        fresh, self._reported_kept = intake.kept - self._reported_kept, intake.kept
        self._silent_reports = 0 if fresh else self._silent_reports + 1
        if fresh:
            self._ranges.beat(time.monotonic())
        silent = self._silent_reports >= _SILENT_REPORTS and time.monotonic() > self._ranges.expiry
        doubts = {
            "fields": self._misfit,
            "unit": intake.unit_doubt(),
            "clock": intake.clock_doubt(),
            "tags": intake.tag_doubt(),
            "anchors": intake.anchor_doubt(),
            "silence": self._silence() if silent and not self._misfit else None,
        }
        if fresh:  # a fault that lasts sets it again
            self._misfit = None
        raised = {subject: doubt for subject, doubt in doubts.items() if doubt}
        for subject, doubt in raised.items():
            self.warn(subject, doubt, period=_REMINDER_PERIOD)
        level = DiagnosticStatus.WARN if raised or not intake.kept else DiagnosticStatus.OK
        figures = {
            "topics": len(self._sources),
            "ranges a second": round(fresh / _REPORT_PERIOD),
            "ranges published": intake.kept,
            **{f"dropped: {reason}": intake.dropped[reason] for reason in REASONS},
        }
        report = DiagnosticArray()
        report.header.stamp = to_stamp(self.now())
        report.status = [
            DiagnosticStatus(
                level=DiagnosticStatus.ERROR if silent else level,
                name=f"{self.get_fully_qualified_name().lstrip('/')}: ranges",
                hardware_id=self._topics.text,
                message="; ".join(raised.values())
                or ("ok" if intake.kept else "waiting for ranges"),
                values=[KeyValue(key=key, value=str(value)) for key, value in figures.items()],
            )
        ]
        self._diagnostics.publish(report)

    def _silence(self) -> str:
        """Why no range is getting through."""
        topics = dict(self.get_topic_names_and_types())
        others = {topic for topic in topics if self._topics.match(topic) is None}
        if not any(map(self.count_publishers, topics.keys() - others)):
            ending = "/" + self._topics.text.rpartition("/")[2]
            similar = sorted(t for t in others if t.endswith(ending) and "/anchor_" not in t)
            hint = f" (did you mean {similar[0]}?)" if similar else ""
            return f"nothing publishes {self._topics.text}{hint}: start it, or set driver_topic"
        if self.now() == 0:
            return "use_sim_time is set, but there is no /clock: play the bag with --clock"
        drops = describe_drops(self._intake.dropped)
        return f"no usable range on {self._topics.text}" + (f" (dropped: {drops})" if drops else "")


def _message_class(name: str) -> type:
    package, *_, kind = name.split("/")
    try:
        found: type = getattr(importlib.import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError):
        raise InputError(f"cannot load the type {name}: source the driver's workspace") from None
    return found


def main() -> int:
    return run_node(AdapterNode, "adapter")
