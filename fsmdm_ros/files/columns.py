"""A table's cells, and their reading as ids, lengths and times. Nothing is guessed in silence."""

import logging
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, timezone
from decimal import Decimal
from functools import lru_cache

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_STAMP
from fsmdm_ros.core.records import Array
from fsmdm_ros.files.headings import METRES, SECONDS, Heading, columns_named
from fsmdm_ros.files.text import UNDECODED

CELL_BREAK = "\0"
_FORMULA_STARTS = tuple("=+-@#'")  # also a comment's mark, and the escape itself
_ONE = Decimal(1)
_MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_ISO_TIME = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)[T _](\d\d):(\d\d):(\d\d)(?:[.,](\d+))?"
    r" ?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
# A number in which the mark cannot be a thousands separator, as it can in 1,234.
_CERTAIN_DECIMAL = {
    mark: re.compile(
        rf"(?:^|\0) *[-+]?(?![1-9]\d{{0,2}}[{mark}]\d{{3}} *(?:\0|$))\d*[{mark}]\d+ *(?:\0|$|[eE])"
    )
    for mark in ".,"
}
_EARLIEST_EPOCH = 1e9  # s; the year 2001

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


@dataclass(frozen=True)
class Table:
    source: str
    headings: list[Heading]
    columns: list[str]  # cells joined by CELL_BREAK: a tenth of the memory of a string a cell
    place: Callable[[int], str]  # a row's name in messages
    usual_mark: str = "."  # the decimal mark, where no number proves it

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

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.source}, {self.place(int(row))}: {problem}")

    def ids(self, column: Column) -> list[str]:
        cells = self._cells(column)
        names = {cell: unescape_id(cell) for cell in dict.fromkeys(cells)}
        for cell, name in names.items():
            if not name:
                raise self._bad_cell(column, cells.index(cell), "give an id")
            if UNDECODED in name:
                raise self._bad_cell(column, cells.index(cell), "save the file as UTF-8")
        return [names[cell] for cell in cells]

    def numbers(self, column: Column, *, missing: float | None = None) -> Array:
        """Finite numbers. Given `missing`, it fills empty cells, and NaN and infinities pass."""
        return self._numbers(column, _ONE, missing)

    def lengths(self, column: Column, *, missing: float | None = None, unit: str = "") -> Array:
        """Like `numbers`, in metres. `unit` applies where the heading states none."""
        factor = self._factor(column, METRES, "m, cm, mm, ft or in")
        return self._numbers(column, factor or METRES[unit or "m"], missing)

    def times(self) -> Array:
        """Seconds, from ISO 8601 dates, or from numbers in the stated or the evident unit."""
        if ":" in self.columns[self.position("time")].partition(CELL_BREAK)[0]:
            times = self._convert("time", self._cells("time"), _iso_seconds, "2025-01-31T12:00:00")
        elif factor := self._factor("time", SECONDS, "s, ms, us or ns"):
            times = self._numbers("time", factor, None)
        else:
            times = self._unlabelled_times()
        if len(beyond := np.flatnonzero(abs(times) >= MAX_STAMP)):
            cure = "that is too large; give its unit in the header, such as 'time (ns)'"
            raise self._bad_cell("time", beyond[0], cure)
        return times

    def check_units_stated(self, names: Iterable[str]) -> None:
        """Refuse `x (mm), y, z`, in which the unit may or may not be meant for all."""
        headings = [self.headings[self.position(name)] for name in names]
        stated = [each.text for each in headings if METRES.get(each.unit, 1) != 1]
        if stated and (bare := [each.text for each in headings if not each.unit]):
            raise InputError(f"{self.source}: {stated[0]!r} has a unit: give {bare[0]!r} one too")

    def _unlabelled_times(self) -> Array:
        times = self.numbers("time")
        for unit in ("ms", "us", "ns"):
            factor = SECONDS[unit]
            if (
                _EARLIEST_EPOCH
                <= times.min() * float(factor)
                <= times.max() * float(factor)
                < MAX_STAMP
            ):
                _log.warning(f"{self.source}: times are read as {unit} since 1970")
                return self._numbers("time", factor, None)
        return times

    def _factor(self, column: Column, units: dict[str, Decimal], choices: str) -> Decimal | None:
        heading = self.headings[self.position(column)]
        if heading.unit and heading.unit not in units:
            raise InputError(
                f"{self.source}: the unit of {heading.text!r} is unknown: use {choices}"
            )
        return units.get(heading.unit)

    def _numbers(self, column: Column, factor: Decimal, missing: float | None) -> Array:
        self._check_decimal_mark(column)
        text = self.columns[self.position(column)].replace(",", ".").replace("\u2212", "-")

        def number(cell: str) -> float:
            try:
                value = float(cell)
            except ValueError:
                if missing is None or cell.strip().lower() not in _MISSING:
                    raise
                return missing
            # Scaled in decimal, 4485 mm is the very same float as 4.485 m.
            return (
                value if factor == 1 or not math.isfinite(value) else float(Decimal(cell) * factor)
            )

        values = self._convert(column, text.split(CELL_BREAK), number, "1234.5")
        if missing is None and len(bad := np.flatnonzero(~np.isfinite(values))):
            raise self._bad_cell(column, bad[0], "give a finite number")
        return values

    def _check_decimal_mark(self, column: Column) -> None:
        """Refuse 1,234 and 1.234 where the rest of the table does not settle what they mean."""
        text = self.columns[self.position(column)]
        for mark, other in (",.", ".,"):
            if mark not in text or (other not in text and _proves(mark, text)):
                continue
            proven = {m for m in ".," if any(_proves(m, cells) for cells in self.columns)}
            usual = mark in (".", self.usual_mark)
            if other in text or other in proven or not (usual or mark in proven):
                rarer = other if 0 < text.count(other) < text.count(mark) else mark
                row = text.count(CELL_BREAK, 0, text.index(rarer))
                cure = f"{rarer!r} may mark decimals or thousands; write every number like 1234.5"
                raise self._bad_cell(column, row, cure)

    def _convert(
        self, column: Column, cells: list[str], convert: Callable[[str], float], example: str
    ) -> Array:
        values: list[float] = []
        try:
            for cell in cells:
                values.append(convert(cell))
        except (ValueError, ArithmeticError):
            raise self._bad_cell(column, len(values), f"write it like {example}") from None
        return np.array(values)

    def _cells(self, column: Column) -> list[str]:
        return self.columns[self.position(column)].split(CELL_BREAK)

    def _bad_cell(self, column: Column, row: int, cure: str) -> InputError:
        cell = self._cells(column)[row].strip()
        heading = self.headings[self.position(column)].text
        return self.error(row, f"{heading} is {repr(cell[:40]) if cell else 'empty'}: {cure}")


def _proves(mark: str, cells: str) -> bool:
    return mark in cells and bool(_CERTAIN_DECIMAL[mark].search(cells))


def _iso_seconds(cell: str) -> float:
    """Seconds since 1970. A time with no offset is UTC, whatever the machine's zone."""
    if not (match := _ISO_TIME.fullmatch(cell.strip())):
        raise ValueError
    *moment, fraction, sign, hours, minutes = match.groups("0")
    offset = (int(hours) * 3600 + int(minutes) * 60) * (-1 if sign == "-" else 1)
    return float(_whole_seconds(*moment) - offset + Decimal(f"0.{fraction}"))


@lru_cache(maxsize=16)
def _whole_seconds(*fields: str) -> int:
    year, month, day, hour, minute, second = map(int, fields)
    return int(datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc).timestamp())
