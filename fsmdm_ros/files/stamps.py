"""A table's times, in seconds."""

import logging
import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from fsmdm_ros.core.limits import MAX_STAMP
from fsmdm_ros.core.records import Array
from fsmdm_ros.files.columns import FEW, Column, Table
from fsmdm_ros.files.dates import DAY, parser_for, unwrapped
from fsmdm_ros.files.headings import SECONDS, split_times, unit_of_time

_EARLIEST_EPOCH = 1e9  # s; the year 2001
_LONGEST_LOG = 1e7  # s; a lone time further than this from the rest has lost or gained digits

_log = logging.getLogger(__name__)


def read_times(table: Table, column: Column = "time") -> Array:
    """Seconds, from dates, times of day, or numbers in the stated or the evident unit."""
    position = table.position(column)
    if (fraction := split_times(table.headings).get(position)) is not None:
        times = _split_times(table, position, fraction)
    elif ":" in table.columns[position] and (parsing := parser_for(table.cells(position))):
        times = _spelled_times(table, position, *parsing)
    elif table.headings[position].key in SECONDS:
        times = table.scaled(position, SECONDS[table.headings[position].key], None)
    elif table.headings[position].unit:
        times = table.scaled(position, table.factor(position, SECONDS, "s, ms, us or ns"), None)
    else:
        times = _unlabelled_times(table, position)
    times = _with_fractions(table, position, times)
    cure = "that is too large; give its unit in the header, such as 'time (ns)'"
    table.reject_cells(position, np.flatnonzero(abs(times) >= MAX_STAMP), cure)
    strays = np.flatnonzero(abs(times - _typical(times)) > _LONGEST_LOG)
    if table.bad and len(strays) <= max(1, FEW * len(times)) < len(times) / 2:
        table.reject_cells(position, strays, "that is months from the other times; correct it")
    return times


def _split_times(table: Table, whole: int, fraction: int) -> Array:
    seconds = table.numbers(whole)
    parts = table.scaled(fraction, SECONDS[unit_of_time(table.headings[fraction])], None)
    if np.mean(abs(parts - seconds) < 1) > 0.5 and np.any(parts >= 1):
        return parts  # the same time twice, in two units
    cure = f"give the part of a second that follows {table.headings[whole].text}"
    table.reject_cells(fraction, np.flatnonzero((parts < 0) | (parts >= 1)), cure)
    return np.floor(seconds) + parts


def _with_fractions(table: Table, position: int, times: Array) -> Array:
    """Complete whole seconds from a column beside them that is headed `ms` or `nanosec`."""
    beside = [heading.key for heading in table.headings[position + 1 : position + 2]]
    factor = SECONDS.get(beside[0], Decimal(1)) if beside else Decimal(1)
    if factor >= 1 or np.any(times[np.isfinite(times)] % 1):
        return times
    parts = table.scaled(position + 1, factor, 0.0)
    return times + parts if np.mean((parts >= 0) & (parts < 1)) > 1 - FEW else times


def _spelled_times(
    table: Table, position: int, parse: Callable[[str], float], period: float
) -> Array:
    cells = table.cells(position)
    if period == DAY and table.has("date"):
        dated = list(map("{} {}".format, map(str.strip, table.cells("date")), cells))
        if (parsing := parser_for(dated)) and _parses(parsing[0], dated[len(dated) // 2]):
            cells, (parse, period) = dated, parsing
    example = "12:00:00.250" if period else "2025-01-31T12:00:00"
    return unwrapped(table.converted(position, cells, parse, example), period)


def _unlabelled_times(table: Table, position: int) -> Array:
    times = table.numbers(position)
    if table.headings[position].text.startswith(("%time", "field.")) and _in_ns(times):
        return table.scaled(position, SECONDS["ns"], None)  # rostopic's, also in simulation
    for unit in ("ms", "us", "ns"):
        if _EARLIEST_EPOCH <= _typical(times) * float(SECONDS[unit]) < MAX_STAMP:
            _log.warning(f"{table.source}: times are read as {unit} since 1970")
            return table.scaled(position, SECONDS[unit], None)
    return times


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
