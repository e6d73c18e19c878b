"""Tables for the terminal."""

from collections.abc import Sequence

from fsmdm_ros.core.records import Array


def print_table(headings: Sequence[str], ids: Sequence[str], values: Array) -> None:
    """Print a row of `values` for each anchor, with a dash for NaN."""
    rows = [["anchor", *headings]]
    for name, row in zip(ids, values.round(3) + 0.0, strict=True):  # no -0.000
        rows.append([name, *(f"{value:.3f}".replace("nan", "-") for value in row)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")
