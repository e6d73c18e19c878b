"""A sensor's part in a warm round: Algorithm 1's local updates, from a predicted consensus."""

import math
from typing import TypeVar

import numpy as np

from fsmdm_ros.core.admm.iteration import LocalState, local_update, propose
from fsmdm_ros.core.admm.schedule import scaled_schedule
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import norm

_Residuals = TypeVar("_Residuals", float, np.ndarray)


def loss_weight(residuals: _Residuals, narrowness: float) -> _Residuals:
    """The Cauchy weight by which a sensor scales its own loss."""
    return 1 / (1 + (residuals * narrowness) ** 2)


def warm_proposals(
    starts: Array,
    anchors: Array,
    ranges: Array,
    step: float,
    narrowness: float,
    local_updates: int,
) -> Array:
    """Each sensor's penalty and proposal `(n, 4)`, after its updates from `starts` `(n, 3)`."""
    schedule = scaled_schedule(step)
    weights = loss_weight(ranges - norm(starts - anchors), narrowness)
    state = LocalState.start(starts, anchors, weights)
    for _ in range(local_updates):
        state = local_update(state, starts, anchors, ranges, schedule, weights)
    proposals, penalty = propose(state, schedule)
    return np.column_stack([np.full(len(ranges), penalty), proposals])


def first_proposal(residual: float, step: float, narrowness: float) -> tuple[float, float]:
    """`warm_proposals` for one update, which keeps every variable on the line from the anchor.

    Returns the penalty, and how far out along that line the proposal lies from the start.
    """
    most = step * loss_weight(residual, narrowness)
    move = residual if abs(residual) <= most else math.copysign(most, residual)
    return _FIRST_PENALTY / step, _FIRST_GAIN * move


# x moves by the clipped residual. g and q then meet halfway between x and w, but for the gap that
# the smoothed l1 tie leaves open, and zeta / sigma adds 1 / sqrt(2) of q's move.
_UNIT = scaled_schedule(1.0)
_GAP = 1 / (1 + 2 * _UNIT.coupling / (_UNIT.consensus_smoothing * _UNIT.consensus_penalty))
_FIRST_GAIN = (1 - _GAP) / 2 * (1 + math.sqrt(1 / 2))
_FIRST_PENALTY = _UNIT.consensus_penalty * math.sqrt(2)
