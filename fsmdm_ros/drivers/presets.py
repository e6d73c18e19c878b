"""The parameters that say where ranges come from and how to read them, and presets for them."""

import re
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.ids import check_ids
from fsmdm_ros.core.parameters import Settings, parameter
from fsmdm_ros.drivers.devices.formats import FORMATS, Format
from fsmdm_ros.drivers.devices.pattern import PatternDecoder, compile_pattern
from fsmdm_ros.drivers.devices.records import RawId
from fsmdm_ros.drivers.fields import FieldPath, TopicPattern
from fsmdm_ros.files.headings import METRES

ARRIVAL = "arrival"  # the stamp_field that ignores the driver's own stamps

# No preset names a message type: forks rename the packages, and the topic tells its type.
PRESETS: dict[str, dict[str, Any]] = {
    "nooploop": {
        "driver_topic": "/nlink_linktrack_nodeframe2",
        "anchor_field": "nodes[].id",
        "range_field": "nodes[].dis",
        "tag_field": "id",
        "sequence_field": "local_time",  # a timer sends the last frame again, however old
    },
    "nooploop_tagframe": {
        "driver_topic": "/nlink_linktrack_tagframe0",
        "range_field": "dis_arr[]",
        "tag_field": "id",
        "sequence_field": "local_time",
    },
    "dwm1001": {
        "driver_topic": "/ID_{tag}/distances",
        "anchor_field": "measurements[].id",
        "range_field": "measurements[].dist",
        "hex_ids": True,
    },
    "marvelmind": {
        "driver_topic": "/beacon_raw_distance",
        "anchor_field": "address_beacon",
        "range_field": "distance_m",
        "tag_field": "address_hedge",
    },
    "pozyx": {
        "driver_topic": "/uwb/range",
        "anchor_field": "to_id",
        "range_field": "range",
        "tag_field": "from_id",
    },
}


def _text(help: str, **details: Any) -> Any:
    return parameter(None, help, kind=str, **details)


@dataclass(frozen=True)
class DriverSettings(Settings):
    driver: str | None = _text(
        "a preset, which fills in the driver parameters that are unset",
        choices=(*PRESETS, *FORMATS),
    )
    serial_port: str | None = _text("the radio's serial port, such as /dev/ttyACM0")
    baud: int | None = parameter(
        None, "the port's speed (unset: the preset's, or 115200)", kind=int, bounds=(50, 12_000_000)
    )
    line_pattern: str | None = _text(
        "regular expression for lines of text, with groups named anchor and range"
    )
    driver_topic: str | None = _text("the driver's topic; {anchor} and {tag} stand for ids in it")
    driver_type: str | None = _text(
        "its message type, package/msg/Name (unset: as it is published)"
    )
    range_field: str | None = _text("path to the range, such as nodes[].dis (unset: range)")
    range_unit: str | None = _text(
        "the unit of the ranges (unset: the preset's, or m)", choices=("m", "cm", "mm", "ft", "in")
    )
    anchor_field: str | None = _text(
        "path to the anchor's id (unset: {anchor} in the topic, or else the range's array index)"
    )
    anchor_order: tuple[str, ...] = parameter(
        (), "the anchor at each index of an array of ranges (unset: the ids 0, 1, 2...)"
    )
    hex_ids: bool | None = parameter(
        None, "the driver's text ids are hexadecimal without the 0x (unset: false)", kind=bool
    )
    tag_field: str | None = _text("path to the tag's id")
    tag: str | None = _text("the one tag to follow, where the ranges are from several")
    stamp_field: str | None = _text(
        f"path to the time of the range, or {ARRIVAL} (unset: header.stamp, if there is one)"
    )
    variance_field: str | None = _text("path to the range's variance, in range_unit squared")
    sequence_field: str | None = _text(
        "path to a counter or clock that stays the same only when the driver repeats a message"
    )

    @property
    def enabled(self) -> bool:
        """Whether there is a driver to adapt."""
        return bool(self.driver_topic or self.serial_port)

    @property
    def reads_device(self) -> bool:
        """Whether the ranges come as a device prints them, and not in a message's fields."""
        return self.driver in FORMATS or bool(self.line_pattern)

    @property
    def prints_anchors(self) -> bool:
        """Whether the device says where its anchors are."""
        return self.enabled and self.reads_device and self.device_format().has_positions

    @cached_property
    def metres(self) -> float:
        """The size of the ranges' unit."""
        usual = self.device_format().unit if self.reads_device else "m"
        return float(METRES[self.range_unit or usual])

    def device_format(self) -> Format:
        if not self.line_pattern:
            return FORMATS[self.driver or ""]
        groups = compile_pattern(self.line_pattern, self.anchor_order).groupindex
        decoder = partial(PatternDecoder, self.line_pattern, self.anchor_order)
        return Format("line_pattern", decoder, "m", has_tags="tag" in groups)

    def check(self) -> None:
        for name, value in PRESETS.get(self.driver or "", {}).items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)
        if self.driver_type and not re.fullmatch(r"[a-z]\w*/(msg/)?[A-Za-z]\w*", self.driver_type):
            raise InputError(f"driver_type is {self.driver_type!r}: give it as package/msg/Name")
        check_ids(self.anchor_order, "anchor")
        if self.serial_port and not self.reads_device:
            raise InputError(
                "serial_port is set, but not what the radio prints: set line_pattern, "
                f"or set driver to one of {', '.join(FORMATS)}"
            )
        if self.serial_port and self.driver_topic:
            raise InputError("serial_port and driver_topic are both set: keep one")
        if self.line_pattern and self.driver:
            raise InputError("driver and line_pattern are both set: keep one")
        if self.reads_device:
            self._check_device()
        elif self.driver_topic:
            self._check_paths()

    def _check_device(self) -> None:
        device = self.device_format()
        if self.hex_ids is None and device.hex_ids:
            object.__setattr__(self, "hex_ids", True)
        if device.binary and self.driver_topic:
            raise InputError(f"{self.driver} reads a port, not a topic: set serial_port")
        if "anchor" in self.topic_ids():
            raise InputError("a device's lines name their anchors: take {anchor} out of the topic")

    def _check_paths(self) -> None:
        paths = self.paths()
        depth = paths["range_field"].depth
        for path in paths.values():
            if path.depth > (0 if path.name == "sequence_field" else depth):
                raise path.misfit("that is several values for one range: check the [] in the paths")
        in_topic = self.topics().holds
        for what in in_topic:
            if f"{what}_field" in paths:
                raise InputError(f"{what}_field and {{{what}}} in driver_topic clash: keep one")
        by_index = not self.anchor_field and "anchor" not in in_topic
        if by_index and not depth:
            raise InputError(
                "nothing says which anchor a range is to: set anchor_field, "
                "put {anchor} in driver_topic, or end range_field with []"
            )
        if self.anchor_order and not by_index:
            raise InputError("anchor_order is for ranges that come with no anchor id: unset it")

    def check_source(self) -> None:
        """Raise `InputError` for a parameter that a live run would have no use for."""
        given = [name for name in DriverSettings.parameters() if getattr(self, name)]
        if self.reads_device and not self.enabled:
            raise InputError(
                f"{given[0]} is set, but nothing to read: set serial_port, such as /dev/ttyACM0, "
                "or driver_topic for a topic of text"
            )
        if given and not self.enabled:
            raise InputError(f"{given[0]} is set, but no driver: set driver or driver_topic")
        if self.baud and not self.serial_port:
            raise InputError("baud is set, but no port: set serial_port")
        idle = [name for name in given if name.endswith("_field") and self.reads_device]
        if idle and (idle, self.stamp_field) != (["stamp_field"], ARRIVAL):
            raise InputError(f"{idle[0]} is set, but a device's lines have no fields: unset it")

    def check_tags(self, tags: tuple[str, ...]) -> None:
        """Raise `InputError` if this driver's ranges cannot be shared out among `tags`."""
        if tags and self.tag:
            raise InputError("tag and tags are both set: use tag for one, or tags for several")
        named = self.device_format().has_tags if self.reads_device else self.tag_field
        if len(tags) > 1 and not named and "tag" not in self.topic_ids():
            raise InputError(
                "nothing says which of the tags a range is from: set tag_field, put {tag} in "
                "driver_topic, or give line_pattern a group named tag"
            )

    def anchor_named(self, name: RawId) -> RawId:
        """The anchor that a device means: `anchor_order` gives ids to its 0, 1, 2..."""
        if not self.anchor_order or isinstance(name, str):
            return name
        return self.anchor_order[name] if name < len(self.anchor_order) else f"at index {name}"

    def topic_ids(self) -> list[str]:
        """Which of "anchor" and "tag" the topic's name holds."""
        return self.topics().holds if self.driver_topic else []

    def paths(self) -> dict[str, FieldPath]:
        """The field paths in use, by parameter name."""
        texts = {name: getattr(self, name) for name in self.parameters() if name.endswith("_field")}
        texts["range_field"] = self.range_field or "range"
        if self.stamp_field == ARRIVAL:
            del texts["stamp_field"]
        return {name: FieldPath.parse(name, text) for name, text in texts.items() if text}

    def topics(self) -> TopicPattern:
        return TopicPattern(self.driver_topic or "")

    def takes_type(self, message_type: str) -> bool:
        wanted = self.driver_type or message_type
        return wanted.replace("/msg/", "/") == message_type.replace("/msg/", "/")
