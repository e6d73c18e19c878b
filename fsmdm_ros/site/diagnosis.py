"""The likeliest reason why ranges do not fit their anchors: a unit, ids, degrees or a setting.

Each suspicion is tried on a few moments of the recording. A misfit is judged against the size of
the site, since any ranges fit a site that is shrunk to less than the noise.
"""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.geometry import Layout, anchors_needed, free_axes
from fsmdm_ros.core.records import Anchors, Array, RangeLog
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.core.tracking.findings import IN_A_ROW, MIRRORED
from fsmdm_ros.core.vectors import norm, polar

UNITS = {
    "cm": ("centimetres", 0.01),
    "mm": ("millimetres", 0.001),
    "ft": ("feet", 0.3048),
    "in": ("inches", 0.0254),
}
_MOMENTS = 24
_WINDOW = 1.0  # s within which ranges count as one moment
_MOST_HEARD = 12  # anchors a moment
_MOST_SWAPPED = 12  # anchors among which swaps are tried
_FITS = 0.06  # misfit over the site's radius
_FITS_ROUGHLY = 0.5  # as Wi-Fi's ranges do
_CLEARLY = 3.0  # times less misfit than as given
_WIDE_SPACING = 150.0  # m between neighbours, past the reach of most radios
_TALL = 50.0  # m


class Cause(NamedTuple):
    text: str  # with its cure
    fatal: bool = False  # no fix from these files can be right


def size_doubt(anchors: Anchors) -> str | None:
    """A question, if these anchors alone do not look like metres."""
    extent = norm(np.ptp(anchors.positions[:, :2], axis=0))
    if _in_degrees(anchors):
        return f"x and y span only {extent:.2g}: are they degrees? Then head them lat and lon"
    if not (unit := _small_unit(anchors)):
        return None
    word, metres = UNITS[unit]
    return (
        f"the anchors span {extent:.0f} m: are these {word}, and the site {extent * metres:.3g} m? "
        f"Then state the unit in the header, as in '({unit})'"
    )


def known_doubt(pairs: Array, distances: Array, known: Array, margin: float) -> Cause | None:
    """Whether a survey's `known` coordinates (L, 3) and its `distances` are in different units."""
    spans = known[pairs[:, 0]] - known[pairs[:, 1]]
    if (whole := np.isfinite(spans).all(axis=1)).any():
        ratios = distances[whole] / np.maximum(norm(spans[whole]), 1e-9)
        for unit, (word, metres) in UNITS.items():
            for what, ratio in (("known positions", metres), ("distances", 1 / metres)):
                if (share := np.mean(abs(ratios / ratio - 1) < 0.1)) > 0.5:
                    text = (
                        f"the {what} fit as {word}: state the unit in the header, as in '({unit})'"
                    )
                    return Cause(text, fatal=share * whole.sum() > 1)
    rises = np.abs(spans[:, 2])
    if (count := np.sum(rises > distances + margin)) < 2:
        return None
    tallest = np.nanmax(np.abs(known[:, 2]))
    unit = "mm" if tallest > 20 * _TALL else "cm" if tallest > 2 * _TALL else "ft"
    return Cause(
        f"the known heights of {count} pairs differ by more than their distance: check the unit, "
        f"and if it is {UNITS[unit][0]}, head the column 'z ({unit})'",
        fatal=count > max(2, 0.25 * np.isfinite(rises).sum()),
    )


def _in_degrees(anchors: Anchors) -> bool:
    plan = anchors.positions[:, :2]
    return bool(0 < np.ptp(plan, axis=0).max() < 0.05 and 1 < abs(plan).max() <= 180)


def _small_unit(anchors: Anchors) -> str | None:
    """cm or mm, if the anchors are further apart than radios reach, and not at a mast's height."""
    positions = anchors.positions
    if anchors.origin or len(positions) < 2:
        return None
    spacing = np.median(np.sort(norm(positions[:, None] - positions), axis=1)[:, 1])
    top = abs(positions[:, 2]).max()
    if spacing < _WIDE_SPACING or (0 < top < _TALL and spacing < 20 * _WIDE_SPACING):
        return None
    return "mm" if spacing > 12 * _WIDE_SPACING or top > 20 * _TALL else "cm"


@dataclass(frozen=True, eq=False)
class _Trial:
    """One reading of the files, at P moments with up to K anchors each."""

    anchors: Anchors
    heard: Array  # (P, K) indices into the anchors
    readings: Array  # (P, K) NaN where a moment has fewer
    height: float | None

    @property
    def radius(self) -> float:
        return float(np.median(norm(self._places - self._places.mean(axis=1, keepdims=True))))

    @property
    def _places(self) -> Array:
        return self.anchors.positions[self.heard]

    def scaled(self, ranges: float, anchors: float) -> "_Trial":
        """With the numbers of either file in a unit of this many metres."""
        site = replace(self.anchors, positions=self.anchors.positions * anchors)
        return replace(self, anchors=site, readings=self.readings * ranges)

    def reordered(self, order: Array) -> "_Trial":
        return replace(self, anchors=replace(self.anchors, positions=self.anchors.positions[order]))

    def misfit(self) -> float:
        return self.fit()[0] / max(self.radius, 1e-9)

    def fit(self) -> tuple[float, Array]:
        """The typical moment's mean absolute residual, and each moment's position (P, 3)."""
        places, present = self._places, np.isfinite(self.readings)
        ranges = np.nan_to_num(self.anchors.corrected(self.readings, self.heard))
        size, free = max(self.radius, 1e-9), free_axes(self.height)
        offsets = size * np.array(
            [[0, 0, -0.3], [0, 0, 0.3], [2, 1, -0.3], [-1, 2, 0.3], [-1, -2, 0]]
        )
        positions = places.mean(axis=1) + offsets[:, None]
        if self.height is not None:
            positions[..., 2] = self.height
        for _ in range(25):  # reweighted Gauss-Newton on the absolute residuals
            distances, directions = polar(positions[:, :, None] - places)
            residuals = (ranges - distances) * present
            weights = present / (1 + abs(residuals) / (0.02 * size))
            weights /= weights.max(axis=-1, keepdims=True)
            rows = (directions * free * weights[..., None]).swapaxes(-1, -2)
            normal = rows @ (directions * free) + 0.01 * np.eye(3)
            positions = positions + np.linalg.solve(normal, rows @ residuals[..., None])[..., 0]
        misfits = abs(residuals).sum(axis=-1) / (present.sum(axis=1) - free.sum())
        best = misfits.argmin(axis=0), np.arange(len(places))
        return float(np.median(misfits[best])), positions[best]


def evident_cause(anchors: Anchors, log: RangeLog, settings: EstimatorSettings) -> Cause | None:
    """What is plainly wrong, if anything. The tracker may hide it, by learning a large noise."""
    if _in_degrees(anchors):
        return Cause(size_doubt(anchors) or "", True)
    if not (trials := _trials(anchors, log, settings.height)):
        return None
    given, loose = trials
    if given.fit()[0] > 2 * settings.range_noise and (cause := _wrong_unit(trials, settings)):
        return cause
    text = _wrong_setting(given, loose, settings) or _wrong_ids(given)
    return Cause(text) if text else None


def likeliest_cause(anchors: Anchors, log: RangeLog, settings: EstimatorSettings) -> str:
    """Why few fixes come, where there is no `evident_cause`."""
    if not (trials := _trials(anchors, log, settings.height)):
        return (
            f"enough anchors are seldom heard within {_WINDOW:g} s of each other: check the unit "
            "of the times, and the radios' reach"
        )
    error = trials[0].fit()[0]
    layout = Layout.of(anchors.positions, settings.height)
    if layout.hopeless(settings.range_noise):
        return IN_A_ROW
    if error <= 2 * settings.range_noise:
        if layout.walled and not settings.bounds:
            return MIRRORED
        return "the ranges fit the anchors: check their layout with fsmdm coverage, and --height"
    if error > 2 * _FITS * trials[0].radius:
        return (
            f"the ranges miss these anchors by about {error:.2g} m in any unit: check which id is "
            "at which position, or give that as --range-noise"
        )
    return (
        f"the ranges scatter by about {error:.2g} m: give that as --range-noise, unless they and "
        "the anchors share another unit, such as feet"
    )


def _wrong_unit(trials: list[_Trial], settings: EstimatorSettings) -> Cause | None:
    anchors, misfit = trials[0].anchors, min(each.misfit() for each in trials)
    causes = {}
    for unit, (word, metres) in UNITS.items():
        for cause, scales in (
            (f"the ranges fit as {word}: give --range-unit {unit}", (metres, 1.0)),
            (f"the anchors fit as {word}: head their columns like 'x ({unit})'", (1.0, metres)),
        ):
            causes[cause] = min(each.scaled(*scales).misfit() for each in trials)
    cause = min(causes, key=causes.__getitem__)
    if misfit > _FITS and causes[cause] < min(_FITS_ROUGHLY, misfit / _CLEARLY):
        return Cause(cause, fatal=causes[cause] < _FITS or causes[cause] < misfit / _CLEARLY**2)
    shared = _small_unit(anchors)
    if not shared or not 3 * settings.range_noise / trials[0].radius < misfit < _FITS_ROUGHLY:
        return None
    return Cause(
        f"the ranges and the anchors both look like {UNITS[shared][0]}, not metres: give "
        f"--range-unit {shared}, head the anchors' columns like 'x ({shared})', and give --height "
        "in metres"
    )


def _trials(anchors: Anchors, log: RangeLog, height: float | None) -> list[_Trial]:
    """As given, and with the height left out where ranges are to spare, as it may be wrong too."""
    heard, readings = _moments(log, anchors_needed(height))
    if len(heard) < min(_MOMENTS, len(log.times)) / 4:
        return []
    given = _Trial(anchors, heard, readings, height)
    spare = np.isfinite(readings).sum(axis=1) > anchors_needed(None)
    loose = _Trial(anchors, heard[spare], readings[spare], None) if spare.mean() > 0.5 else given
    return [given, loose]


def _moments(log: RangeLog, needed: int) -> tuple[Array, Array]:
    heard, readings = [], []
    for start in np.unique(np.linspace(0, len(log.times), _MOMENTS, endpoint=False).astype(int)):
        stop = np.searchsorted(log.times, log.times[start] + _WINDOW)
        rows = start + np.sort(np.unique(log.anchors[start:stop], return_index=True)[1])
        if len(rows := rows[:_MOST_HEARD]) >= needed:
            padded = np.resize(rows, _MOST_HEARD)
            heard.append(log.anchors[padded])
            readings.append(
                np.where(np.arange(_MOST_HEARD) < len(rows), log.ranges[padded], np.nan)
            )
    return np.array(heard), np.array(readings)


def _wrong_setting(given: _Trial, loose: _Trial, settings: EstimatorSettings) -> str | None:
    (error, positions), (loose_error, loose_positions) = given.fit(), loose.fit()
    if min(error, loose_error) > _FITS * given.radius:
        return None
    if error > max(_CLEARLY * loose_error, 2 * settings.range_noise):
        z = np.median(loose_positions[:, 2])
        mirrored = " or its mirror image" * Layout.of(given.anchors.positions, None).level
        return f"the ranges put the tag near z = {z:.1f} m{mirrored}: correct --height, in metres"
    low, high = np.reshape(settings.bounds, (2, len(settings.bounds) // 2))
    inside = (low <= positions[:, : len(low)]) & (positions[:, : len(low)] <= high)
    if inside.all(axis=1).mean() < 0.5:
        place = ", ".join(f"{value:.1f}" for value in np.median(positions, axis=0))
        return f"the ranges put the tag near ({place}), outside --bounds: correct them"
    return None


def _wrong_ids(given: _Trial) -> str | None:
    if (misfit := given.misfit()) < _FITS:
        return None
    ids, same = given.anchors.ids, np.arange(len(given.anchors.ids))
    orders = {
        "each id stands for the next anchor of the file": np.roll(same, -1),
        "each id stands for the previous anchor of the file": np.roll(same, 1),
    }
    common = np.argsort(-np.bincount(given.heard.ravel()), kind="stable")[:_MOST_SWAPPED]
    for first, second in itertools.combinations(sorted(common), 2):
        order = same.copy()
        order[[first, second]] = second, first
        orders[f"{ids[first]} and {ids[second]} are swapped"] = order
    misfits = {cause: given.reordered(order).misfit() for cause, order in orders.items()}
    # On a symmetric layout, two swaps fit alike.
    causes = [cause for cause in misfits if misfits[cause] < min(_FITS, misfit / _CLEARLY)]
    return f"the ranges fit if {', or if '.join(causes)}: check the ids" if causes else None
