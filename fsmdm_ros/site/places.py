"""Boil a recording down to a few dozen places, with one typical reading per anchor at each.

Multipath belongs to the place, so a thousand readings from one spot are worth about one.
"""

from dataclasses import dataclass

import numpy as np

from fsmdm_ros.core.records import Array, RangeLog, Track
from fsmdm_ros.core.scoring import positions_at
from fsmdm_ros.core.vectors import norm

_MOST_PLACES = 80
_LEAST_READINGS = 3
_MOST_MOMENTS = 400
_LAGS = np.linspace(-1, 1, 101)  # s
_WINDOW = 9  # readings
_HALF_WINDOW = 0.5  # s over which a range changes about linearly


@dataclass(frozen=True, eq=False)
class Places:
    positions: Array  # (P, 3)
    readings: Array  # (P, L) NaN where the anchor was not heard
    free: Array  # (3,) 1 for each coordinate of the positions that is only a guess


def truth_lag(log: RangeLog, truth: Track, anchors: Array) -> float:
    """Seconds by which the truth is stamped later than the ranges, or 0 if that is not clear.

    A lag looks like an offset while the tag heads away from an anchor, and like its opposite on
    the way back.
    """
    some = slice(None, None, 1 + len(log.times) // 5000)
    heard, times = log.anchors[some], log.times[some]
    distances = np.array([norm(positions_at(truth, times + lag) - anchors[heard]) for lag in _LAGS])
    known = np.isfinite(distances).all(axis=0)
    if known.sum() < 100:
        return 0.0
    errors, heard = (log.ranges[some] - distances)[:, known], heard[known]
    for anchor in np.unique(heard):
        errors[:, heard == anchor] -= np.median(errors[:, heard == anchor], axis=1, keepdims=True)
    misfits = np.median(np.abs(errors), axis=1)
    return float(_LAGS[misfits.argmin()]) if misfits.min() < 0.8 * misfits[len(_LAGS) // 2] else 0.0


def known_places(log: RangeLog, truth: Array, anchors: Array, spacing: float) -> Places:
    """Group the readings by where the tag was: `truth` (N, 3), with NaN where that is unknown."""
    known = np.isfinite(truth).all(axis=1)
    heard, ranges, truth = log.anchors[known], log.ranges[known], truth[known]
    centres, groups = _spread_out(truth, spacing)
    errors = ranges - norm(truth - anchors[heard])
    positions = np.array([truth[groups == group].mean(axis=0) for group in range(len(centres))])
    readings = norm(positions[:, None] - anchors)
    for group, row in enumerate(readings):
        here, errors_here = heard[groups == group], errors[groups == group]
        enough = np.bincount(here, minlength=len(anchors)) >= _LEAST_READINGS
        row[~enough] = np.nan
        row[enough] += [np.median(errors_here[here == anchor]) for anchor in np.flatnonzero(enough)]
    return Places(positions, readings, np.zeros(3))


def simultaneous_readings(log: RangeLog, count: int, needed: int, noise: float) -> Array:
    """(P, L) ranges at single moments, as unlike each other as the recording allows.

    Only moments at which `needed` of the `count` anchors were heard are kept.
    """
    moments = np.unique(log.times[:: 1 + len(log.times) // _MOST_MOMENTS])
    readings = np.full((len(moments), count), np.nan)
    for anchor in np.unique(log.anchors):
        times, ranges = log.times[log.anchors == anchor], log.ranges[log.anchors == anchor]
        if len(times) >= _WINDOW:
            readings[:, anchor] = _interpolate(times, ranges, moments, noise)
    readings = readings[np.isfinite(readings).sum(axis=1) >= needed]
    if not len(readings):
        return readings
    # The medians of neighbours in time, so that the choice does not seek out gross errors.
    padded = np.pad(np.nan_to_num(readings), ((1, 1), (0, 0)), "reflect")
    steady = np.median([padded[:-2], padded[1:-1], padded[2:]], axis=0)
    return readings[_spread_out(steady / np.sqrt(count), 2 * noise)[0]]


def _interpolate(times: Array, ranges: Array, moments: Array, noise: float) -> Array:
    """The range at each moment, from the line that most readings around it agree on, or NaN."""
    first = np.clip(np.searchsorted(times, moments) - _WINDOW // 2, 0, len(times) - _WINDOW)
    rows = first[:, None] + np.arange(_WINDOW)
    ages, values = times[rows] - moments[:, None], ranges[rows]
    near = np.abs(ages) <= max(_HALF_WINDOW, 1.6 * float(np.median(np.diff(times))))

    one, other = np.triu_indices(_WINDOW, 1)
    slopes = (values[:, other] - values[:, one]) / np.maximum(ages[:, other] - ages[:, one], 1e-6)
    lines = values[:, one, None] + slopes[..., None] * (ages[:, None] - ages[:, one, None])
    misfits = np.where(
        near[:, None], np.minimum(abs(values[:, None] - lines), 3 * noise), 3 * noise
    )
    agree = misfits[np.arange(len(moments)), misfits.sum(axis=2).argmin(axis=1)] < 3 * noise

    design = np.stack([agree, agree * ages], axis=-1)
    fitted = (np.linalg.pinv(design) @ values[..., None])[:, 0, 0]
    between = (agree & (ages <= 0)).any(axis=1) & (agree & (ages >= 0)).any(axis=1)
    return np.where(between & (agree.sum(axis=1) >= _LEAST_READINGS), fitted, np.nan)


def _spread_out(points: Array, spacing: float) -> tuple[list[int], Array]:
    """Choose points far from each other. Return them, and each point's nearest among them."""
    chosen, groups, gaps = [0], np.zeros(len(points), int), norm(points - points[0])
    while len(chosen) < _MOST_PLACES and gaps.max() > spacing:
        chosen.append(int(gaps.argmax()))
        distances = norm(points - points[chosen[-1]])
        groups[distances < gaps] = len(chosen) - 1
        gaps = np.minimum(gaps, distances)
    return chosen, groups
