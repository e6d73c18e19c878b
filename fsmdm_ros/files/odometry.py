"""A robot's odometry from a recording: CSV `time,x,y,yaw`, TUM, or a bag's topic."""

import logging
from pathlib import Path

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.records import Array, OdometryLog
from fsmdm_ros.drivers.bags import is_bag, read_bag_odometry
from fsmdm_ros.files.columns import Table
from fsmdm_ros.files.headings import DEGREES
from fsmdm_ros.files.positions import read_positions
from fsmdm_ros.files.stamps import read_times
from fsmdm_ros.files.tables import read_table
from fsmdm_ros.files.tracks import TUM_COLUMNS, rows_in_order

_QUATERNION = TUM_COLUMNS[4:]
_FASTEST_TURN = 6.0  # rad/s

_log = logging.getLogger(__name__)


def read_odometry(
    path: str | Path, topic: str | None = None, *, arrival: bool = False
) -> OdometryLog:
    """`topic` chooses among a bag's, and `arrival` takes its times of recording for the stamps."""
    if is_bag(Path(path)):
        rows = read_bag_odometry(Path(path), topic, arrival)
        rows = np.column_stack([rows[:, :3], _yaws(rows[:, 3:])])
        whole = np.isfinite(rows).all(axis=1)
        if not whole.all():
            _log.warning(f"{path}: skipped {np.sum(~whole)} odometry messages with no valid pose")
        rows = rows[whole]
    else:
        rows = _read_table(path)
    times, first = np.unique(rows[:, 0], return_index=True)
    if len(times) < 2:
        raise InputError(f"{path} holds under two odometry poses: check the recording")
    return OdometryLog(times, np.column_stack([rows[first, 1:3], np.unwrap(rows[first, 3])]))


def _read_table(path: str | Path) -> Array:
    layouts = ("time", "x", "y", "yaw"), ("time", "x", "y", *_QUATERNION)
    table = read_table(path, *layouts, headless=TUM_COLUMNS, log=True)
    times, places = read_times(table), read_positions(table, gaps=True)[:, :2]
    if table.has("yaw"):
        table.require("yaw")
        yaws = table.numbers("yaw", missing=np.nan)
    else:
        yaws = _yaws(np.column_stack([table.numbers(q, missing=np.nan) for q in _QUATERNION]))
    rows = np.column_stack([times, places, yaws])
    rows = rows[rows_in_order(table, times, rows)]
    if table.has("yaw"):
        rows[:, 3] = _in_radians(table, rows[:, 0], rows[:, 3])
    if not rows[:, 3].any() and np.ptp(rows[:, 2]) > 1:
        _log.warning(f"{table.source}: the robot moves sideways but never turns: check its yaw")
    return rows


def _in_radians(table: Table, times: Array, yaws: Array) -> Array:
    heading = table.headings[table.position("yaw")]
    if heading.unit not in ("", *DEGREES):
        raise InputError(f"{table.source}: the unit of {heading.text!r} is unknown: use rad or deg")
    if heading.unit:
        return np.radians(yaws) if DEGREES[heading.unit] == 1 else yaws
    turns = abs(np.diff(yaws))
    # Radians jump only by a whole turn, where they wrap, or when the odometry is reset.
    wild = (turns > _FASTEST_TURN * np.diff(times) + 0.05) & (abs(turns - 2 * np.pi) > 1)
    if np.ptp(yaws) > 4 * np.pi and wild.sum() > max(2, 0.02 * len(turns)):
        raise InputError(
            f"{table.source}: yaw changes too fast for radians: head it 'yaw (deg)' or 'yaw (rad)'"
        )
    return yaws


def _yaws(quaternions: Array) -> Array:
    """From rows of x, y, z and w. NaN for all zeros, which is no orientation."""
    x, y, z, w = quaternions.T
    yaws = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return np.where(quaternions.any(axis=1), yaws, np.nan)
