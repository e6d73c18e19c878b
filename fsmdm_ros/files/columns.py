"""A table's cells, and their reading as ids and numbers. Nothing is guessed in silence."""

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
from fsmdm_ros.core.progress import steps
from fsmdm_ros.core.records import Array
from fsmdm_ros.files.headings import (
    METRES,
    Heading,
    columns_named,
)
from fsmdm_ros.files.text import UNDECODED

CELL_BREAK = "\0"
_FORMULA_STARTS = tuple("=+-@#'")  # also a comment's mark, and the escape itself
_ONE = Decimal(1)
MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none"}
# A number in which the mark cannot be a thousands separator, as it can in 1,234.
_CERTAIN_DECIMAL = {
    mark: re.compile(
        rf"(?:^|\0) *[-+]?(?![1-9]\d{{0,2}}[{mark}]\d{{3}} *(?:\0|$))\d*[{mark}]\d+ *(?:\0|$|[eE])"
    )
    for mark in ".,"
}
NUMERAL = re.compile(r"\s*[-+\u2212]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?\s*")
FEW = 0.05  # of the rows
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
            start = self.cells(0)[cut[0]].strip()[:40]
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
        cells = self.cells(column)
        names = {cell: unescape_id(cell) for cell in dict.fromkeys(cells)}
        cures = {cell: "save the file as UTF-8" for cell in names if UNDECODED in cell}
        cures |= {cell: "give an id" for cell, name in names.items() if not (name or optional)}
        for row, cell in enumerate(cells if cures else ()):
            if cell in cures:
                self.reject_cells(column, [row], cures[cell], cells)
        return [names[cell] for cell in cells]

    def numbers(self, column: Column, *, missing: float | None = None) -> Array:
        """Finite numbers. Given `missing`, it fills empty cells, and NaN and infinities pass."""
        return self.scaled(column, _ONE, missing)

    def lengths(self, column: Column, *, missing: float | None = None, unit: str = "") -> Array:
        """Like `numbers`, in metres. `unit` applies where the heading states none."""
        factor = self.factor(column, METRES, "m, cm, mm, ft or in")
        return self.scaled(column, factor or METRES[unit or "m"], missing)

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

    def check_units_stated(self, names: Iterable[str]) -> None:
        """Refuse `x (mm), y, z`, in which the unit may or may not be meant for all."""
        headings = [self.headings[self.position(name)] for name in names]
        stated = [each.text for each in headings if METRES.get(each.unit, 1) != 1]
        if stated and (bare := [each.text for each in headings if not each.unit]):
            raise InputError(f"{self.source}: {stated[0]!r} has a unit: give {bare[0]!r} one too")

    def factor(self, column: Column, units: dict[str, Decimal], choices: str) -> Decimal | None:
        """The size of the unit that the heading states, if it does."""
        heading = self.headings[self.position(column)]
        if heading.unit and heading.unit not in units:
            raise InputError(
                f"{self.source}: the unit of {heading.text!r} is unknown: use {choices}"
            )
        return units.get(heading.unit)

    def scaled(self, column: Column, factor: Decimal | None, missing: float | None) -> Array:
        """Like `numbers`, times `factor`."""
        self._check_decimal_mark(column)
        text = self.columns[self.position(column)].replace(",", ".").replace("\u2212", "-")
        scale = None if factor == 1 else factor

        def number(cell: str) -> float:
            try:
                value = float(cell)
            except ValueError:
                if missing is None or cell.strip().lower() not in MISSING:
                    raise
                return missing
            # Scaled in decimal, 4485 mm is the very same float as 4.485 m.
            return float(Decimal(cell) * scale) if scale and math.isfinite(value) else value

        values = self.converted(column, text.split(CELL_BREAK), number, "1234.5")
        if missing is None:
            self.reject_cells(column, np.flatnonzero(~np.isfinite(values)), "give a finite number")
        return values

    def _check_decimal_mark(self, column: Column) -> None:
        """Refuse 1,234 and 1.234 where the rest of the table does not settle what they mean."""
        text = self.columns[self.position(column)]
        marks = [mark for mark in ",." if mark in text]
        if not marks or (len(marks) == 1 and _proves(marks[0], text)):
            return None
        cells = self.cells(column)
        rows = {
            mark: [n for n, cell in enumerate(cells) if mark in cell and NUMERAL.fullmatch(cell)]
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
        elif len(rows[rarer]) <= max(1, FEW * len(cells)) and _proves(commoner[0], text):
            return self.reject_cells(column, rows[rarer], cure, cells)
        row = rows[rarer][0]
        raise self.error(row, self._cell_problem(column, cells[row], cure))

    def converted(
        self, column: Column, cells: list[str], convert: Callable[[str], float], example: str
    ) -> Array:
        values = array("d")
        bad: list[int] = []
        for cell in steps(cells, f"reading {self.headings[self.position(column)].text}"):
            try:
                values.append(convert(cell))
            except (ValueError, ArithmeticError):
                bad.append(len(values))
                values.append(math.nan)
        self.reject_cells(column, bad, f"write it like {example}")
        return np.array(values)

    def cells(self, column: Column) -> list[str]:
        return self.columns[self.position(column)].split(CELL_BREAK)

    def reject_cells(
        self, column: Column, rows: "Sequence[int] | Array", cure: str, cells: Sequence[str] = ()
    ) -> None:
        if len(rows):
            cell = (cells or self.cells(column))[rows[0]]
            self.reject(rows, self._cell_problem(column, cell, cure))

    def _cell_problem(self, column: Column, cell: str, cure: str) -> str:
        heading, cell = self.headings[self.position(column)].text, cell.strip()
        return f"{heading} is {repr(cell[:40]) if cell else 'empty'}: {cure}"


def _proves(mark: str, cells: str) -> bool:
    return mark in cells and bool(_CERTAIN_DECIMAL[mark].search(cells))
