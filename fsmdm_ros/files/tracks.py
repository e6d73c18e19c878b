"""Track files: CSV that starts `time,x,y,z`, or TUM."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.records import Array, Track
from fsmdm_ros.files.columns import Table
from fsmdm_ros.files.globe import Globe
from fsmdm_ros.files.output import Inputs, atomic_output, check_output
from fsmdm_ros.files.positions import GEODETIC_COLUMNS, GEODETIC_DECIMALS, read_positions
from fsmdm_ros.files.stamps import read_times
from fsmdm_ros.files.tables import read_table, separator_for

TUM_COLUMNS = ("time", "x", "y", "z", "qx", "qy", "qz", "qw")
_TUM_SUFFIXES = (".tum", ".txt")
_COVARIANCE_COLUMNS = ("cov_xx", "cov_xy", "cov_xz", "cov_yy", "cov_yz", "cov_zz")
_UPPER = np.triu_indices(3)

_log = logging.getLogger(__name__)


def read_track(
    path: str | Path, height: float | None = None, origin: Sequence[float] = ()
) -> Track:
    """Read the times and positions of CSV or TUM, told apart by content.

    A track in the plane is at `height`. Without that it is at z = 0, and marked as `planar`.
    """
    layouts = ("time", "x", "y"), ("time", "lat", "lon")
    table = read_table(path, *layouts, headless=TUM_COLUMNS, log=True)
    times = read_times(table)
    positions, planar = tag_positions(table, height, origin, gaps=True)
    order = rows_in_order(table, times, positions)
    return Track(times[order], positions[order], planar=planar)


def tag_positions(
    table: Table, height: float | None, origin: Sequence[float], *, gaps: bool = False
) -> tuple[Array, bool]:
    """Where the table says that the tag was, and whether its z remains unknown."""
    positions = read_positions(table, origin, gaps=gaps, height=height or 0.0)
    if height and table.has("z") and not np.nan_to_num(positions[:, 2]).any():
        # TUM and 2D SLAM have no other way to leave z out.
        _log.warning(f"{table.source} has z = 0 throughout: it is taken as the height, {height:g}")
        positions[:, 2] += height
    return positions, height is None and not table.has("z")


def rows_in_order(table: Table, times: Array, values: Array) -> Array:
    """The sound rows that have all of their `values` (N, K), by time."""
    table.require("time", "y" if table.has("x") else "lon", *["z"] * table.has("z"))
    sound = table.sound_rows()
    known = np.flatnonzero(sound & np.isfinite(values).all(axis=1))
    if not len(known):
        raise InputError(f"{table.source} has no row with a whole position: export the data again")
    if len(known) < sound.sum():  # motion capture leaves these where it loses the markers
        _log.warning(f"{table.source}: skipped {sound.sum() - len(known)} rows with no position")
    return known[np.argsort(times[known], kind="stable")]


def check_track_output(path: str | Path, inputs: Inputs = ()) -> None:
    check_output(path, inputs, (".csv", ".tsv", ".tum"))


def write_track(
    path: str | Path, track: Track, inputs: Inputs = (), *, origin: Sequence[float] = ()
) -> None:
    """Write TUM if the name ends in .tum or .txt, and otherwise CSV with all that is known."""
    check_track_output(path, inputs)
    columns = [track.times, track.positions]
    formats = dict.fromkeys(TUM_COLUMNS[:4], "%.6f")
    if tum := Path(path).suffix.lower() in _TUM_SUFFIXES:
        # TUM has no way to say that the orientation is unknown.
        half = np.zeros(len(track.times)) if track.yaws is None else np.nan_to_num(track.yaws) / 2
        columns += [np.zeros((len(half), 2)), np.sin(half), np.cos(half)]
        formats |= dict.fromkeys(TUM_COLUMNS[4:], "%.9g")
    if not tum and track.covariances is not None:
        columns.append(track.covariances[:, _UPPER[0], _UPPER[1]])
        formats |= dict.fromkeys(_COVARIANCE_COLUMNS, "%.6g")
    if not tum and track.yaws is not None:
        columns.append(track.yaws)
        formats["yaw"] = "%.6f"
    if not tum and origin:
        columns.append(Globe(origin).to_geodetic(track.positions))
        formats |= zip(GEODETIC_COLUMNS, (f"%.{n}f" for n in GEODETIC_DECIMALS), strict=True)
    separator = " " if tum else separator_for(path)
    header = "" if tum else separator.join(formats)
    with atomic_output(path, inputs) as draft, draft.open("w", encoding="utf-8") as file:
        rows = np.column_stack(columns)
        np.savetxt(file, rows, list(formats.values()), separator, header=header, comments="")
