"""Bytes cut into lines of bounded length, and the time that a terminal puts before each."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timezone
from typing import NamedTuple

from fsmdm_ros.drivers.devices.records import Record, Skipped

MAX_LINE_BYTES = 2048

# Terminal colours, padding, and the line end that Python shows when it prints bytes.
_DECORATION = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|\x00|\\[rn]")
_DATE_AND_TIME = re.compile(
    r"(?:(\d{4})[-/.](\d\d)[-/.](\d\d)[ T_])?(\d\d?):([0-5]\d):([0-5]\d)(?:[.,:](\d+))?", re.ASCII
)
_EPOCH = re.compile(r"(?<![\d.])([12]\d{9})\.?(\d*)", re.ASCII)  # in s, ms, µs or ns
_SECONDS = re.compile(r"\W*(\d+\.\d+)(?:\W|dwm>|b(?='))*", re.ASCII)


class Syntax(NamedTuple):
    """One kind of record in a line."""

    whole: re.Pattern[str]  # never matches a record whose range or id was cut
    read: Callable[[re.Match[str]], Record | None]  # None if it is damaged after all


class LineDecoder:
    """Finds records wherever they stand in a line: after a prompt, a time or half a record.

    `trace` matches what is left of a damaged record, and no chatter.
    """

    def __init__(self, syntaxes: Sequence[Syntax], trace: re.Pattern[str] | None) -> None:
        self._syntaxes, self._trace = syntaxes, trace
        self._rest = b""
        self._after_return = False
        self._number = 0

    def feed(self, data: bytes, *, final: bool = False) -> list[Record | Skipped]:
        fresh = data.removeprefix(b"\n") if self._after_return else data
        if data:
            self._after_return = data.endswith(b"\r")
        *lines, rest = re.split(rb"\r\n?|\n", self._rest + fresh + b"\n" * final)
        self._rest = rest[: MAX_LINE_BYTES + 1]
        return [event for line in lines for event in self._decode(line)]

    def _decode(self, line: bytes) -> list[Record | Skipped]:
        self._number += 1
        text = _DECORATION.sub("", line[:MAX_LINE_BYTES].decode(errors="replace")).strip()
        if len(line) > MAX_LINE_BYTES:
            return [Skipped(f"line {self._number}", f"over {MAX_LINE_BYTES} bytes long", True)]
        if not text or (self._trace and text.startswith("#")):
            return []
        records, damaged = self._records(text)
        if damaged or not records:
            return [Skipped(f"line {self._number}", text, damaged), *records]
        return [*records]

    def _records(self, text: str) -> tuple[list[Record], bool]:
        for whole, read in self._syntaxes:
            if matches := list(whole.finditer(text)):
                records = [record for record in map(read, matches) if record is not None]
                before = text[: matches[0].start()]
                if before and all(math.isnan(record.stamp) for record in records):
                    records = [record._replace(stamp=stamp_in(before)) for record in records]
                cut = self._has_trace(before) or self._has_trace(text[matches[-1].end() :])
                return records, cut or len(records) < len(matches)
        return [], self._has_trace(text)

    def _has_trace(self, text: str) -> bool:
        return bool(text and self._trace and self._trace.search(text))


def stamp_in(text: str) -> float:
    """The time in the text before a record, or NaN. A small whole number could be a counter."""
    if match := _DATE_AND_TIME.search(text):
        year, month, day, hour, minute, second, fraction = match.groups()
        time_of_day = 3600 * int(hour) + 60 * int(minute) + float(f"{second}.{fraction or 0}")
        if not year:
            return time_of_day
        try:
            midnight = datetime(int(year), int(month), int(day), tzinfo=timezone.utc)
        except ValueError:
            return math.nan
        return midnight.timestamp() + time_of_day
    if match := _EPOCH.search(text):
        return float(f"{match[1]}.{match[2]}")
    match = _SECONDS.fullmatch(text)
    return float(match[1]) if match else math.nan
