"""A driver's message taken apart into readings, as its `DriverSettings` say."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

from fsmdm_ros.core.limits import MAX_ID_LENGTH
from fsmdm_ros.drivers.devices.records import RawId
from fsmdm_ros.drivers.fields import FieldPath, Index, field_names, is_array
from fsmdm_ros.drivers.presets import DriverSettings

_HEADER_STAMP = FieldPath.parse("stamp_field", "header.stamp")


class RawReading(NamedTuple):
    """What the driver said, in metres and seconds, before anything is checked."""

    anchor: RawId
    tag: RawId | None
    range: float
    limits: tuple[float, float]  # 0 is unset
    stamp: float  # 0 is unset
    variance: float  # 0 is unknown


class MessageMapping:
    def __init__(self, settings: DriverSettings) -> None:
        self._settings = settings
        self._paths = settings.paths()
        self._metres = settings.metres

    def readings(self, message: Any, topic_ids: dict[str, str]) -> list[RawReading]:
        """Raises `InputError` for a message that the paths do not fit."""
        paths, fields = self._paths, field_names(message)
        distances = paths["range_field"].values(message)
        ranges = list(distances)

        def column(path: FieldPath | None, convert: Callable[[Any], Any], unset: Any) -> list[Any]:
            if path is None:
                return [unset] * len(ranges)
            return _aligned(path, path.values(message), ranges, convert)

        stamp_path = paths.get("stamp_field")
        if not self._settings.stamp_field and "stamp" in field_names(getattr(message, "header", 0)):
            stamp_path = _HEADER_STAMP
        limits = (0.0, 0.0)
        if "min_range" in fields and "max_range" in fields:
            limits = (message.min_range * self._metres, message.max_range * self._metres)
        if "anchor_field" in paths or "anchor" in topic_ids:
            anchors = column(paths.get("anchor_field"), _as_id, topic_ids.get("anchor"))
        else:
            anchors = [self._settings.anchor_named(index[-1]) for index in ranges]
        return [
            RawReading(anchor, tag, distance * self._metres, limits, stamp, var * self._metres**2)
            for anchor, tag, distance, stamp, var in zip(
                anchors,
                column(paths.get("tag_field"), _as_id, topic_ids.get("tag")),
                _aligned(paths["range_field"], distances, ranges, _as_number),
                column(stamp_path, _as_seconds, 0.0),
                column(paths.get("variance_field"), _as_number, 0.0),
                strict=True,
            )
        ]

    def sequence(self, message: Any) -> Any:
        """The value that tells a repeated message from a new one, or None."""
        path = self._paths.get("sequence_field")
        return _aligned(path, path.values(message), [()], _as_seconds)[0] if path else None


def _aligned(
    path: FieldPath, values: dict[Index, Any], ranges: list[Index], convert: Callable[[Any], Any]
) -> list[Any]:
    """`path`'s value for each range. A path with fewer [] gives one value to several ranges."""
    depth = path.depth
    if ranges and depth == len(ranges[0]) and len(values) != len(ranges):
        raise path.misfit(f"it has {len(values)} values for {len(ranges)} ranges: check the paths")
    if any(map(is_array, values.values())):
        raise path.misfit("that is an array: put [] after it")
    try:
        return [convert(values[index[:depth]]) for index in ranges]
    except KeyError:
        raise path.misfit("it has no value for some of the ranges: check the paths") from None
    except (TypeError, ValueError) as error:
        raise path.misfit(f"{error}: choose another field") from None


def _as_number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"that is a {type(value).__name__}, not a number")
    return float(value)


def _as_seconds(value: Any) -> float:
    if "nanosec" in field_names(value):
        return float(value.sec + value.nanosec * 1e-9)
    return _as_number(value)


def _as_id(value: Any) -> RawId:
    if isinstance(value, str):
        return value.strip(" \t\r\n\0")[: MAX_ID_LENGTH + 1]
    if isinstance(value, bytes) and len(value) == 1:  # how rclpy holds a `byte`
        return value[0]
    if not _as_number(value).is_integer():
        raise ValueError(f"{value} is not an id")
    return int(value)
