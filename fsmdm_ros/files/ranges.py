"""One tag's ranges from a recording: a CSV log or a bag."""

import logging
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fsmdm_ros.core import readings
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.ids import IdIndex
from fsmdm_ros.core.parameters import parameter
from fsmdm_ros.core.records import Anchors, Array, RangeLog
from fsmdm_ros.drivers.bags import is_bag, read_bag
from fsmdm_ros.drivers.presets import DriverSettings
from fsmdm_ros.files.columns import Table, unescape_id
from fsmdm_ros.files.headings import columns_named
from fsmdm_ros.files.tables import read_table

_RANGE_PREFIX = re.compile(r"(range|distance|dist|anchor|r|d)[ _.:-]*(to[ _])?", re.IGNORECASE)
_USUAL_PERIODS = (1e-4, 10.0)  # s between two ranges from one anchor

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LogSettings(DriverSettings):
    """How to read a recording. The driver's parameters apply to bags."""

    message_path: str | None = parameter(
        None, "a folder with the driver's .msg files, for a bag that lacks them", kind=str
    )
    skip_unknown: bool = parameter(
        False, "drop a CSV log's ranges to anchors that are not in the anchors file"
    )


def read_ranges(
    path: str | Path, anchors: Anchors, settings: LogSettings | None = None
) -> RangeLog:
    """Read the usable ranges. What is dropped, and what looks wrong, is logged as a warning."""
    settings = settings or LogSettings()
    dropped: Counter[str] = Counter()
    if is_bag(Path(path)):
        log = read_bag(Path(path), anchors, settings, settings.message_path, dropped)
    else:
        log = _read_csv(path, anchors, settings, dropped)
    log = _tidy(log, dropped)
    if not len(log.times):
        raise InputError(
            f"{path} holds no usable range ({readings.describe_drops(dropped) or 'none at all'}): "
            "check the ids and the recording"
        )
    if +dropped:
        _log.warning(f"{path}: dropped {readings.describe_drops(dropped)}")
    for doubt in _doubts(log, anchors):
        _log.warning(f"{path}: {doubt}")
    return log


def _read_csv(
    path: str | Path, anchors: Anchors, settings: LogSettings, dropped: Counter[str]
) -> RangeLog:
    table = read_table(path, ("time", "anchor", "range"), ("time",))
    rows = _rows_of_tag(table, settings.tag)
    index = IdIndex(anchors.ids, hex_text=bool(settings.hex_ids))
    unit = settings.range_unit or ""
    if all(columns_named(name, table.headings) for name in ("anchor", "range")):
        times, ranges = table.times(), table.lengths("range", missing=np.nan, unit=unit)
        names = table.ids("anchor")
        found = {name: index.find(name) for name in set(names)}
        heard = np.array([-1 if (anchor := found[name]) is None else anchor for name in names])
        unknown = np.flatnonzero(rows & (heard < 0))
        if len(unknown) and not settings.skip_unknown:
            name = names[unknown[0]]
            raise table.error(
                unknown[0],
                f"anchor {name[:70]!r} is not in the anchors file{index.hint(name)}: "
                "add it there, or give --skip-unknown",
            )
        dropped[readings.UNKNOWN_ANCHOR] += len(unknown)
        rows &= heard >= 0
        return RangeLog(times[rows], heard[rows], ranges[rows])
    columns = _anchor_columns(table, anchors.ids, index)
    grid = np.column_stack([table.lengths(c, missing=np.nan, unit=unit) for c in columns.values()])
    row, column = np.nonzero(~np.isnan(grid) & rows[:, None])  # an empty cell is no loss
    return RangeLog(table.times()[row], np.array(list(columns))[column], grid[row, column])


def _rows_of_tag(table: Table, tag: str | None) -> Array:
    """Which rows are the wanted tag's."""
    if not table.has("tag"):
        if tag:
            _log.warning(f"{table.source} has no tag column: every row is taken as {tag!r}")
        return np.ones(table.length, bool)
    tags = table.ids("tag")
    present = sorted(set(tags))
    if tag not in present and (tag or len(present) > 1):
        listed = ", ".join(map(repr, present[:10]))
        raise InputError(f"{table.source} holds the tags {listed}: choose one with --tag")
    return np.array([name == (tag or present[0]) for name in tags])


def _anchor_columns(table: Table, ids: tuple[str, ...], index: IdIndex) -> dict[int, int]:
    """Each anchor's column, in a log with a column per anchor."""
    columns: dict[int, int] = {}
    ignored: list[str] = []
    folded = defaultdict(list)
    for name in ids:
        folded[name.casefold()].append(name)
    others = columns_named("time", table.headings) + columns_named("tag", table.headings)
    for column, heading in enumerate(table.headings):
        if column in others or not heading.text:
            continue
        names = [unescape_id(heading.text), unescape_id(heading.label)]
        if prefix := _RANGE_PREFIX.match(heading.label):
            names.append(heading.label[prefix.end() :])
        # A heading may be in another case, unless case is all that tells two anchors apart.
        names += [folded[n.casefold()][0] for n in names if len(folded[n.casefold()]) == 1]
        anchor = next((found for name in names if (found := index.find(name)) is not None), None)
        if anchor is None:
            ignored.append(repr(heading.text) + index.hint(names[-1]) * (len(ignored) < 5))
        elif anchor in columns:
            first = table.headings[columns[anchor]].text
            raise InputError(
                f"{table.source}: {first!r} and {heading.text!r} are one anchor: keep one"
            )
        else:
            columns[anchor] = column
    listed = ", ".join(ignored[:5]) + (", ..." if len(ignored) > 5 else "")
    if not columns:
        raise InputError(
            f"{table.source} has the time and {listed or 'nothing else'}: name the columns "
            "time,anchor,range, or give each anchor a column headed by its id"
        )
    if ignored:
        _log.warning(f"{table.source}: ignored the columns that name no anchor: {listed}")
    return columns


def _tidy(log: RangeLog, dropped: Counter[str]) -> RangeLog:
    """Drop what is no reading, sort by time and then anchor, and drop repeats."""
    faults = list(map(readings.fault, log.ranges.tolist()))
    dropped.update(filter(None, faults))
    kept = np.flatnonzero([fault is None for fault in faults])
    kept = kept[np.lexsort((log.anchors[kept], log.times[kept]))]
    rows = np.column_stack([log.times[kept], log.anchors[kept], log.ranges[kept]])
    fresh = np.ones(len(kept), bool)
    fresh[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    dropped[readings.DUPLICATE] += int(np.sum(~fresh))
    kept = kept[fresh]
    return RangeLog(log.times[kept], log.anchors[kept], log.ranges[kept])


def _doubts(log: RangeLog, anchors: Anchors) -> list[str]:
    """Signs that the ranges or the times are not in the unit they were read in."""
    order = np.argsort(log.anchors, kind="stable")
    heard, starts = np.unique(log.anchors[order], return_index=True)
    groups = np.split(order, starts[1:])
    typical = np.array([np.median(log.ranges[group]) for group in groups])
    doubts = [readings.unit_doubt(anchors.positions[heard], typical)]
    periods = np.concatenate([np.diff(log.times[group]) for group in groups])
    if len(periods) and not _USUAL_PERIODS[0] <= (period := np.median(periods)) < _USUAL_PERIODS[1]:
        doubts.append(
            f"an anchor's ranges are typically {period:.3g} s apart: check that the times have "
            "all their digits, and state their unit in the header, such as 'time (ms)'"
        )
    return [doubt for doubt in doubts if doubt]
