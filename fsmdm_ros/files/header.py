"""Finding a table's header and separator, below whatever title it has."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.files.headings import Heading, columns_named

_SEPARATORS = ",;\t| "
_USUAL_DEPTH = 20  # lines

# The names that a header must have, or a test of its headings.
Layout = Sequence[str] | Callable[[list[Heading]], bool]


@dataclass(frozen=True)
class Header:
    line: int  # counted from 1; 0 where the file has none
    separator: str
    cells: list[str]


def find_header(
    source: str, top: list[str], layouts: Sequence[Layout], headless: Sequence[str]
) -> Header:
    """The line among `top` that fits the earliest of `layouts`, the first of which has names."""
    if not "".join(top).strip():
        raise InputError(f"{source} is empty: export the data again")
    if _starts_with_numbers(top, len(headless)):
        return Header(0, " ", list(headless))
    for header in _candidates(top[:_USUAL_DEPTH], ","):  # the usual case, at little cost
        if _fits(layouts[0], [Heading.parse(cell) for cell in header.cells]):
            return header
    candidates = [
        (header, [Heading.parse(cell) for cell in header.cells])
        for separator in _SEPARATORS
        for header in _candidates(top, separator)
    ]
    for layout in layouts:
        for header, headings in candidates:
            if _fits(layout, headings):
                return header
    if sum(_all_numbers(line, len(headless)) for line in top) > len(top) / 2:
        return Header(0, " ", list(headless))
    names = layouts[0]
    assert not callable(names)
    problem, fewest = " has no header", len(names)
    for header, headings in candidates:
        if len(absent := _absent(names, headings)) < fewest:
            problem = f", line {header.line} has no {' or '.join(absent)} column"
            fewest = len(absent)
    raise InputError(f"{source}{problem}: name the columns, as in {','.join(names)}")


def numbered_header(source: str, top: list[str], names: Mapping[int, str]) -> Header:
    """A header for a file that has none, with these `names` by column, counted from 1."""
    for separator in _SEPARATORS:
        widths = Counter(len(_cells(line, separator)) for line in top if line.strip())
        width = max(widths, key=widths.__getitem__, default=0)
        if min(names) > 0 and width >= max(names):
            return Header(0, separator, [names.get(n, "") for n in range(1, width + 1)])
    wanted = min(names) and max(names)
    raise InputError(f"{source} has no column {wanted}: count its columns from 1")


def _fits(layout: Layout, headings: list[Heading]) -> bool:
    return layout(headings) if callable(layout) else not _absent(layout, headings)


def _absent(names: Sequence[str], headings: list[Heading]) -> list[str]:
    return [name for name in names if not columns_named(name, headings)]


def _candidates(top: list[str], separator: str) -> list[Header]:
    """The lines that may be the header, the likeliest first."""
    lines = [Header(n, separator, _cells(line, separator)) for n, line in enumerate(top, 1)]
    lines = [each for each in lines if len(each.cells) > 1]
    if separator == " ":
        lines = [each for each in lines if not _has_a_better_separator(top, each)]
    widths = Counter(len(each.cells) for each in lines)
    # A title is seldom as wide as the rows, and a comment is the last place to look.
    return sorted(
        lines, key=lambda each: (top[each.line - 1][0] == "#", widths[len(each.cells)] == 1)
    )


def _has_a_better_separator(top: list[str], header: Header) -> bool:
    """Whether the spaces are inside the headings, as in `Time Stamp,AP1 Distance`."""
    line, *rest = top[header.line - 1 : header.line + _USUAL_DEPTH]
    below = next(filter(str.strip, rest), line)
    others = [each for each in _SEPARATORS[:-1] if each in line and each in below]
    return bool(others) and (others != ["\t"] or len(below.split()) != len(header.cells))


def _cells(line: str, separator: str) -> list[str]:
    line = line.lstrip("#\ufeff").replace("\0", "")
    if separator == " ":
        line = re.sub(r" (?=[(\[])", "", line.replace("\t", " ").strip())  # keep `x [m]` whole
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _starts_with_numbers(top: list[str], count: int) -> bool:
    first = next((line for line in top if line.strip() and not line.startswith("#")), "")
    return _all_numbers(first, count)


def _all_numbers(line: str, count: int) -> bool:
    words = line.split()
    return 0 < len(words) == count and all(re.fullmatch(r"[-+.\d][-+.\deE]*|nan", w) for w in words)
