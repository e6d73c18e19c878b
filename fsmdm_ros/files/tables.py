"""The one CSV reader and writer."""

import csv
import logging
import re
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_LOG_BYTES
from fsmdm_ros.core.progress import steps
from fsmdm_ros.files.columns import CELL_BREAK, BadLines, Table, escape_id
from fsmdm_ros.files.header import Header, Layout, find_header, numbered_header
from fsmdm_ros.files.headings import UNITS, Heading
from fsmdm_ros.files.output import Inputs, atomic_output
from fsmdm_ros.files.text import Source, read_source

_HEADER_LINES = 1000  # how far down the header may be
_HEADER_CHARACTERS = 2**17
_BLOCK_CELLS = 2**11
_LINES_A_ROW = 50  # a quoted remark may hold line breaks
_PRECEDENTS = 16, 64  # fewest and most rows that show how many decimals the next should have
_PLAIN_NUMBER = re.compile(r"\s*-?\d+(?:[.,]|(?!\d))(\d*)\s*")
_COMMENT = re.compile(r"\s*#(\s|#|$)")  # not `#3`, which may be an id
_OTHER_UNIT = re.compile(r"\b([mc]m|ft|feet|inches|[mn]s|(milli|centi|micro|nano)(met|sec)\w+)\b")

_log = logging.getLogger(__name__)


def read_table(
    source: str | Path | Source,
    *layouts: Layout,
    headless: Sequence[str] = (),
    numbered: Mapping[int, str] | None = None,
    log: bool = False,
    typed: bool = False,
) -> Table:
    """Read the table under the line that fits one of `layouts`.

    A file of as many numbers a line as `headless` has names, between spaces, gets those names.
    With `numbered`, the file has no header, and these are the names of some columns, from 1.
    In a `log`, bad lines are set aside: call `sound_rows` once the columns are read. Unless it
    may have been `typed`, a number with too few decimals shows that its line was cut.
    """
    if not isinstance(source, Source):
        source = read_source(source, MAX_LOG_BYTES, salvage=log)
    top = _top(source)
    if numbered:
        header = numbered_header(source.name, top, numbered)
    else:
        header = find_header(source.name, top, layouts, headless)
    reader = _RowReader(source, header, BadLines() if log else None, log and not typed)
    rows = reader.rows()
    headings = [Heading.parse(cell) for cell in header.cells]
    block = list(islice(rows, 1))
    if block and (labelled := _with_units(headings, block[0])):
        del reader.lines[:], reader.short[:]
        headings, block = labelled, list(islice(rows, 1))
    if not block and reader.bad and reader.bad.numbers:
        raise InputError("{}, line {}: {}".format(source.name, *reader.bad.first))
    if not block:
        raise InputError(f"{source.name} has a header but no rows: export the data again")
    pieces: list[list[str]] = [[] for _ in headings]
    while block:
        for column, cells in zip(pieces, zip(*block, strict=True), strict=True):
            column.append(CELL_BREAK.join(cells))
        block = list(islice(rows, 1 + _BLOCK_CELLS // len(headings)))
    unit = _OTHER_UNIT.search("".join(top[: max(header.line - 1, 0)]))
    if unit and not any(heading.unit for heading in headings):
        _log.warning(
            f"{source.name} mentions {unit[0]} above its header, but is read in metres and "
            "seconds: state any other unit in the header, such as 'x (mm)'"
        )
    lines = reader.lines
    return Table(
        source.name,
        headings,
        [CELL_BREAK.join(column) for column in pieces],
        lambda row: f"line {lines[row]}",
        "," if header.separator == ";" else ".",
        lines,
        reader.short,
        reader.bad,
    )


def write_table(
    path: str | Path, header: Sequence[str], rows: Iterable[Sequence[Any]], inputs: Inputs = ()
) -> None:
    """Write CSV. Strings are quoted and kept from running as formulas, and numbers stay bare."""
    style: dict[str, Any] = {"delimiter": separator_for(path), "lineterminator": "\n"}
    with (
        atomic_output(path, inputs) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        csv.writer(file, **style).writerow(map(escape_id, header))
        csv.writer(file, **style, quoting=csv.QUOTE_NONNUMERIC).writerows(
            [escape_id(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
        )


def separator_for(path: str | Path) -> str:
    return "\t" if Path(path).suffix.lower() == ".tsv" else ","


def _top(source: Source) -> list[str]:
    """The lines among which the header is sought."""
    top, room = [], _HEADER_CHARACTERS
    for line in islice(source.text(), _HEADER_LINES):
        top.append(line if len(line) <= room else "\n")
        room -= len(top[-1])
    return top


class _RowReader:
    """The rows under a header, each made as wide as it. A bad line costs only itself."""

    def __init__(self, source: Source, header: Header, bad: BadLines | None, printed: bool) -> None:
        self.bad, self._printed = bad, printed
        self.lines = array("q")  # of each row
        self.short: list[tuple[int, int]] = []
        self._name, self._header = source.name, header
        lines = steps(source.text(), f"reading {source.name}", source.content.count(b"\n"))
        self._unread = islice(enumerate(lines, 1), header.line, None)
        self._again: deque[tuple[int, str]] = deque()  # lines that an unclosed quote ran over
        self._taken: list[tuple[int, str]] = []  # the lines of the row being read

    def rows(self) -> Iterator[list[str]]:
        names, width = self._header.cells, len(self._header.cells)
        recent: deque[list[str]] = deque(maxlen=_PRECEDENTS[1])
        for row in self._split():
            if row == names or not "".join(row).strip():  # joined logs repeat their header
                continue
            if len(row) == 1 and row[0].startswith(("#", "```")):
                continue
            if len(row) != width and (
                self._header.separator == " " or "".join(row[width:]).strip()
            ):
                cure = "name every column, and with decimal commas separate by semicolons"
                self._reject(f"it has {len(row)} values under {width} headings: {cure}")
                continue
            line, text = self._taken[-1]
            if len(row) < width or text[-1] not in "\r\n":
                if self._printed and _lacks_digits(row, recent):
                    self._reject(f"it is cut short at {row[-1].strip()!r}: complete it")
                    continue
                self.short.append((len(self.lines), len(row)))
            self.lines.append(line)
            recent.append(row if len(row) == width else (row + [""] * width)[:width])
            yield recent[-1]

    def _split(self) -> Iterator[list[str]]:
        separator = self._header.separator
        while True:
            try:
                for row in csv.reader(
                    self._feed(), delimiter=separator, skipinitialspace=True, strict=True
                ):
                    yield row
                    self._taken.clear()
                return
            except csv.Error as error:
                self._reject(f"{error}; check its quotes")
                self._taken.clear()

    def _feed(self) -> Iterator[str]:
        spaced = self._header.separator == " "
        while item := self._again.popleft() if self._again else next(self._unread, None):
            number, line = item
            if CELL_BREAK in line:
                self._note(number, "it holds zero bytes, as a cut-off recording does: remove them")
            elif "#" not in line or self._taken or not _COMMENT.match(line):
                self._taken.append(item)
                if len(self._taken) > _LINES_A_ROW:
                    raise csv.Error("a quote is never closed")
                yield " ".join(line.split()) if spaced else line

    def _reject(self, problem: str) -> None:
        self._note(self._taken[0][0], problem)
        self._again.extendleft(reversed(self._taken[1:]))

    def _note(self, line: int, problem: str) -> None:
        if self.bad is None:
            raise InputError(f"{self._name}, line {line}: {problem}")
        self.bad.add(line, problem)


def _lacks_digits(row: list[str], recent: Sequence[list[str]]) -> bool:
    """Whether the last cell has fewer decimals than all of those above it, which agree."""
    if len(recent) < _PRECEDENTS[0] or len(row) > len(recent[0]) or not row[-1].strip():
        return False
    above = (_decimals(each[len(row) - 1]) for each in recent)
    usual, last = next(above), _decimals(row[-1])
    return 0 <= last < usual and all(count == usual for count in above)


def _decimals(cell: str) -> int:
    """-1 for what is no plain number."""
    match = _PLAIN_NUMBER.fullmatch(cell)
    return len(match[1]) if match else -1


def _with_units(headings: list[Heading], row: list[str]) -> list[Heading] | None:
    """The headings completed by `row`, if it is a row of units."""
    units = [cell.strip(" ()[]-").lower() for cell in row]
    if not all(unit in UNITS for unit in units if unit):
        return None
    return [
        replace(heading, unit=heading.unit or unit)
        for heading, unit in zip(headings, units, strict=True)
    ]
