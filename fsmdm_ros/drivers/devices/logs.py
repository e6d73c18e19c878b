"""A device's output, saved to a file and recognised by its content."""

import json
import logging
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from fsmdm_ros.core import readings
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.ids import IdIndex
from fsmdm_ros.core.limits import MAX_ANCHORS
from fsmdm_ros.core.records import Anchors, Array, RangeLog
from fsmdm_ros.drivers.devices import timing
from fsmdm_ros.drivers.devices.formats import FORMATS, Format, recognise
from fsmdm_ros.drivers.devices.lines import MAX_LINE_BYTES
from fsmdm_ros.drivers.devices.records import Position, RawId, Record, Skipped
from fsmdm_ros.drivers.presets import DriverSettings
from fsmdm_ros.files.headings import METRES

USUAL_RATE = 10.0  # Hz; a DWM1001's, as it comes
_SAMPLE = 2**16  # bytes
_NAMED = 5  # of the lines or ids that are dropped
_TABLE_HEADER = re.compile(rb"\W*time\w*[ ()\[\]\w\"]*[,;\t]", re.IGNORECASE)
_HEX_DUMP = re.compile(rb"(?:\s*[0-9A-Fa-f]{2}){32}")
# A spreadsheet changes the separators and the digits, and then a cut range cannot be told.
_ALTERED = re.compile(
    rb"^[^#\n]*(DIST[^\w\n]+\d+\W+AN0|\w{4}\[.*\]=\d|AT\+RANGE=tid|:RR:\d)", re.MULTILINE
)

_log = logging.getLogger(__name__)


def read_device_log(content: bytes, source: str, settings: DriverSettings) -> "DeviceLog | None":
    """The log in `content`, or None if no device wrote it."""
    binary = [each for each in FORMATS.values() if each.binary]
    text = [each for each in FORMATS.values() if not each.binary]
    if found := recognise(content[:_SAMPLE], binary):
        return DeviceLog(content, found, source, settings)
    encoding = json.detect_encoding(content)  # PowerShell saves in UTF-16
    sample = _as_utf8(content[:_SAMPLE], encoding)
    if _HEX_DUMP.match(sample) and (found := recognise(_from_hex(sample), binary)):
        return DeviceLog(_from_hex(_as_utf8(content, encoding)), found, source, settings)
    # A robot's config may hold a line_pattern, and still be given with a table.
    if settings.line_pattern and not _TABLE_HEADER.match(sample):
        text.insert(0, settings.device_format())
    if found := recognise(sample, text):
        return DeviceLog(_as_utf8(content, encoding), found, source, settings)
    if altered := _ALTERED.search(sample[:MAX_LINE_BYTES]):
        raise InputError(
            f"{source} has a radio's lines ({altered[1][:12].decode(errors='replace')}...), but no "
            "whole one with a range: give the log as the radio printed it, not from a spreadsheet"
        )
    return None


def _as_utf8(content: bytes, encoding: str) -> bytes:
    return content if encoding == "utf-8" else content.decode(encoding, "replace").encode()


def _from_hex(text: bytes) -> bytes:
    """The bytes that a terminal showed in hexadecimal."""
    return bytes(int(pair[0], 16) for pair in re.finditer(rb"[0-9A-Fa-f]{2}", text))


class _Tally:
    """How many lines or frames were skipped, and where the first few are."""

    def __init__(self, noun: str) -> None:
        self.count = 0
        self._noun = noun
        self._places: list[str] = []

    def add(self, place: str) -> None:
        self.count += 1
        if self.count <= _NAMED:
            self._places.append(place)

    def __str__(self) -> str:
        places = ", ".join(self._places + ["..."] * (self.count > _NAMED))
        return f"{self.count} {self._noun}{'s' * (self.count > 1)}: {places}"


class DeviceLog:
    def __init__(self, content: bytes, kind: Format, source: str, settings: DriverSettings) -> None:
        self._format, self._source, self._settings = kind, source, settings
        self._tags: dict[RawId | None, int] = {}
        self._anchors: dict[RawId, int] = {}
        self._positions: defaultdict[RawId, Counter[Position]] = defaultdict(Counter)
        self._damaged = _Tally("damaged frame" if kind.binary else "damaged line")
        self._chatter = _Tally("line")
        # For each range: its record's number and two times, and its tag, anchor and value.
        self._rows = np.array(self._decode(content)).reshape(-1, 6)
        numbers, self._stamps, self._uptimes = self._rows.T[:3]
        if self._damaged.count > len(np.unique(numbers)):
            raise InputError(
                f"{source} is mostly damaged ({self._damaged}): record it again, with no "
                "other program on the port"
            )

    @property
    def timed(self) -> bool:
        return timing.is_clock(self._stamps) or timing.is_clock(self._uptimes)

    def anchors(self) -> Anchors:
        """The anchors that were ranged to, where the log says they are."""
        ranked = {name: seen.most_common(2) for name, seen in self._positions.items()}
        if not ranked or len(ranked) > MAX_ANCHORS:
            raise InputError(f"{self._source} does not say where its anchors are: give --anchors")
        positions = np.array([best[0][0] for best in ranked.values()])
        if len(positions) > 1 and not np.ptp(positions, axis=0).any():
            raise InputError(
                f"{self._source} has every anchor at {tuple(positions[0].tolist())}, so their "
                "positions were never set: give --anchors"
            )
        for name, ((usual, count), *others) in ranked.items():
            if others and others[0][1] > max(2, count / 100):  # once or twice is a garbled digit
                _log.warning(
                    f"{self._source}: anchor {name} is taken to be at {usual}, but is also given "
                    f"at {others[0][0]}: give --anchors, or split the log where it moved"
                )
        return Anchors.uncalibrated(tuple(map(str, ranked)), positions)

    def ranges(self, anchors: Anchors, rate: float | None, dropped: Counter[str]) -> RangeLog:
        """One tag's ranges as they stand in the log. `rate` gives times to a log that has none."""
        if self._damaged.count:
            _log.warning(f"{self._source}: dropped {self._damaged}")
        if self._chatter.count and self._format.name not in FORMATS:  # it may be too strict
            _log.warning(f"{self._source}: line_pattern does not match {self._chatter}")
        rows = self._rows[self._rows[:, 3] == self._chosen_tag()]
        times = self._times(rows, rate)
        heard = self._anchor_indices(anchors)[rows[:, 4].astype(int)]
        dropped[readings.UNKNOWN_ANCHOR] += int(np.sum(heard < 0))
        dropped[readings.BAD_STAMP] += int(np.sum((heard >= 0) & ~np.isfinite(times)))
        kept = (heard >= 0) & np.isfinite(times)
        metres = float(METRES[self._settings.range_unit or self._format.unit])
        return RangeLog(times[kept], heard[kept], rows[kept, 5] * metres)

    def _decode(self, content: bytes) -> "array[float]":
        rows, number = array("d"), 0
        positions: dict[RawId, Position] = {}
        for event in self._events(content):
            if isinstance(event, Skipped):
                number += event.damaged
                (self._damaged if event.damaged else self._chatter).add(event.place)
                continue
            number += bool(event.measurements)
            positions.update(event.positions)
            for tag, anchor, distance in event.measurements:
                tag_index = self._tags.setdefault(tag, len(self._tags))
                anchor_index = self._anchors.setdefault(anchor, len(self._anchors))
                rows.extend((number, event.stamp, event.uptime, tag_index, anchor_index, distance))
                if anchor in positions:
                    self._positions[anchor][positions[anchor]] += 1
        return rows

    def _events(self, content: bytes) -> Iterator[Record | Skipped]:
        decoder = self._format.decoder()
        for start in range(0, len(content), _SAMPLE):
            end = start + _SAMPLE
            yield from decoder.feed(content[start:end], final=end >= len(content))

    def _chosen_tag(self) -> int:
        wanted = self._settings.tag
        if None in self._tags or (not wanted and len(self._tags) == 1):
            return 0
        index = self._index((wanted,) if wanted else ())
        for name, number in self._tags.items():
            if name is not None and index.find(name) is not None:
                return number
        listed = ", ".join(map(str, list(self._tags)[:10]))
        raise InputError(f"{self._source} holds the tags {listed}: choose one with --tag")

    def _anchor_indices(self, anchors: Anchors) -> Array:
        """For each of the log's anchors, its index in `anchors`, or -1."""
        index = self._index(anchors.ids)
        found = {name: index.find(self._settings.anchor_named(name)) for name in self._anchors}
        if unknown := [name for name, anchor in found.items() if anchor is None]:
            listed = ", ".join(f"{name!r}{index.hint(name)}" for name in unknown[:_NAMED])
            if len(unknown) == len(found):
                raise InputError(
                    f"{self._source} has ranges only to anchors that are not listed, {listed}: "
                    "use the device's ids in the anchors file"
                )
            _log.warning(f"{self._source}: ranges to unlisted anchors are dropped: {listed}")
        return np.array([-1 if anchor is None else anchor for anchor in found.values()])

    def _index(self, ids: tuple[str, ...]) -> IdIndex:
        return IdIndex(ids, hex_text=bool(self._settings.hex_ids) or self._format.hex_ids)

    def _times(self, rows: Array, rate: float | None) -> Array:
        numbers, stamps, uptimes, _, anchors, _ = rows.T
        if timing.is_clock(self._stamps):
            return timing.from_stamps(stamps, numbers)
        if timing.is_clock(self._uptimes):
            times, restarts = timing.from_uptimes(uptimes)
            if restarts:
                _log.warning(f"{self._source}: the device's clock starts again: joined the parts")
            return times
        if rate is None:
            _log.warning(
                f"{self._source} has no times, so it is taken as {USUAL_RATE:g} ranges a second "
                "to each anchor: give --rate if the device ran at another"
            )
        # Where a line is a whole round of the only tag, a damaged line took a round's time too.
        whole_rounds = len(self._tags) == 1 and len(rows) > 1.5 * len(np.unique(numbers))
        rounds = numbers - 1 if whole_rounds else timing.count_rounds(numbers, anchors)
        return rounds / (rate or USUAL_RATE)
