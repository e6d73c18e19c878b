"""Anchors and ranges that carry ids: mappings, and pandas objects, which are not imported."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.ids import IdIndex
from fsmdm_ros.core.offline.arrays import as_floats, usable
from fsmdm_ros.core.records import Anchors, Array

_ID_COLUMNS = ("anchor", "id", "name")


def is_labelled(values: Any) -> bool:
    return isinstance(values, Anchors | Mapping) or hasattr(values, "iloc")


class LabelledAnchors:
    """Puts ranges in the anchors' order, and undoes their calibration."""

    def __init__(self, anchors: Any) -> None:
        labels: list[Any] | None = None
        if isinstance(anchors, Anchors):
            self.anchors, labels = anchors, list(anchors.ids)
        else:
            labels, positions = _labels_and_positions(anchors)
            if positions.ndim != 2 or not len(positions):
                raise InputError(f"anchors has shape {positions.shape}: give (L, 3) or (L, 2)")
            ids = tuple(map(str, range(len(positions)) if labels is None else labels))
            if len(set(ids)) < len(ids):
                raise InputError("two anchors have one id as text, such as 7 and '7': rename one")
            self.anchors = Anchors.uncalibrated(ids, positions.copy())
        self._named = labels is not None
        self._index = IdIndex(self.anchors.ids)
        self._by_row_too = hasattr(anchors, "columns")

    def distances(self, ranges: Any) -> Array:
        """`(L,)`, or `(N, L)` from a table or a list of sets. NaN where there is no reading."""
        readings = self._in_order(ranges)
        count = len(self.anchors.ids)
        if readings.shape[-1:] != (count,):
            raise InputError(
                f"ranges has shape {readings.shape}: give one range to each of the {count} "
                "anchors, NaN where it is missing"
            )
        return np.where(usable(readings), self.anchors.corrected(readings), np.nan)

    def _in_order(self, ranges: Any) -> Array:
        if hasattr(ranges, "_asdict") and self._named:  # a named tuple
            ranges = ranges._asdict() if set(ranges._fields) & set(self.anchors.ids) else ranges
        if isinstance(ranges, list | tuple) and ranges and all(map(is_labelled, ranges)):
            return as_floats("ranges", [self._in_order(each) for each in ranges])
        if isinstance(ranges, Anchors) or not is_labelled(ranges) or self._is_positional(ranges):
            return as_floats("ranges", ranges)
        columns = {}
        for label, values in ranges.items():
            if (slot := self._slot(label)) in columns:
                raise InputError(f"ranges has anchor {label!r} twice: keep one")
            columns[slot] = as_floats("ranges", values)
        if len(shapes := {each.shape for each in columns.values()} or {()}) > 1:
            raise InputError("ranges has more values for some anchors than others: give one each")
        readings = np.full((*shapes.pop(), len(self.anchors.ids)), np.nan)
        for slot, values in columns.items():
            readings[..., slot] = values
        return readings

    def _is_positional(self, ranges: Any) -> bool:
        """Whether a pandas object's labels are no ids, but only what pandas gave it."""
        if isinstance(ranges, Mapping) or len(labels := list(ranges.keys())) != len(
            self.anchors.ids
        ):
            return False
        counted = labels == list(range(len(labels)))
        return not self._named or (counted and set(map(str, labels)) != set(self.anchors.ids))

    def _slot(self, label: Any) -> int:
        whole = isinstance(label, int | np.integer) or (isinstance(label, float) and label % 1 == 0)
        slot = self._index.find(str(label))
        if slot is None and whole:
            slot = self._index.find(int(label))
        if slot is None and self._by_row_too and label in range(len(self.anchors.ids)):
            slot = int(label)
        if slot is None:
            raise InputError(
                f"anchor {label!r} is unknown{self._index.hint(str(label))}: add it to the anchors"
            )
        return slot


def _labels_and_positions(anchors: Any) -> tuple[list[Any] | None, Array]:
    if not is_labelled(anchors):
        return None, as_floats("anchors", anchors)
    if hasattr(anchors, "columns"):
        columns = {str(name).lower(): values for name, values in anchors.items()}
        labels = list(next((columns[n] for n in _ID_COLUMNS if n in columns), anchors.index))
        positions = as_floats("anchors", _coordinates(columns)).T
    else:
        labels = list(anchors.keys())
        positions = as_floats("anchors", [_coordinates(place) for _, place in anchors.items()])
    counted = not isinstance(anchors, Mapping) and labels == list(range(len(labels)))
    return None if counted else labels, positions


def _coordinates(place: Any) -> Any:
    """By name where they are called x, y and z, and otherwise in order."""
    if isinstance(place, Anchors) or not is_labelled(place):
        return place
    named = dict(place.items())
    if named.keys() >= {"x", "y"}:
        return [named[axis] for axis in "xyz" if axis in named]
    return [value for name, value in named.items() if name not in _ID_COLUMNS]
