"""Checks on the arrays that programs hand to `locate` and `Tracker`."""

from typing import Any

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_COORDINATE, MAX_RANGE
from fsmdm_ros.core.records import Array, Fix


def as_floats(name: str, values: Any) -> Array:
    try:
        if hasattr(values, "iloc") and values.isna().to_numpy().any():  # pandas' NA is no float
            values = values.astype(object).where(values.notna(), np.nan)
        if np.iscomplexobj(values):
            raise TypeError
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is not a regular array of numbers: give one") from None


def as_positions(anchors: Any, height: float | None) -> tuple[Array, float | None, int]:
    """Return 3D positions, the height to use and the dimensions given: 2D is 3D at z = 0."""
    positions = as_floats("anchors", anchors)
    if positions.ndim not in (2, 3) or positions.shape[-1] not in (2, 3) or not positions.shape[-2]:
        raise InputError(f"anchors has shape {positions.shape}: give (L, 3) or (L, 2)")
    if not (abs(positions) <= MAX_COORDINATE).all():
        raise InputError(f"anchors holds NaN or a value past {MAX_COORDINATE:g} m: correct it")
    if positions.shape[-1] == 3:
        return positions, height, 3
    if height is not None:
        raise InputError("height needs anchors with a z: add it, or leave height out")
    return np.concatenate([positions, np.zeros_like(positions[..., :1])], axis=-1), 0.0, 2


def usable(ranges: Array) -> Array:
    """Which ranges are readings. NaN, infinities, zero and negative values are not."""
    return (ranges > 0) & (ranges <= MAX_RANGE)


def in_dimensions(fix: Fix, dimensions: int) -> Fix:
    """A copy that shares no array with the estimator, without z for a 2D caller."""
    position = fix.position[..., :dimensions].copy()
    covariance = fix.covariance[..., :dimensions, :dimensions].copy()
    return Fix(position, covariance, fix.inliers, fix.rounds, fix.valid, fix.reason, fix.time)
