"""The one CSV reader and writer. It finds the separator, the header and the rows."""

import csv
import io
import logging
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_LOG_BYTES
from fsmdm_ros.files.columns import CELL_BREAK, Table, escape_id
from fsmdm_ros.files.headings import UNITS, Heading, columns_named
from fsmdm_ros.files.output import Inputs, atomic_output
from fsmdm_ros.files.text import open_text

_SEPARATORS = ",;\t| "
_HEADER_LINES = 100  # how far down the header may be
_HEADER_CHARACTERS = 2**17
_BLOCK_CELLS = 2**11
_COMMENT = re.compile(r"\s*#(\s|#|$)")  # not `#3`, which may be an id
_OTHER_UNIT = re.compile(r"\b([mc]m|ft|feet|inches|[mn]s|(milli|centi|micro|nano)(met|sec)\w+)\b")

_log = logging.getLogger(__name__)


def read_table(path: str | Path, *layouts: Sequence[str], headless: Sequence[str] = ()) -> Table:
    """Read the table under the first line that has all the names of one of `layouts`.

    A file that starts with as many numbers as `headless` has names, between spaces, gets those.
    """
    with open_text(Path(path), MAX_LOG_BYTES) as file:
        top = list(islice(io.StringIO(file.read(_HEADER_CHARACTERS), newline=""), _HEADER_LINES))
        if _starts_with_numbers(top, len(headless)):
            skipped, separator, header = 0, " ", list(headless)
        else:
            skipped, separator, header = _find_header(path, top, layouts)
        file.seek(0)
        lines = _text_lines(path, islice(file, skipped, None), separator)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        line_numbers = array("q")
        rows = _rows(path, reader, header, skipped, line_numbers)
        headings = [Heading.parse(cell) for cell in header]
        block = list(islice(rows, 1))
        if block and (labelled := _with_units(headings, block[0])):
            headings, block = labelled, list(islice(rows, 1))
            del line_numbers[0]
        if not block:
            raise InputError(f"{path} has a header but no rows: export the data again")
        pieces: list[list[str]] = [[] for _ in header]
        while block:
            for column, cells in zip(pieces, zip(*block, strict=True), strict=True):
                column.append(CELL_BREAK.join(cells))
            block = list(islice(rows, 1 + _BLOCK_CELLS // len(header)))
    unit = _OTHER_UNIT.search("".join(top[: max(skipped - 1, 0)]))
    if unit and not any(heading.unit for heading in headings):
        _log.warning(
            f"{path} mentions {unit[0]} above its header, but is read in metres and seconds: "
            "state any other unit in the header, such as 'x (mm)'"
        )
    columns = [CELL_BREAK.join(column) for column in pieces]
    usual_mark = "," if separator == ";" else "."
    return Table(str(path), headings, columns, lambda row: f"line {line_numbers[row]}", usual_mark)


def write_table(
    path: str | Path, header: Sequence[str], rows: Iterable[Sequence[Any]], inputs: Inputs = ()
) -> None:
    """Write CSV. Strings are quoted and kept from running as formulas, and numbers stay bare."""
    with (
        atomic_output(path, inputs) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        csv.writer(file, lineterminator="\n").writerow(map(escape_id, header))
        csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(
            [escape_id(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
        )


def _starts_with_numbers(top: list[str], count: int) -> bool:
    first = next((line for line in top if line.strip() and not line.startswith("#")), "")
    words = first.split()
    return 0 < len(words) == count and all(re.fullmatch(r"[-+.\d][-+.\deE]*|nan", w) for w in words)


def _find_header(
    path: str | Path, top: list[str], layouts: Sequence[Sequence[str]]
) -> tuple[int, str, list[str]]:
    """The header's line number, separator and cells."""
    if not "".join(top).strip():
        raise InputError(f"{path} is empty: export the data again")
    nearest: tuple[int, list[str]] | None = None
    for layout in layouts:
        for separator in _SEPARATORS:
            # A header may be written as a comment, but a comment is the last place to look.
            for number, line in sorted(enumerate(top, 1), key=lambda item: item[1][0] == "#"):
                cells = _header_cells(line, separator)
                headings = [Heading.parse(cell) for cell in cells]
                absent = [name for name in layout if not columns_named(name, headings)]
                if not absent and len(cells) > 1:
                    return number, separator, cells
                if layout is layouts[0] and 0 < len(absent) < len(
                    nearest[1] if nearest else layout
                ):
                    nearest = number, absent
    problem = f", line {nearest[0]} has no {' or '.join(nearest[1])} column" if nearest else ""
    raise InputError(
        f"{path}{problem or ' has no header'}: name the columns, as in {','.join(layouts[0])}"
    )


def _header_cells(line: str, separator: str) -> list[str]:
    line = line.lstrip("#\ufeff").replace("\0", "")
    if separator == " ":
        line = re.sub(r" (?=[(\[])", "", line.replace("\t", " ").strip())  # keep `x [m]` whole
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _text_lines(path: str | Path, lines: Iterable[str], separator: str) -> Iterator[str]:
    for line in lines:
        if CELL_BREAK in line:
            raise InputError(f"{path} holds zero bytes, as a cut-off recording does: remove them")
        if "#" in line and _COMMENT.match(line):
            line = ""  # still counted as a line
        yield " ".join(line.split()) if separator == " " else line


def _rows(
    path: str | Path, reader: Any, header: list[str], skipped: int, line_numbers: "array[int]"
) -> Iterator[list[str]]:
    """The data rows, each as wide as the header. Appends each one's line to `line_numbers`."""
    width, line = len(header), skipped
    try:
        for row in reader:
            line = skipped + reader.line_num
            if row == header or not "".join(row).strip():  # joined logs repeat their header
                continue
            if len(row) != width:
                if len(row) == 1 and row[0].startswith(("#", "```")):
                    continue
                if "".join(row[width:]).strip() or reader.dialect.delimiter == " ":
                    raise InputError(
                        f"{path}, line {line} has {len(row)} values under {width} headings: name "
                        "every column, and with decimal commas separate by semicolons"
                    )
                row = (row + [""] * width)[:width]
            line_numbers.append(line)
            yield row
    except csv.Error as error:
        raise InputError(f"{path}, line {line + 1}: {error}; check its quotes") from None


def _with_units(headings: list[Heading], row: list[str]) -> list[Heading] | None:
    """The headings completed by `row`, if it is a row of units."""
    units = [cell.strip(" ()[]-").lower() for cell in row]
    if not all(unit in UNITS for unit in units if unit):
        return None
    return [
        replace(heading, unit=heading.unit or unit)
        for heading, unit in zip(headings, units, strict=True)
    ]
