"""Any other sketch's lines, by the user's regular expression."""

import math
import re

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_ID_LENGTH
from fsmdm_ros.drivers.devices.lines import LineDecoder, stamp_in
from fsmdm_ros.drivers.devices.records import Measurement, RawId, Record

_GROUPS = ("range", "anchor", "tag", "time", "time_ms")
_EXAMPLE = r"'(?P<anchor>\w+): (?P<range>[\d.]+) m'"


def compile_pattern(text: str, anchor_order: tuple[str, ...]) -> re.Pattern[str]:
    try:
        pattern = re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(
            f"line_pattern is no regular expression ({error}): give one such as {_EXAMPLE}"
        ) from None
    groups = pattern.groupindex
    if unknown := [name for name in groups if name not in _GROUPS]:
        raise InputError(f"line_pattern has a group {unknown[0]!r}: use {', '.join(_GROUPS)}")
    if "range" not in groups:
        raise InputError(f"line_pattern has no group named range: give one such as {_EXAMPLE}")
    if ("anchor" in groups) == bool(anchor_order):
        raise InputError(
            "line_pattern needs a group named anchor, or else anchor_order to list the anchors of "
            "a line's ranges: give one of the two"
        )
    return pattern


class PatternDecoder(LineDecoder):
    """Each match in a line is one range. A tag or a time in any of them holds for the line."""

    def __init__(self, text: str, anchor_order: tuple[str, ...]) -> None:
        super().__init__((), None)
        self._pattern = compile_pattern(text, anchor_order)
        self._order = anchor_order

    def _records(self, text: str) -> tuple[list[Record], bool]:
        matches = list(self._pattern.finditer(text))
        if not matches:
            return [], False
        groups = [{k: v.strip() for k, v in each.groupdict().items() if v} for each in matches]
        shared = {name: value for each in reversed(groups) for name, value in each.items()}
        ranged = [each for each in groups if "range" in each]
        try:
            anchors = self._order or [_id(each["anchor"]) for each in ranged]
            measurements = [
                Measurement(self._tag(shared | each), anchor, float(each["range"]))
                for anchor, each in zip(anchors, ranged, strict=True)
            ]
            uptime = float(shared.get("time", "nan"))
            if "time_ms" in shared:
                uptime = float(shared["time_ms"]) / 1000
        except (KeyError, ValueError):
            return [], True
        stamp = stamp_in(text[: matches[0].start()]) if math.isnan(uptime) else math.nan
        return [Record(measurements, stamp=stamp, uptime=uptime)], False

    def _tag(self, groups: dict[str, str]) -> RawId | None:
        if "tag" not in self._pattern.groupindex:
            return None
        return _id(groups["tag"])


def _id(text: str) -> str:
    return text[: MAX_ID_LENGTH + 1]
