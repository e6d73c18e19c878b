"""What the offline commands show on the terminal."""

import shutil
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from fsmdm_ros.core.records import Array
from fsmdm_ros.files.output import is_standard_output


def print_summary(lines: Iterable[str], *outputs: str | None) -> None:
    """Print `lines`, on standard error if one of `outputs` has taken standard output."""
    taken = any(map(is_standard_output, outputs))
    print(*lines, sep="\n", file=sys.stderr if taken else sys.stdout)


def table_lines(headings: Sequence[str], ids: Sequence[str], values: Array) -> list[str]:
    """A row of `values` for each anchor, with a dash for NaN."""
    rows = [["anchor", *headings]]
    for name, row in zip(ids, values.round(3) + 0.0, strict=True):  # no -0.000
        rows.append([name, *(f"{value:.3f}".replace("nan", "-") for value in row)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in rows
    ]


def progress_bar(items: Iterable[Any], label: str, total: int | None) -> Any:
    """A bar for a terminal, which leaves no trace."""
    from tqdm import tqdm

    columns, rows = shutil.get_terminal_size()  # tqdm draws nothing on a terminal with no size
    return tqdm(items, label, total, False, ncols=columns - 1, nrows=rows)
