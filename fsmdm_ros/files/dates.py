"""Dates and times of day, as loggers and spreadsheets spell them."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timezone
from decimal import Decimal
from functools import lru_cache

import numpy as np

from fsmdm_ros.core.records import Array

DAY = 86400.0

_CLOCK = (
    r"(?P<hour>\d{1,3}):(?P<minute>[0-5]\d):(?P<second>[0-5]\d|60)"
    r"(?:[.,](?P<fraction>\d+)|:(?P<millis>\d{3}))?\s?(?P<half>[AP]M)?"
    r" ?(?:Z|(?:UTC|GMT)? ?(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)"
)
_TIME_OF_DAY = re.compile(rf"(?:(?P<days>\d+) days?,? )?{_CLOCK}", re.IGNORECASE)
_MOMENT = re.compile(
    rf"(?P<date>\d{{8}}|\d{{1,4}}[-/. ]\w{{1,3}}[-/. ]\d{{1,4}})(?:[T_-]|,? +){_CLOCK}",
    re.IGNORECASE,
)
_MINUTES = re.compile(r"([0-5]?\d):([0-5]\d)[.,](\d+)")  # all that Excel keeps of a time
_PADDING = " \t\xa0[]"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

Parser = Callable[[str], float]


def parser_for(cells: Sequence[str]) -> tuple[Parser, float] | None:
    """How to read most of `cells` as seconds, and after how many their clock starts over.

    None where they are plain numbers. A time with no offset is UTC, whatever the machine's zone.
    """
    sample = [cell.strip(_PADDING) for cell in cells[:: 1 + len(cells) // 101]]
    if sum(":" in cell for cell in sample) <= len(sample) / 2:
        return None
    if sum(bool(_TIME_OF_DAY.fullmatch(cell)) for cell in sample) > len(sample) / 2:
        return _time_of_day, DAY
    if sum(bool(_MINUTES.fullmatch(cell)) for cell in sample) > len(sample) / 2:
        return _time_of_hour, 3600.0
    dates = {match["date"] for cell in sample if (match := _MOMENT.fullmatch(cell))}
    orders = [order for order in ("dmy", "mdy") if all(_is_date(date, order) for date in dates)]
    return (lambda cell: _moment(cell, tuple(orders or ("dmy", "mdy")))), 0.0


def unwrapped(times: Array, period: float) -> Array:
    """Times that go on counting where their clock starts over, as at midnight. NaN stays."""
    known = np.isfinite(times)
    if not period or not known.any() or times[known].max() > period + 1:
        return times
    turns = np.concatenate([[0], np.cumsum(-np.round(np.diff(times[known]) / period))])
    times = times.copy()
    times[known] += (turns - turns.min()) * period
    return times


def _time_of_day(cell: str) -> float:
    match = _matched(_TIME_OF_DAY, cell)
    return float(int(match["days"] or 0) * int(DAY) + _clock(match))


def _time_of_hour(cell: str) -> float:
    minutes, seconds, fraction = _matched(_MINUTES, cell).groups()
    return float(f"{int(minutes) * 60 + int(seconds)}.{fraction}")


def _moment(cell: str, orders: tuple[str, ...]) -> float:
    match = _matched(_MOMENT, cell)
    if int(match["hour"]) > 24:
        raise ValueError
    offset = int(match["hours"] or 0) * 3600 + int(match["minutes"] or 0) * 60
    offset *= -1 if match["sign"] == "-" else 1
    return float(_only_midnight(match["date"], orders) - offset + _clock(match))


def _matched(pattern: re.Pattern[str], cell: str) -> re.Match[str]:
    if not (match := pattern.fullmatch(cell.strip(_PADDING))):
        raise ValueError
    return match


def _clock(match: re.Match[str]) -> Decimal:
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].upper() == "PM")
    seconds = hour * 3600 + int(match["minute"]) * 60 + int(match["second"])
    return Decimal(f"{seconds}.{match['fraction'] or match['millis'] or 0}")


@lru_cache(maxsize=16)
def _only_midnight(date: str, orders: tuple[str, ...]) -> int:
    """Raises `ValueError` for 01/02/2024, unless the other dates have left one order."""
    (midnight,) = {_midnight(date, order) for order in orders if _is_date(date, order)}
    return midnight


def _is_date(date: str, order: str) -> bool:
    try:
        _midnight(date, order)
    except ValueError:
        return False
    return True


def _midnight(date: str, order: str) -> int:
    """`order` applies only where the spelling does not tell."""
    fields = [date[:4], date[4:6], date[6:]] if date.isdigit() else re.split(r"[-/. ]", date)
    if len(fields[0]) == 4:
        order = "ymd"
    elif "." in date or fields[1].isalpha():
        order = "dmy"
    year, month, day = (fields[order.index(part)] for part in "ymd")
    if len(year) != 4 and (len(year) != 2 or "-" in date):  # 26-12-20 may start with the year
        raise ValueError
    number = _MONTHS.index(month.lower()) + 1 if month.isalpha() else int(month)
    start = datetime(int(year.rjust(3, "0").rjust(4, "2")), number, int(day), tzinfo=timezone.utc)
    return int(start.timestamp())
