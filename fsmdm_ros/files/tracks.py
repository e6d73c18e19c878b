"""Track files: CSV that starts `time,x,y,z`, or TUM."""

import logging
from pathlib import Path

import numpy as np

from fsmdm_ros.core.limits import MAX_COORDINATE
from fsmdm_ros.core.records import Array, Track
from fsmdm_ros.files.columns import Table
from fsmdm_ros.files.output import Inputs, atomic_output
from fsmdm_ros.files.tables import read_table

_TUM_COLUMNS = ("time", "x", "y", "z", "qx", "qy", "qz", "qw")
_TUM_SUFFIXES = (".tum", ".txt")
_COVARIANCE_COLUMNS = ("cov_xx", "cov_xy", "cov_xz", "cov_yy", "cov_yz", "cov_zz")
_UPPER = np.triu_indices(3)

_log = logging.getLogger(__name__)


def read_track(path: str | Path) -> Track:
    """Read the times and positions of CSV or TUM, told apart by content."""
    table = read_table(path, ("time", "x", "y"), headless=_TUM_COLUMNS)
    times, positions = table.times(), read_positions(table, gaps=True)
    known = np.flatnonzero(np.isfinite(positions).all(axis=1))
    if not len(known):
        raise table.error(0, "no row from here on has a whole position: export the data again")
    if len(known) < len(times):  # motion capture leaves these where it loses the markers
        _log.warning(f"{path}: skipped {len(times) - len(known)} rows with no position")
    order = known[np.argsort(times[known], kind="stable")]
    return Track(times[order], positions[order])


def read_positions(table: Table, *, gaps: bool = False) -> Array:
    """The x, y and z columns as (N, 3). With `gaps`, an empty cell is NaN and not an error."""
    axes = "xyz" if table.has("z") else "xy"
    table.check_units_stated(axes)
    columns = [table.lengths(axis, missing=np.nan if gaps else None) for axis in axes]
    if len(columns) == 2:
        _log.warning(f"{table.source} has no z: every z is taken as 0")
        columns.append(np.zeros(len(columns[0])))
    positions = np.column_stack(columns)
    if len(far := np.flatnonzero((abs(positions) > MAX_COORDINATE).any(axis=1))):
        raise table.error(far[0], f"a coordinate is over {MAX_COORDINATE:g} m: check its unit")
    return positions


def write_track(path: str | Path, track: Track, inputs: Inputs = ()) -> None:
    """Write TUM if the name ends in .tum or .txt, and otherwise CSV with any covariances."""
    columns = [track.times, track.positions]
    names, formats, separator = list(_TUM_COLUMNS[:4]), ["%.6f"] * 4, ","
    if Path(path).suffix.lower() in _TUM_SUFFIXES:
        # TUM has no way to say that the orientation is unknown.
        columns.append(np.tile([0, 0, 0, 1], (len(track.times), 1)))
        names, formats, separator = [], formats + ["%d"] * 4, " "
    elif track.covariances is not None:
        columns.append(track.covariances[:, _UPPER[0], _UPPER[1]])
        names, formats = [*names, *_COVARIANCE_COLUMNS], formats + ["%.6g"] * 6
    with atomic_output(path, inputs) as draft, draft.open("w", encoding="utf-8") as file:
        rows = np.column_stack(columns)
        np.savetxt(file, rows, formats, separator, header=",".join(names), comments="")
