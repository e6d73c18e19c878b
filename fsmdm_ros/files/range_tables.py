"""Ranges in a table: a row for each range, or a column for each anchor."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core import readings
from fsmdm_ros.core.errors import InputError, naming
from fsmdm_ros.core.ids import IdIndex, check_ids
from fsmdm_ros.core.limits import MAX_ANCHORS
from fsmdm_ros.core.records import Anchors, Array, RangeLog
from fsmdm_ros.drivers.presets import ARRIVAL, DriverSettings
from fsmdm_ros.files.columns import unescape_id
from fsmdm_ros.files.header import Layout
from fsmdm_ros.files.headings import Heading, columns_at, columns_named, split_times
from fsmdm_ros.files.positions import read_positions
from fsmdm_ros.files.stamps import read_times
from fsmdm_ros.files.tables import read_table
from fsmdm_ros.files.text import Source

NO_ANCHORS = "the anchors are missing: give --anchors FILE, or a --config with anchors"

_FLAGS = {
    "range": "range_field",
    "anchor": "anchor_field",
    "time": "stamp_field",
    "tag": "tag_field",
}
_RANGE_PREFIX = re.compile(r"(range|distance|dist|anchor|r|d)[ _.:-]*(to[ _])?", re.IGNORECASE)
_RANGE_SUFFIX = re.compile(
    r"([ _.:-]+(rtt|uwb|tof|twr))?[ _.:-]+(range|distance|dist)$", re.IGNORECASE
)
_NUMBER = re.compile(r"[-+.,\d]+")
_STRAY = 0.2  # of the rows that an id typically has; a rarer unknown id is a garbled line

_log = logging.getLogger(__name__)


class _Series(NamedTuple):
    """A column of ranges, and whose they are."""

    ranges: int
    ids: int | None = None  # the column that names each row's anchor
    anchor: int = -1  # or the one anchor of them all


class RangeTable:
    def __init__(
        self, source: Source, anchors: Anchors | None, settings: DriverSettings, skip_unknown: bool
    ) -> None:
        self._settings, self._skip_unknown = settings, skip_unknown
        self._ids = anchors.ids if anchors else ()
        self._index = IdIndex(self._ids, hex_text=bool(settings.hex_ids))
        self._folded = defaultdict(list)
        for name in self._ids:
            self._folded[name.casefold()].append(name)
        layouts: list[Layout] = [
            ("time", "anchor", "range"),
            lambda headings: bool(self._named("range", headings)),
            ("time",),
            ("anchor", "range"),
            self._heads_anchors,
            lambda headings: any(self._named(role, headings) for role in _FLAGS),
        ]
        numbered = _numbered_columns(settings)
        self._table = read_table(source, *layouts, numbered=numbered, log=True)
        headings = self._table.headings
        self._given = {role: self._named(role, headings) for role in _FLAGS}
        if numbered:
            self._given = {role: {} for role in _FLAGS}
            return
        # A robot's config describes its driver's messages, which a table need not follow.
        if settings.enabled:
            if not self._given["range"] or (settings.anchor_field and not self._given["anchor"]):
                self._given = {role: {} for role in _FLAGS}
            return
        for role, name in _FLAGS.items():
            if getattr(settings, name) not in (None, ARRIVAL) and not self._given[role]:
                choices = _listed([heading.text for heading in headings], 20)
                raise InputError(
                    f"--{name.replace('_', '-')} is {getattr(settings, name)!r}, but that is not "
                    f"one column of {source.name}: choose from {choices}"
                )

    def anchors(self) -> Anchors:
        """The anchors, where each row repeats its anchor's x, y and z."""
        table, column = self._table, self._column("anchor")
        if column is None or not (table.has("x") and table.has("y")):
            raise InputError(NO_ANCHORS)
        names, positions = table.ids(column), read_positions(table, gaps=True)
        places: dict[str, Counter[tuple[float, ...]]] = defaultdict(Counter)
        for row in np.flatnonzero(np.isfinite(positions).all(axis=1)):
            places[names[row]][tuple(positions[row])] += 1
        typical = max((each.total() for each in places.values()), default=0)
        places = {name: each for name, each in places.items() if each.total() > min(1, typical - 1)}
        fixed = {name: each.most_common(1)[0] for name, each in places.items()}
        moving = any(count < 0.9 * places[name].total() for name, (_, count) in fixed.items())
        if (
            moving
            or not 0 < len({place for place, _ in fixed.values()}) == len(fixed) <= MAX_ANCHORS
        ):
            raise InputError(NO_ANCHORS)  # they are the tag's positions
        with naming(table.source):
            check_ids(fixed, "anchor")
        return Anchors.uncalibrated(tuple(fixed), np.array([place for place, _ in fixed.values()]))

    def ranges(self, anchors: Anchors, rate: float | None, dropped: Counter[str]) -> RangeLog:
        table, unit = self._table, self._settings.range_unit or ""
        index = IdIndex(anchors.ids, hex_text=bool(self._settings.hex_ids))
        series, time = self._series(index), self._column("time")
        by_row = len(series) == 1 and series[0].ids is not None
        if time is None and not rate:
            raise InputError(
                f"{table.source} has no time column: name it with --stamp-field, or give --rate, "
                "the rounds of ranges a second"
            )
        needed = [time, self._column("tag"), *(series[0][:2] if by_row else ())]
        if needed := [column for column in needed if column is not None]:
            table.require(*needed)
        times = None if time is None else read_times(table, time)
        if by_row:
            grid = table.lengths(series[0].ranges, missing=np.nan, unit=unit)[:, None]
        else:
            grid = table.grid([each.ranges for each in series], unit)
        rows = self._rows_of_tag()
        filled = rows[:, None] & (by_row | ~np.isnan(grid))  # an empty cell is no loss
        heard = np.column_stack(
            [self._heard(each, index, filled[:, n], by_row) for n, each in enumerate(series)]
        )
        filled &= table.sound_rows()[:, None]
        dropped[readings.UNKNOWN_ANCHOR] += int(np.sum(filled & (heard < 0)))
        row, column = np.nonzero(filled & (heard >= 0))
        if times is None:
            rounds = (
                _rounds(heard[row, column])
                if by_row
                else (np.cumsum(rows & table.unrejected()) - 1)[row]
            )
            return RangeLog(rounds / (rate or 1), heard[row, column], grid[row, column])
        return RangeLog(times[row], heard[row, column], grid[row, column])

    def _named(self, role: str, headings: list[Heading]) -> dict[int | None, int]:
        path = getattr(self._settings, _FLAGS[role])
        return columns_at(path, headings) if path else {}

    def _column(self, role: str) -> int | None:
        """The one column with this role: the one that its flag names, or else by its heading."""
        table = self._table
        if self._given[role]:
            return self._given[role].get(None)
        present = table.has(role) if role == "tag" else columns_named(role, table.headings)
        return table.position(role) if present else None

    def _series(self, index: IdIndex) -> list[_Series]:
        spread, ids = self._given["range"], self._given["anchor"]
        if not spread or None in spread:
            if spread or columns_named("anchor", self._table.headings) or ids:
                ranges, names = self._column("range"), self._column("anchor")
                if ranges is not None and names is not None:
                    return [_Series(ranges, names)]
            return self._anchor_columns()
        if ids:
            return [_Series(ranges, ids[n]) for n, ranges in spread.items() if n in ids]
        series = []
        for n, column in spread.items():
            order = self._settings.anchor_order
            anchor = index.find(dict(enumerate(order)).get(n or 0, "") if order else n or 0)
            series.append(_Series(column, None, -1 if anchor is None else anchor))
        return series

    def _heads_anchors(self, headings: list[Heading]) -> bool:
        """Whether this is the header of a table with a column for each anchor, and no times."""
        others = [each for each in headings if self._anchor_of(each) is None]
        numbers = any(_NUMBER.fullmatch(each.text) and not each.text.isdigit() for each in others)
        return len(headings) - len(others) >= max(2, len(others) / 2) and not numbers

    def _spellings(self, heading: Heading) -> list[str]:
        names = [unescape_id(heading.text), unescape_id(heading.label)]
        if prefix := _RANGE_PREFIX.match(heading.label):
            names.append(heading.label[prefix.end() :])
        if suffix := _RANGE_SUFFIX.search(heading.label):
            names.append(heading.label[: suffix.start()])
        return names

    def _anchor_of(self, heading: Heading) -> int | None:
        names = self._spellings(heading)
        # A heading may be in another case, unless case is all that tells two anchors apart.
        alike = [self._folded.get(name.casefold(), []) for name in names]
        names += [each[0] for each in alike if len(each) == 1]
        return next((found for n in names if (found := self._index.find(n)) is not None), None)

    def _anchor_columns(self) -> list[_Series]:
        table, headings = self._table, self._table.headings
        time = self._column("time")
        others = {
            time,
            self._column("tag"),
            split_times(headings).get(-1 if time is None else time),
        }
        columns: dict[int, int] = {}
        ignored: list[str] = []
        for column, heading in enumerate(headings):
            if column in others or not heading.text or heading.key == "date":
                continue
            if (anchor := self._anchor_of(heading)) is None:
                hint = self._index.hint(self._spellings(heading)[-1]) if len(ignored) < 5 else ""
                ignored.append(repr(heading.text) + hint)
            elif columns.setdefault(anchor, column) != column:
                first = headings[columns[anchor]].text
                raise InputError(
                    f"{table.source}: {first!r} and {heading.text!r} are one anchor: keep one"
                )
        if not columns:
            raise InputError(
                f"{table.source} has {'' if time is None else 'the time and '}"
                f"{_listed(ignored, 8) or 'nothing else'}: name the columns time,anchor,range, "
                "pick them with --anchor-field and --range-field, or give each anchor a column "
                "headed by its id"
            )
        if ignored:
            listed = _listed(ignored, 5)
            _log.warning(f"{table.source}: ignored the columns that name no anchor: {listed}")
        return [_Series(column, None, anchor) for anchor, column in columns.items()]

    def _rows_of_tag(self) -> Array:
        table, tag, column = self._table, self._settings.tag, self._column("tag")
        if column is None:
            if tag:
                _log.warning(f"{table.source} has no tag column: every row is taken as {tag!r}")
            return np.ones(table.length, bool)
        tags = np.array(table.ids(column), object)
        counts = Counter(tags[table.unrejected()].tolist())
        if not tag and len(counts) > 1:
            usual = counts.most_common(1)[0]
            strays = {name for name, count in counts.items() if count <= min(2, _STRAY * usual[1])}
            if len(strays) == len(counts) - 1:
                rows = np.flatnonzero(tags != usual[0])
                table.reject(rows, f"its tag is not {usual[0]!r}, as in the rest: correct it")
                tag = usual[0]
        if counts and tag not in counts and (tag or len(counts) > 1):
            listed = _listed(list(map(repr, sorted(counts))), 10)
            raise InputError(f"{table.source} holds the tags {listed}: choose one with --tag")
        return tags == (tag or next(iter(counts), ""))

    def _heard(self, series: _Series, index: IdIndex, filled: Array, by_row: bool) -> Array:
        """Each row's anchor, or -1."""
        table = self._table
        if series.ids is None:
            return np.full(table.length, series.anchor)
        names = table.ids(series.ids, optional=not by_row)
        found = {name: index.find(name) for name in set(names)}
        if table.headings[series.ids].text.startswith("field."):  # a message's number, as in a bag
            found |= {
                n: index.find(int(n)) for n, at in found.items() if at is None and n.isdecimal()
            }
        heard = np.array([-1 if (anchor := found[name]) is None else anchor for name in names])
        filled = filled & table.unrejected()
        unknown = np.flatnonzero(filled & (heard < 0))
        if len(unknown) and by_row and not self._skip_unknown:
            counts, known = Counter(names[row] for row in unknown), heard[filled & (heard >= 0)]
            typical = len(known) / max(len(np.unique(known)), 1)
            lasting = [row for row in unknown if counts[names[row]] > _STRAY * typical]
            name = names[(lasting or unknown)[0]]
            problem = f"anchor {name[:70]!r} is not in the anchors file{index.hint(name)}"
            if lasting:
                raise table.error(lasting[0], f"{problem}: add it there, or give --skip-unknown")
            table.reject(unknown, problem)
        return heard


def _numbered_columns(settings: DriverSettings) -> dict[int, str]:
    """Our names for the columns that the flags give by number. `1,2` is sec and nanosec."""
    names: dict[int, str] = {}
    for role, flag in _FLAGS.items():
        if re.fullmatch(r"\d{1,4}(,\d{1,4})?", given := getattr(settings, flag) or ""):
            numbers = list(map(int, given.split(",")))
            names |= zip(numbers, ("sec", "nanosec") if numbers[1:] else (role,), strict=True)
        elif given:
            return {}
    return names


def _rounds(anchors: Array) -> Array:
    """Number the rounds: one ends when an anchor speaks again."""
    numbers, heard, current = [], set[int](), 0
    for anchor in anchors.tolist():
        if anchor in heard:
            heard, current = set(), current + 1
        heard.add(anchor)
        numbers.append(current)
    return np.array(numbers)


def _listed(names: Collection[str], most: int) -> str:
    return ", ".join(list(names)[:most]) + ", ..." * (len(names) > most)
