"""Anchor files, in CSV or YAML."""

import difflib
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from fsmdm_ros.core.errors import InputError, naming
from fsmdm_ros.core.ids import check_ids
from fsmdm_ros.core.limits import MAX_ANCHORS, MAX_RANGE
from fsmdm_ros.core.records import Anchors, Array
from fsmdm_ros.files.columns import CELL_BREAK, Table, escape_id
from fsmdm_ros.files.globe import Globe, full_origin
from fsmdm_ros.files.headings import Heading
from fsmdm_ros.files.output import Inputs, check_output, write_text
from fsmdm_ros.files.positions import GEODETIC_COLUMNS, GEODETIC_DECIMALS, read_site
from fsmdm_ros.files.tables import read_table, write_table
from fsmdm_ros.files.yaml_files import is_yaml, read_yaml

_SCALES = (0.5, 2.0)  # anything further from 1 is a unit, not a calibration
_MAX_KEYS = 64
SUMMARY_ROWS = ("total", "sum", "mean", "average")
_SHAPE = "give each anchor as `id: [x, y, z]` or `id: {x: 0, y: 0, z: 0}`"

_log = logging.getLogger(__name__)


def load_anchors(path: "str | os.PathLike[str]", *, origin: Sequence[float] = ()) -> Anchors:
    """Read an anchors file, with its calibration, for `locate` and `Tracker`.

    `origin` is `(lat, lon, alt)` or `(lat, lon, alt, yaw)`, and puts the site on the globe.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {path!r}: give the name of a CSV or YAML file")
    return read_anchors(os.fspath(path), origin)


def read_anchors(path: str | Path, origin: Sequence[float] = ()) -> Anchors:
    """Read CSV or YAML. A YAML file may be a whole config with its anchors under `anchors`.

    `origin` is `lat, lon, alt[, yaw]`, and overrules any that the file has.
    """
    table, origin = read_anchor_table(path, origin, ("anchor", "x", "y"))
    return _from_table(table, origin)


def read_anchor_table(
    path: str | Path, origin: Sequence[float], columns: Sequence[str]
) -> tuple[Table, Sequence[float]]:
    """A row for each anchor, and the origin that is given, here or in the file."""
    if not is_yaml(path):
        return read_table(path, columns, ("anchor", "lat", "lon")), origin
    document = read_yaml(path)
    if isinstance(document, dict) and "anchors" in document:
        if document.keys() & {"unit", "units"}:
            raise InputError(f"{path} sets a unit for all anchors: remove it, and give metres")
        if not full_origin(origin):
            with naming(path):
                origin = full_origin(document.get("origin", ()))
        document = document["anchors"]
    return _as_table(document, str(path)), origin


def parse_anchors(entries: Any, source: str, origin: Sequence[float] = ()) -> Anchors:
    """Anchors from the value of a YAML `anchors` key. `source` names it in messages."""
    return _from_table(_as_table(entries, source), origin)


def _as_table(entries: Any, source: str) -> Table:
    if isinstance(entries, dict):
        rows = [
            _fields(entry) | {"anchor": escape_id(str(name))} for name, entry in entries.items()
        ]
    else:
        rows = [_fields(entry) for entry in entries] if isinstance(entries, list) else []
    if not rows:
        raise InputError(f"{source} lists no anchors: {_SHAPE}")

    def place(row: int) -> str:
        return f"anchor {rows[row]['anchor']!r}" if "anchor" in rows[row] else f"entry {row + 1}"

    for index, row in enumerate(rows):
        # {x: 1,5} is the two keys `x` and `5`.
        if len(row) < 3 or any(key[:1].isdigit() or CELL_BREAK in row[key] for key in row):
            raise InputError(f"{source}, {place(index)}: {_SHAPE}, with decimal points")
    keys = list(dict.fromkeys(key for row in rows for key in row))
    if len(keys) > _MAX_KEYS:
        raise InputError(f"{source} has over {_MAX_KEYS} different keys: {_SHAPE}")
    columns = [CELL_BREAK.join(row.get(key, "") for row in rows) for key in keys]
    return Table(source, [Heading.parse(key) for key in keys], columns, place)


def check_anchors_output(path: str | Path, inputs: Inputs = ()) -> None:
    check_output(path, inputs, (".csv", ".tsv", ".yaml", ".yml"))


def write_anchors(
    path: str | Path,
    anchors: Anchors,
    inputs: Inputs = (),
    *,
    extra: Mapping[str, Array] | None = None,
) -> None:
    """Write CSV or YAML, by the suffix. `extra` columns are for people: reading ignores them."""
    columns: dict[str, Any] = dict(zip("xyz", anchors.positions.T, strict=True))
    if np.any(anchors.offsets != 0):
        columns["offset"] = anchors.offsets
    if np.any(anchors.scales != 1):
        columns["scale"] = anchors.scales
    columns = {name: values.round(6) for name, values in (columns | dict(extra or {})).items()}
    if anchors.origin:  # reading finds the origin again from the two sets of coordinates
        places = Globe(anchors.origin).to_geodetic(anchors.positions).T
        columns |= zip(GEODETIC_COLUMNS, map(np.round, places, GEODETIC_DECIMALS), strict=True)
    values = (np.column_stack(list(columns.values())) + 0.0).tolist()  # no -0.0
    rows = dict(zip(anchors.ids, values, strict=True))
    if is_yaml(path):
        entries = {name: dict(zip(columns, row, strict=True)) for name, row in rows.items()}
        layout: dict[str, Any] = {"default_flow_style": None, "sort_keys": False, "width": 200}
        write_text(path, yaml.safe_dump({"anchors": entries}, allow_unicode=True, **layout), inputs)
    else:
        write_table(
            path, ["anchor", *columns], ([name, *row] for name, row in rows.items()), inputs
        )


def _fields(entry: Any) -> dict[str, str]:
    """One YAML anchor as a table's row, or nothing if it has no such shape."""
    if isinstance(entry, list | tuple):
        return dict(zip("xyz", map(str, entry), strict=False)) if len(entry) in (2, 3) else {}
    if not isinstance(entry, dict):
        return {}
    fields = {str(key): str(value) for key, value in entry.items() if key != "position"}
    return fields | _fields(entry.get("position"))


def _from_table(table: Table, origin: Sequence[float]) -> Anchors:
    ids = tuple(table.ids("anchor"))
    if len(ids) > MAX_ANCHORS:
        raise InputError(f"{table.source} lists {len(ids)} anchors: keep at most {MAX_ANCHORS}")
    with naming(table.source):
        check_ids(ids, "anchor")
    if ids[-1].lower() in SUMMARY_ROWS:
        raise table.error(len(ids) - 1, f"{ids[-1]!r} looks like a summary: remove or rename it")
    positions, origin = read_site(table, origin)
    if not table.has("z"):
        _log.warning(f"{table.source} has no z: every z is taken as 0")
    table.check_units_stated(filter(table.has, ("x", "offset")))
    offsets = table.lengths("offset", missing=0.0) if table.has("offset") else np.zeros(len(ids))
    scales = table.numbers("scale", missing=1.0) if table.has("scale") else np.ones(len(ids))
    for name, values, (low, high) in (
        ("offset", offsets, (-MAX_RANGE, MAX_RANGE)),
        ("scale", scales, _SCALES),
    ):
        if len(bad := np.flatnonzero(~((low <= values) & (values <= high)))):
            raise table.error(bad[0], f"{name} is {values[bad[0]]:g}: give {low:g} to {high:g}")
        keys = [heading.key for heading in table.headings]
        if name not in keys and (typos := difflib.get_close_matches(name, keys, cutoff=0.7)):
            _log.warning(f"{table.source}: {typos[0]!r} is ignored; to apply it, call it {name}")
    return Anchors(ids, positions, offsets, scales, origin)
