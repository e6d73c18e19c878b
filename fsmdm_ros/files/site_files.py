"""The small tables that setting up a site takes: distances, known anchors and known points."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fsmdm_ros.core import readings
from fsmdm_ros.core.errors import InputError, naming
from fsmdm_ros.core.ids import check_ids
from fsmdm_ros.core.limits import MAX_COORDINATE, MAX_ID_LENGTH
from fsmdm_ros.core.records import Array, Track
from fsmdm_ros.files.anchors import SUMMARY_ROWS, read_anchor_table
from fsmdm_ros.files.columns import Table, unescape_id
from fsmdm_ros.files.globe import full_origin
from fsmdm_ros.files.headings import METRES, Heading, columns_named
from fsmdm_ros.files.positions import Origin, is_geodetic, read_site
from fsmdm_ros.files.stamps import read_times
from fsmdm_ros.files.tables import read_table
from fsmdm_ros.files.tracks import tag_positions
from fsmdm_ros.files.yaml_files import is_yaml

_PAIR_COLUMNS = ("from", "to", "distance")
_INCOMPLETE = "it is incomplete: give lat, lon and alt, or alt alone"

_log = logging.getLogger(__name__)


def read_distances(path: str | Path) -> tuple[tuple[str, ...], Array, Array]:
    """Read `from,to,distance` or a matrix: the sorted ids, (M, 2) indices, and (M,) distances."""
    table = read_table(path, _PAIR_COLUMNS, _may_be_matrix, log=True, typed=True)
    listed = all(columns_named(name, table.headings) for name in _PAIR_COLUMNS)
    ends, distances = _listed_distances(table) if listed else _matrix_distances(table)
    ids = tuple(sorted({name for pair in ends for name in pair}, key=_natural_order))
    with naming(table.source):
        check_ids(ids, "anchor")
    if summaries := [name for name in ids if name.lower() in SUMMARY_ROWS]:
        raise InputError(
            f"{table.source}: {summaries[0]!r} looks like a summary: remove or rename it"
        )
    usable = np.array([readings.fault(distance) is None for distance in distances.tolist()])
    if not usable.any():
        raise InputError(f"{table.source} holds no usable distance: give positive numbers")
    if not usable.all():
        _log.warning(f"{table.source}: skipped {np.sum(~usable)} rows with no usable distance")
    index = {name: number for number, name in enumerate(ids)}
    pairs = np.array([(index[first], index[second]) for first, second in ends])
    return ids, pairs[usable], distances[usable]


def _listed_distances(table: Table) -> tuple[list[tuple[str, str]], Array]:
    table.require(*_PAIR_COLUMNS)
    ends = list(zip(table.ids("from"), table.ids("to"), strict=True))
    distances = table.lengths("distance", missing=np.nan)
    rows = np.flatnonzero(table.sound_rows())
    for row in rows:
        if ends[row][0] == ends[row][1] and distances[row] > 0:
            raise table.error(row, f"{ends[row][0]!r} is at both ends: correct one")
    return [ends[row] for row in rows], distances[rows]


def _may_be_matrix(headings: list[Heading]) -> bool:
    """Whether these could be ids along the top, after a corner."""
    texts = [heading.text for heading in headings]
    named = any(columns_named(name, headings[1:]) for name in _PAIR_COLUMNS)
    return len(set(texts)) > 3 and not named and not re.search(r"[;|\t]", "".join(texts))


def _matrix_distances(table: Table) -> tuple[list[tuple[str, str]], Array]:
    """Either triangle or both. The corner may state the unit, and an empty cell or 0 is no link."""
    if table.bad and table.bad.numbers:  # a line of a matrix is a whole anchor
        raise InputError("{}, line {}: {}".format(table.source, *table.bad.first))
    table = replace(table, bad=None)
    tops = [
        unescape_id(each.label if each.unit in METRES else each.text) for each in table.headings
    ]
    folded = {name.casefold() for name in tops if name}
    sides = [table.ids(column, optional=True) for column in range(len(tops))]
    side = int(np.argmax([len(folded & set(map(str.casefold, names))) for names in sides]))
    firsts, corner = table.ids(side), table.headings[side]
    unit = next((word for word in (corner.unit, corner.key) if word in METRES), "")
    spelled = {name.casefold(): name for name in firsts} | {name: name for name in firsts}
    tops = [spelled.get(name) or spelled.get(name.casefold(), name) for name in tops]
    seconds = {
        column: name
        for column, name in enumerate(tops)
        if name and column != side  # and a column of words is a remark:
        if name in spelled or any(cell[:1].isdigit() for cell in sides[column])
    }
    # A triangle may leave one anchor out on each side.
    if max(len({*firsts} - {*tops}), len({*seconds.values()} - {*firsts})) > 1:
        raise InputError(
            f"{table.source} has no header: name the columns, as in {','.join(_PAIR_COLUMNS)}, or "
            "give a matrix with the same ids along its top and its left side"
        )
    links: dict[tuple[str, str, float], None] = {}  # a mirrored cell is no second reading
    for column, second in seconds.items():
        distances = table.lengths(column, missing=0.0, unit=unit).tolist()
        for row, (first, distance) in enumerate(zip(firsts, distances, strict=True)):
            if distance > 0 and first == second:
                raise table.error(row, f"{first!r} is {distance:g} from itself: check the order")
            if distance > 0:
                links[min(first, second), max(first, second), distance] = None
    return [link[:2] for link in links], np.array([link[2] for link in links])


@dataclass(frozen=True, eq=False)
class Known:
    """What is given of a survey's anchors."""

    positions: Array  # (L, 3) NaN where a coordinate is not given
    origin: Origin = ()
    altitudes: "Array | None" = None  # (L,) given alone; the curvature puts them at another z


def read_known(path: str | Path, ids: tuple[str, ...], origin: Sequence[float] = ()) -> Known:
    """A row gives `x,y,z`, or `lat,lon,alt`, or the last of either alone."""
    table, origin = read_anchor_table(path, origin, ("anchor", "z"))
    names, altitudes = table.ids("anchor"), None
    heights = table.lengths("z", missing=np.nan) if table.has("z") else np.full(len(names), np.nan)
    if table.has("x") or table.has("y") or is_geodetic(table):
        given, origin = read_site(table, origin, gaps=True)
        if not table.has("z") and not is_yaml(path):
            given[:, 2] = np.nan
        if is_geodetic(table):
            lone = ~np.isfinite(given).all(axis=1)
            given[lone] = np.outer(heights[lone] - origin[2], [np.nan, np.nan, 1])
            table.reject(np.flatnonzero(lone & _either(table, "lat", "lon")), _INCOMPLETE)
            by_name = dict(zip(names, np.where(lone, heights, np.nan), strict=True))
            altitudes = np.array([by_name.get(name, np.nan) for name in ids])
    else:
        given = np.outer(heights, [np.nan, np.nan, 1])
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
        raise InputError(f"{table.source}: anchor {name!r} {problem}")
    return Known(known, full_origin(origin), altitudes)


def _either(table: Table, *names: str) -> Array:
    """Which rows have something in one of these columns."""
    return np.any([np.array(table.ids(name, optional=True)) != "" for name in names], axis=0)


def read_points(
    path: str | Path, times: Array, height: float | None = None, origin: Sequence[float] = ()
) -> Track:
    """Where the tag stood at those of `times` that fall in a row of `start,end,x,y,z`."""
    table = read_table(path, ("start", "end", "x", "y"), ("start", "end", "lat", "lon"))
    starts, ends = read_times(table, "start"), read_times(table, "end")
    points, planar = tag_positions(table, height, origin)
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
    return Track(times[stood], positions[stood], planar=planar)


def _natural_order(name: str) -> tuple[str, str]:
    """A2 comes before A10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(MAX_ID_LENGTH), name), name
