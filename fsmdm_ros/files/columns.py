"""A table's cells, and their reading as ids, lengths and times. Nothing is guessed in silence."""

import logging
import math
import re
import sys
import unicodedata
from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import SupportsInt

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_STAMP
from fsmdm_ros.core.progress import steps
from fsmdm_ros.core.records import Array
from fsmdm_ros.files.headings import (
    DEGREES,
    METRES,
    SECONDS,
    Heading,
    columns_named,
    split_times,
    unit_of_time,
)
from fsmdm_ros.files.text import UNDECODED
from fsmdm_ros.files.times import DAY, parser_for, unwrapped

CELL_BREAK = "\0"
_FORMULA_STARTS = tuple("=+-@#'")  # also a comment's mark, and the escape itself
_ONE = Decimal(1)
_MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none"}
# A number in which the mark cannot be a thousands separator, as it can in 1,234.
_CERTAIN_DECIMAL = {
    mark: re.compile(
        rf"(?:^|\0) *[-+]?(?![1-9]\d{{0,2}}[{mark}]\d{{3}} *(?:\0|$))\d*[{mark}]\d+ *(?:\0|$|[eE])"
    )
    for mark in ".,"
}
_NUMERAL = re.compile(r"\s*[-+\u2212]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?\s*")
_SEXAGESIMAL = re.compile(
    r"([NSEW-]?) *([\d.]+)(?:[°º: ] *(?:([\d.]+)"
    r"(?:['\u2032: ] *(?:([\d.]+)(?:\"|\u2033|'')?)?)?)?)? *([NSEW]?)"
)
_EARLIEST_EPOCH = 1e9  # s; the year 2001
_LONGEST_LOG = 1e7  # s; a lone time further than this from the rest has lost or gained digits
_FEW = 0.05  # of the rows
_MOST_NAMED = 5

_log = logging.getLogger(__name__)

Column = str | int  # a name, or a position among the headings


def escape_id(name: str) -> str:
    """Put an apostrophe before an id that a spreadsheet would run as a formula."""
    return "'" + name if name.startswith(_FORMULA_STARTS) else name


def unescape_id(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell.strip())
    if cell.startswith('="') and cell.endswith('"'):  # how exports keep leading zeros
        return cell[2:-1]
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


@dataclass
class BadLines:
    """The lines that are left out of a log."""

    numbers: set[int] = field(default_factory=set)
    first: tuple[int, str] = (sys.maxsize, "")  # the earliest, and what is wrong with it

    def add(self, line: int, problem: str) -> None:
        self.numbers.add(line)
        if line < self.first[0]:
            self.first = line, problem


@dataclass(frozen=True)
class Table:
    """A bad cell is an error. In a log it reads as NaN, and `sound_rows` accounts for it."""

    source: str
    headings: list[Heading]
    columns: list[str]  # cells joined by CELL_BREAK: a tenth of the memory of a string a cell
    place: Callable[[int], str]  # a row's name in messages
    usual_mark: str = "."  # the decimal mark, where no number proves it
    lines: Sequence[int] = ()  # of each row
    short: Sequence[tuple[int, int]] = ()  # rows that end early, and how many cells they have
    bad: BadLines | None = None  # only a log has them

    @property
    def length(self) -> int:
        return self.columns[0].count(CELL_BREAK) + 1

    def has(self, name: str) -> bool:
        """Whether there is such a column, with anything in it."""
        if not columns_named(name, self.headings):
            return False
        return bool(self.columns[self.position(name)].strip(CELL_BREAK + " \t"))

    def position(self, column: Column) -> int:
        if isinstance(column, int):
            return column
        found = columns_named(column, self.headings)
        if not found:
            raise InputError(f"{self.source} has no {column}: add it")
        if len(found) > 1:
            names = " and ".join(repr(self.headings[index].text) for index in found[:3])
            raise InputError(f"{self.source}: {names} could each be the {column}: keep one")
        return found[0]

    def error(self, row: SupportsInt, problem: str) -> InputError:
        return InputError(f"{self.source}, {self.place(int(row))}: {problem}")

    def reject(self, rows: Iterable[int], problem: str) -> None:
        for row in rows:
            if self.bad is None:
                raise self.error(row, problem)
            self.bad.add(self.lines[row], problem)

    def require(self, *columns: Column) -> None:
        """Reject the rows that end before one of these columns."""
        last = max(map(self.position, columns))
        cut = [row for row, cells in self.short if cells <= last]
        if cut:
            start = self._cells(0)[cut[0]].strip()[:40]
            problem = f"it starts with {start!r} and has no {self.headings[last].text}"
            self.reject(cut, f"{problem}: complete or remove it")

    def unrejected(self) -> Array:
        return ~np.isin(self.lines, list(self.bad.numbers if self.bad else ()))

    def sound_rows(self) -> Array:
        """`unrejected`, once all is read. It names the bad lines, and refuses a mostly bad log."""
        sound = self.unrejected()
        if not (self.bad and self.bad.numbers):
            return sound
        numbers, (line, problem) = sorted(self.bad.numbers), self.bad.first
        if len(numbers) > sound.sum():
            share = f"{len(numbers)} of its {len(numbers) + sound.sum()} lines are bad"
            raise InputError(f"{self.source}, line {line}: {problem} ({share})")
        named = ", ".join(map(str, numbers[:_MOST_NAMED])) + ", ..." * (len(numbers) > _MOST_NAMED)
        count = f"{len(numbers)} bad lines ({named}), such as" if numbers[1:] else "1 bad line,"
        _log.warning(f"{self.source}: dropped {count} line {line}: {problem}")
        return sound

    def ids(self, column: Column, *, optional: bool = False) -> list[str]:
        cells = self._cells(column)
        names = {cell: unescape_id(cell) for cell in dict.fromkeys(cells)}
        cures = {cell: "save the file as UTF-8" for cell in names if UNDECODED in cell}
        cures |= {cell: "give an id" for cell, name in names.items() if not (name or optional)}
        for row, cell in enumerate(cells if cures else ()):
            if cell in cures:
                self._reject_cells(column, [row], cures[cell], cells)
        return [names[cell] for cell in cells]

    def numbers(self, column: Column, *, missing: float | None = None) -> Array:
        """Finite numbers. Given `missing`, it fills empty cells, and NaN and infinities pass."""
        return self._numbers(column, _ONE, missing)

    def lengths(self, column: Column, *, missing: float | None = None, unit: str = "") -> Array:
        """Like `numbers`, in metres. `unit` applies where the heading states none."""
        factor = self._factor(column, METRES, "m, cm, mm, ft or in")
        return self._numbers(column, factor or METRES[unit or "m"], missing)

    def grid(self, columns: Sequence[int], unit: str) -> Array:
        """A log's lengths side by side, with NaN for none. A bad cell costs only itself."""
        values, spoiled = [], BadLines()
        for column in columns:
            alone = replace(self, bad=BadLines())
            values.append(alone.lengths(column, missing=math.nan, unit=unit))
            if alone.bad and alone.bad.numbers:
                values[-1][~alone.unrejected()] = math.nan
                spoiled.add(*alone.bad.first)
                spoiled.numbers |= alone.bad.numbers
        grid = np.column_stack(values)
        touched = np.isin(self.lines, list(spoiled.numbers)) & self.unrejected()
        lost = np.isnan(grid).all(axis=1)
        lost[[row for row, cells in self.short if cells < len(self.headings)]] = True
        lost &= touched
        self.reject(np.flatnonzero(lost), spoiled.first[1])
        if count := np.sum(touched & ~lost):
            line, problem = spoiled.first
            _log.warning(
                f"{self.source}: dropped bad cells in {count} lines, as in line {line}: {problem}"
            )
        return grid

    def degrees(self, column: Column, hemispheres: str, *, missing: float | None = None) -> Array:
        """Like `numbers`, and also as in 52°30'12" N. `hemispheres` is NS or EW."""
        factor = float(self._factor(column, DEGREES, "deg or rad") or 1)

        def angle(cell: str) -> float:
            if missing is not None and cell.strip().lower() in {*_MISSING, "nan"}:
                return missing
            return factor * _degrees(cell, hemispheres)

        return self._convert(column, self._cells(column), angle, "52.1234567")

    def times(self, column: Column = "time") -> Array:
        """Seconds, from dates, times of day, or numbers in the stated or the evident unit."""
        position = self.position(column)
        if (fraction := split_times(self.headings).get(position)) is not None:
            times = self._split_times(position, fraction)
        elif ":" in self.columns[position] and (parsing := parser_for(self._cells(position))):
            times = self._spelled_times(position, *parsing)
        elif self.headings[position].key in SECONDS:
            times = self._numbers(position, SECONDS[self.headings[position].key], None)
        elif self.headings[position].unit:
            times = self._numbers(
                position, self._factor(position, SECONDS, "s, ms, us or ns"), None
            )
        else:
            times = self._unlabelled_times(position)
        times = self._with_fractions(position, times)
        cure = "that is too large; give its unit in the header, such as 'time (ns)'"
        self._reject_cells(position, np.flatnonzero(abs(times) >= MAX_STAMP), cure)
        strays = np.flatnonzero(abs(times - _typical(times)) > _LONGEST_LOG)
        if self.bad and len(strays) <= max(1, _FEW * len(times)) < len(times) / 2:
            self._reject_cells(position, strays, "that is months from the other times; correct it")
        return times

    def check_units_stated(self, names: Iterable[str]) -> None:
        """Refuse `x (mm), y, z`, in which the unit may or may not be meant for all."""
        headings = [self.headings[self.position(name)] for name in names]
        stated = [each.text for each in headings if METRES.get(each.unit, 1) != 1]
        if stated and (bare := [each.text for each in headings if not each.unit]):
            raise InputError(f"{self.source}: {stated[0]!r} has a unit: give {bare[0]!r} one too")

    def _split_times(self, whole: int, fraction: int) -> Array:
        seconds = self.numbers(whole)
        parts = self._numbers(fraction, SECONDS[unit_of_time(self.headings[fraction])], None)
        if np.mean(abs(parts - seconds) < 1) > 0.5 and np.any(parts >= 1):
            return parts  # the same time twice, in two units
        cure = f"give the part of a second that follows {self.headings[whole].text}"
        self._reject_cells(fraction, np.flatnonzero((parts < 0) | (parts >= 1)), cure)
        return np.floor(seconds) + parts

    def _with_fractions(self, position: int, times: Array) -> Array:
        """Complete whole seconds from a column beside them that is headed `ms` or `nanosec`."""
        beside = [heading.key for heading in self.headings[position + 1 : position + 2]]
        factor = SECONDS.get(beside[0], _ONE) if beside else _ONE
        if factor >= 1 or np.any(times[np.isfinite(times)] % 1):
            return times
        parts = self._numbers(position + 1, factor, 0.0)
        return times + parts if np.mean((parts >= 0) & (parts < 1)) > 1 - _FEW else times

    def _spelled_times(self, position: int, parse: Callable[[str], float], period: float) -> Array:
        cells = self._cells(position)
        if period == DAY and self.has("date"):
            dated = list(map("{} {}".format, map(str.strip, self._cells("date")), cells))
            if (parsing := parser_for(dated)) and _parses(parsing[0], dated[len(dated) // 2]):
                cells, (parse, period) = dated, parsing
        example = "12:00:00.250" if period else "2025-01-31T12:00:00"
        return unwrapped(self._convert(position, cells, parse, example), period)

    def _unlabelled_times(self, position: int) -> Array:
        times = self.numbers(position)
        if self.headings[position].text.startswith(("%time", "field.")) and _in_ns(times):
            return self._numbers(position, SECONDS["ns"], None)  # rostopic's, also in simulation
        for unit in ("ms", "us", "ns"):
            if _EARLIEST_EPOCH <= _typical(times) * float(SECONDS[unit]) < MAX_STAMP:
                _log.warning(f"{self.source}: times are read as {unit} since 1970")
                return self._numbers(position, SECONDS[unit], None)
        return times

    def _factor(self, column: Column, units: dict[str, Decimal], choices: str) -> Decimal | None:
        heading = self.headings[self.position(column)]
        if heading.unit and heading.unit not in units:
            raise InputError(
                f"{self.source}: the unit of {heading.text!r} is unknown: use {choices}"
            )
        return units.get(heading.unit)

    def _numbers(self, column: Column, factor: Decimal | None, missing: float | None) -> Array:
        self._check_decimal_mark(column)
        text = self.columns[self.position(column)].replace(",", ".").replace("\u2212", "-")
        scale = None if factor == 1 else factor

        def number(cell: str) -> float:
            try:
                value = float(cell)
            except ValueError:
                if missing is None or cell.strip().lower() not in _MISSING:
                    raise
                return missing
            # Scaled in decimal, 4485 mm is the very same float as 4.485 m.
            return float(Decimal(cell) * scale) if scale and math.isfinite(value) else value

        values = self._convert(column, text.split(CELL_BREAK), number, "1234.5")
        if missing is None:
            self._reject_cells(column, np.flatnonzero(~np.isfinite(values)), "give a finite number")
        return values

    def _check_decimal_mark(self, column: Column) -> None:
        """Refuse 1,234 and 1.234 where the rest of the table does not settle what they mean."""
        text = self.columns[self.position(column)]
        marks = [mark for mark in ",." if mark in text]
        if not marks or (len(marks) == 1 and _proves(marks[0], text)):
            return None
        cells = self._cells(column)
        rows = {
            mark: [n for n, cell in enumerate(cells) if mark in cell and _NUMERAL.fullmatch(cell)]
            for mark in marks
        }
        rarer, *commoner = sorted(filter(rows.get, marks), key=lambda m: len(rows[m])) or [""]
        if not rarer:  # the marks are in a line of chatter
            return None
        cure = f"{rarer!r} may mark decimals or thousands; write every number like 1234.5"
        if not commoner:
            proven = {m for m in ".," if any(_proves(m, each) for each in self.columns)}
            usual = rarer in (".", self.usual_mark)
            if _proves(rarer, text) or (proven <= {rarer} and (usual or proven)):
                return None
        elif len(rows[rarer]) <= max(1, _FEW * len(cells)) and _proves(commoner[0], text):
            return self._reject_cells(column, rows[rarer], cure, cells)
        row = rows[rarer][0]
        raise self.error(row, self._cell_problem(column, cells[row], cure))

    def _convert(
        self, column: Column, cells: list[str], convert: Callable[[str], float], example: str
    ) -> Array:
        values = array("d")
        bad: list[int] = []
        for cell in steps(cells, self.headings[self.position(column)].text):
            try:
                values.append(convert(cell))
            except (ValueError, ArithmeticError):
                bad.append(len(values))
                values.append(math.nan)
        self._reject_cells(column, bad, f"write it like {example}")
        return np.array(values)

    def _cells(self, column: Column) -> list[str]:
        return self.columns[self.position(column)].split(CELL_BREAK)

    def _reject_cells(
        self, column: Column, rows: "Sequence[int] | Array", cure: str, cells: Sequence[str] = ()
    ) -> None:
        if len(rows):
            cell = (cells or self._cells(column))[rows[0]]
            self.reject(rows, self._cell_problem(column, cell, cure))

    def _cell_problem(self, column: Column, cell: str, cure: str) -> str:
        heading, cell = self.headings[self.position(column)].text, cell.strip()
        return f"{heading} is {repr(cell[:40]) if cell else 'empty'}: {cure}"


def _proves(mark: str, cells: str) -> bool:
    return mark in cells and bool(_CERTAIN_DECIMAL[mark].search(cells))


def _typical(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else math.nan


def _in_ns(times: Array) -> bool:
    gaps = np.diff(np.unique(times[np.isfinite(times)]))
    return bool(_typical(gaps) > 1e6 or _typical(times) > _EARLIEST_EPOCH * 1e9)


def _parses(parse: Callable[[str], float], cell: str) -> bool:
    try:
        parse(cell)
    except ValueError:
        return False
    return True


def _degrees(cell: str, hemispheres: str) -> float:
    text = cell.strip().upper().replace(",", ".").replace("\u2212", "-").removeprefix("+")
    if _NUMERAL.fullmatch(text):
        return float(text)
    if not (match := _SEXAGESIMAL.fullmatch(text)):
        raise ValueError
    before, degrees, minutes, seconds, after = match.groups("")
    parts = [float(part or 0) for part in (degrees, minutes, seconds)]
    if before + after not in ("", "-", *hemispheres) or max(parts[1:]) >= 60:
        raise ValueError
    sign = -1 if before + after in ("-", hemispheres[1]) else 1
    return sign * (parts[0] + parts[1] / 60 + parts[2] / 3600)
