"""Why a reading is not one, and what ranges in the wrong unit look like."""

import math
from collections.abc import Mapping

import numpy as np

from fsmdm_ros.core.limits import MAX_RANGE
from fsmdm_ros.core.records import Array

NOT_A_NUMBER = "not a number"
INFINITE = "infinite"
NOT_POSITIVE = "zero or negative"
OUT_OF_LIMITS = "out of limits"
DUPLICATE = "duplicate"
LATE = "late"
BAD_STAMP = "bad stamp"
UNKNOWN_ANCHOR = "unknown anchor"
UNKNOWN_TAG = "unknown tag"
EMPTY = "empty message"
MALFORMED = "malformed message"

FAULTS = (NOT_A_NUMBER, INFINITE, NOT_POSITIVE, OUT_OF_LIMITS)  # what `fault` can return
REASONS = (*FAULTS, DUPLICATE, LATE, BAD_STAMP, UNKNOWN_ANCHOR, UNKNOWN_TAG, EMPTY, MALFORMED)


def fault(distance: float, low: float = 0.0, high: float = 0.0) -> str | None:
    """Why `distance` is no reading by REP-117, or None. A limit of 0 is unset."""
    if 0 < distance <= MAX_RANGE and not (distance < low or 0 < high < distance):
        return None
    if math.isnan(distance):
        return NOT_A_NUMBER
    if math.isinf(distance):
        return INFINITE
    return NOT_POSITIVE if distance <= 0 else OUT_OF_LIMITS


def describe_drops(dropped: Mapping[str, int]) -> str:
    return ", ".join(f"{dropped[reason]} {reason}" for reason in REASONS if dropped.get(reason))


def unit_doubt(positions: Array, ranges: Array) -> str | None:
    """Say so if a typical range (L,) to each anchor (L, 3) cannot be in the anchors' unit."""
    if len(ranges) < 3:
        return None
    extent = float(np.linalg.norm(np.ptp(positions, axis=0)))
    typical = float(np.median(ranges))
    # A distant tag also has long ranges, but no two of them differ by more than the extent.
    disagreement = float(np.median(abs(ranges - typical)))
    sizes = f"typically {typical:.4g}, among anchors that span {extent:.4g} m"
    if typical > 150 * extent:
        return f"the ranges look like millimetres ({sizes}): set range_unit to mm"
    if typical > 10 * extent and disagreement > extent:
        return f"the ranges look like centimetres or millimetres ({sizes}): set range_unit"
    if typical > 1000 and not np.any(ranges % 0.5):  # a median of whole numbers may end in .5
        return f"the ranges and the anchors look like millimetres ({sizes}): state their unit"
    if ranges.max() < extent / 300:
        return f"the ranges are far too short ({sizes}): check range_unit and the anchors' unit"
    return None
