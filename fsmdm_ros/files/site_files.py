"""The small tables that setting up a site takes: distances, known anchors and known points."""

import logging
import re
from pathlib import Path

import numpy as np

from fsmdm_ros.core import readings
from fsmdm_ros.core.errors import InputError, naming
from fsmdm_ros.core.ids import check_ids
from fsmdm_ros.core.limits import MAX_COORDINATE, MAX_ID_LENGTH
from fsmdm_ros.core.records import Array, Track
from fsmdm_ros.files.anchors import read_anchors
from fsmdm_ros.files.tables import read_table
from fsmdm_ros.files.tracks import read_positions
from fsmdm_ros.files.yaml_files import is_yaml

_log = logging.getLogger(__name__)


def read_distances(path: str | Path) -> tuple[tuple[str, ...], Array, Array]:
    """Return the sorted ids, (M, 2) indices into them, and (M,) distances."""
    table = read_table(path, ("from", "to", "distance"))
    ends = list(zip(table.ids("from"), table.ids("to"), strict=True))
    ids = tuple(sorted({name for pair in ends for name in pair}, key=_natural_order))
    with naming(path):
        check_ids(ids, "anchor")
    index = {name: number for number, name in enumerate(ids)}
    pairs = np.array([(index[first], index[second]) for first, second in ends])
    distances = table.lengths("distance", missing=np.nan)
    usable = np.array([readings.fault(distance) is None for distance in distances.tolist()])
    if len(loops := np.flatnonzero(usable & (pairs[:, 0] == pairs[:, 1]))):
        raise table.error(loops[0], f"{ends[loops[0]][0]!r} is at both ends: correct one")
    if not usable.any():
        raise InputError(f"{path} holds no usable distance: give positive numbers, in metres")
    if not usable.all():
        _log.warning(f"{path}: skipped {np.sum(~usable)} rows with no usable distance")
    return ids, pairs[usable], distances[usable]


def read_known(path: str | Path, ids: tuple[str, ...]) -> Array:
    """(L, 3) given coordinates, NaN for the rest. A row gives `x,y,z`, or `z` alone."""
    if is_yaml(path):
        anchors = read_anchors(path)
        names, given = list(anchors.ids), anchors.positions
    else:
        table = read_table(path, ("anchor", "z"))
        names, empty = table.ids("anchor"), np.full(table.length, np.nan)
        columns = [
            table.lengths(axis, missing=np.nan) if table.has(axis) else empty for axis in "xyz"
        ]
        given = np.column_stack(columns)
    known = np.full((len(ids), 3), np.nan)
    for name, row in zip(names, given, strict=True):
        if name not in ids:
            problem = "is not in the distances: spell both alike, or remove it"
        elif names.count(name) > 1:
            problem = "is listed twice: keep one"
        elif np.any(np.abs(row) > MAX_COORDINATE):
            problem = f"has a coordinate over {MAX_COORDINATE:g} m: check its unit"
        elif not np.isnan(row[:2]).all() and np.isnan(row).any():
            problem = "is incomplete: give x, y and z, or z alone"
        else:
            known[ids.index(name)] = row
            continue
        raise InputError(f"{path}: anchor {name!r} {problem}")
    return known


def read_points(path: str | Path, times: Array) -> Track:
    """Where the tag stood at those of `times` that fall in a row of `start,end,x,y,z`."""
    table = read_table(path, ("start", "end", "x", "y"))
    starts, ends, points = table.numbers("start"), table.numbers("end"), read_positions(table)
    if any(table.headings[table.position(name)].unit not in ("", "s") for name in ("start", "end")):
        raise InputError(f"{path}: give start and end in seconds")
    times = np.unique(times)
    positions, busy_until = np.full((len(times), 3), np.nan), -np.inf
    for row in np.argsort(starts):
        if not busy_until <= starts[row] < ends[row]:
            raise table.error(row, "each stay must end after it starts, and before the next one")
        during = (starts[row] <= times) & (times <= ends[row])
        if not during.any():
            span = f"{times[0]:.3f} to {times[-1]:.3f} s"
            raise table.error(
                row, f"no range falls in this stay: use the recording's clock, {span}"
            )
        positions[during], busy_until = points[row], ends[row]
    stood = np.isfinite(positions[:, 0])
    return Track(times[stood], positions[stood])


def _natural_order(name: str) -> tuple[str, str]:
    """A2 comes before A10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(MAX_ID_LENGTH), name), name
