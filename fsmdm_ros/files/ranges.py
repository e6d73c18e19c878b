"""One tag's ranges from a recording: a table, a device's own log or a bag."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fsmdm_ros.core import readings
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_LOG_BYTES
from fsmdm_ros.core.parameters import parameter
from fsmdm_ros.core.records import Anchors, RangeLog
from fsmdm_ros.drivers.bags import is_bag, read_bag
from fsmdm_ros.drivers.devices.logs import read_device_log
from fsmdm_ros.drivers.presets import DriverSettings
from fsmdm_ros.files.globe import full_origin
from fsmdm_ros.files.range_tables import NO_ANCHORS, RangeTable
from fsmdm_ros.files.text import read_source

_USUAL_PERIODS = (1e-4, 10.0)  # s between two ranges from one anchor

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LogSettings(DriverSettings):
    """How to read a recording. In a table, the driver's fields name columns."""

    rate: float | None = parameter(
        None,
        "rounds of ranges a second, for a log that has no times",
        kind=float,
        unit="Hz",
        bounds=(1e-3, 1e4),
    )
    message_path: str | None = parameter(
        None, "a folder with the driver's .msg files, for a bag that lacks them", kind=str
    )
    skip_unknown: bool = parameter(
        False, "drop a CSV log's ranges to anchors that are not in the anchors file"
    )


def read_ranges(
    path: str | Path, anchors: Anchors, settings: LogSettings | None = None
) -> RangeLog:
    return read_recording(path, anchors, settings)[1]


def read_recording(
    path: str | Path,
    anchors: Anchors | None,
    settings: LogSettings | None = None,
    origin: Sequence[float] = (),
) -> tuple[Anchors, RangeLog]:
    """Read the usable ranges, and without `anchors` also the positions that the log carries.

    `origin` puts those on the globe. What is dropped, and what looks wrong, is logged as a warning.
    """
    settings, name = settings or LogSettings(), str(path)
    dropped: Counter[str] = Counter()
    if is_bag(Path(path)):
        if anchors is None:
            raise InputError(NO_ANCHORS)
        log = read_bag(Path(path), anchors, settings, settings.message_path, dropped)
    else:
        source = read_source(path, MAX_LOG_BYTES, salvage=True)
        name = source.name
        recording = read_device_log(source.content, name, settings) or RangeTable(
            source, anchors, settings, settings.skip_unknown
        )
        anchors = anchors or replace(recording.anchors(), origin=full_origin(origin))
        log = recording.ranges(anchors, settings.rate, dropped)
    log = _tidy(log, dropped)
    if not len(log.times):
        raise InputError(
            f"{name} holds no usable range ({readings.describe_drops(dropped) or 'none at all'}): "
            "check the ids and the recording"
        )
    if +dropped:
        _log.warning(f"{name}: dropped {readings.describe_drops(dropped)}")
    for doubt in _doubts(log, anchors):
        _log.warning(f"{name}: {doubt}")
    return anchors, log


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
