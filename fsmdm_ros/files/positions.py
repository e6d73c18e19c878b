"""A table's positions, given as x, y and z, or as latitude, longitude and altitude."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_COORDINATE
from fsmdm_ros.core.records import Array
from fsmdm_ros.files.columns import MISSING, NUMERAL, Table
from fsmdm_ros.files.globe import Globe, full_origin
from fsmdm_ros.files.headings import DEGREES, columns_named

Origin = tuple[float, ...]  # lat, lon, alt and yaw, or nothing

GEODETIC_COLUMNS = ("lat", "lon", "alt")
GEODETIC_DECIMALS = (11, 11, 6)  # each about a micrometre
_SAME_PLACE = 0.05  # m
_WIDEST_SITE = 2e5  # m
_SEXAGESIMAL = re.compile(
    r"([NSEW-]?) *([\d.]+)(?:[°º: ] *(?:([\d.]+)"
    r"(?:['\u2032: ] *(?:([\d.]+)(?:\"|\u2033|'')?)?)?)?)? *([NSEW]?)"
)

_log = logging.getLogger(__name__)


def is_geodetic(table: Table) -> bool:
    """Whether the positions are given only on the globe."""
    return table.has("lat") and table.has("lon") and not table.has("x")


def read_positions(
    table: Table, origin: Sequence[float] = (), *, gaps: bool = False, height: float = 0.0
) -> Array:
    """(N, 3) in the site's frame. With `gaps`, an empty cell is NaN and not an error.

    `height` stands in for a z that the table does not have.
    """
    if is_geodetic(table):
        if not origin:
            raise InputError(
                f"{table.source} is in latitude and longitude, but the anchors are not on the "
                "globe: give --origin LAT,LON,ALT"
            )
        positions = Globe(origin).to_local(_places(table, gaps, origin[2] + height))
        positions[:, 2] = positions[:, 2] if table.has("z") else height
        return positions
    axes = "xyz" if table.has("z") else "xy"
    table.check_units_stated(axes)
    columns = [table.lengths(axis, missing=np.nan if gaps else None) for axis in axes]
    positions = np.column_stack([*columns, np.full(table.length, height)][:3])
    far = np.flatnonzero((np.nan_to_num(abs(positions), posinf=0) > MAX_COORDINATE).any(axis=1))
    table.reject(far, f"a coordinate is over {MAX_COORDINATE:g} m: check its unit")
    return positions


def read_site(table: Table, origin: Sequence[float], *, gaps: bool = False) -> tuple[Array, Origin]:
    """Anchors' positions, and the origin of their frame: `origin`, or what the table implies."""
    origin = full_origin(origin)
    if is_geodetic(table):
        places = _places(table, gaps, 0.0)
        first = places[np.isfinite(places[:, :2]).all(axis=1).argmax()]
        origin = origin or (float(first[0]), float(first[1]), 0.0, 0.0)
        positions = Globe(origin).to_local(places)
        if len(far := np.flatnonzero(np.linalg.norm(positions, axis=1) > _WIDEST_SITE)):
            raise table.error(
                far[0],
                f"it is {np.linalg.norm(positions[far[0]]) / 1000:.0f} km from the origin at "
                f"{origin[0]:.5f}, {origin[1]:.5f}: check the signs, and the order of lat and lon",
            )
        return positions, origin
    positions = read_positions(table, gaps=gaps)
    if not (table.has("lat") and table.has("lon")):
        return positions, origin
    if not (placed := _placed(table, positions)):
        _log.warning(f"{table.source}: lat and lon are ignored, as they do not match x, y and z")
        return positions, origin
    if not origin:
        return positions, placed.origin
    moved = Globe(origin).to_local(placed.to_geodetic(positions))
    if np.nanmax(abs(moved - positions)) < _SAME_PLACE:
        return positions, origin
    _log.warning(
        f"{table.source}: its x, y and z have another origin, so lat, lon and alt are used"
    )
    return moved, origin


def _placed(table: Table, positions: Array) -> Globe | None:
    """The frame of a table that gives its positions both ways, if the two agree."""
    try:
        places = _places(table, True, 0.0)
    except InputError:
        return None
    both = np.isfinite(positions + places).all(axis=1)
    if not both.any() or abs(positions[both]).max() > _WIDEST_SITE:  # a map grid, such as UTM
        return None
    globe = Globe.fitted(positions[both], places[both])
    misfit = abs(globe.to_local(places[both]) - positions[both]).max()
    return globe if misfit < _SAME_PLACE else None


def _places(table: Table, gaps: bool, altitude: float) -> Array:
    """(N, 3) latitude, longitude and altitude."""
    missing = np.nan if gaps else None
    columns = []
    for name, hemispheres, most in (("lat", "NS", 90), ("lon", "EW", 360)):
        values = _angles(table, name, hemispheres, missing)
        beyond = abs(values) > most
        table.reject(np.flatnonzero(beyond), f"{name} is over {most}: give decimal degrees")
        columns.append(np.where(beyond, np.nan, values))
    name = next((n for n in ("alt", "altitude", "z") if columns_named(n, table.headings)), "z")
    has_altitude = table.has(name)
    columns.append(
        table.lengths(name, missing=missing) if has_altitude else np.full(table.length, altitude)
    )
    return np.column_stack(columns)


def _angles(table: Table, column: str, hemispheres: str, missing: float | None) -> Array:
    """Degrees, also from 52°30'12" N. `hemispheres` is NS or EW."""
    factor = float(table.factor(column, DEGREES, "deg or rad") or 1)

    def angle(cell: str) -> float:
        if missing is not None and cell.strip().lower() in {*MISSING, "nan"}:
            return missing
        return factor * _degrees(cell, hemispheres)

    return table.converted(column, table.cells(column), angle, "52.1234567")


def _degrees(cell: str, hemispheres: str) -> float:
    text = cell.strip().upper().replace(",", ".").replace("\u2212", "-").removeprefix("+")
    if NUMERAL.fullmatch(text):
        return float(text)
    if not (match := _SEXAGESIMAL.fullmatch(text)):
        raise ValueError
    before, degrees, minutes, seconds, after = match.groups("")
    parts = [float(part or 0) for part in (degrees, minutes, seconds)]
    if before + after not in ("", "-", *hemispheres) or max(parts[1:]) >= 60:
        raise ValueError
    sign = -1 if before + after in ("-", hemispheres[1]) else 1
    return sign * (parts[0] + parts[1] / 60 + parts[2] / 3600)
