"""Algorithm 1 of Mirzaeifard et al., "Federated Smoothing ADMM for Localization".

Points are `(..., L, n)`: any leading axes (trials, candidates), then sensors and coordinates.
docs/algorithm.md maps the names to the paper's symbols and lists where this departs from print.
"""

from dataclasses import dataclass

import numpy as np

from fsmdm_ros.core.admm.proximal import prox_negative_envelope, prox_overshoot, prox_smooth_abs
from fsmdm_ros.core.admm.schedule import Schedule
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import polar


@dataclass(eq=False)
class LocalState:
    """What sensors keep between iterations."""

    estimate: Array  # x
    split: Array  # z
    local_copy: Array  # g
    consensus_copy: Array  # q
    split_dual: Array  # Psi
    local_dual: Array  # xi
    consensus_dual: Array  # zeta
    iterations: "Array | int" = 0  # k_l: one count, or one a sensor as `(..., L)`

    @classmethod
    def start(cls, point: Array, anchors: Array, warmth: "Array | float" = 0.0) -> "LocalState":
        """Put every variable at `point`. The paper's cold start has all three duals at zero.

        With `warmth` equal to the sensor's weight, Psi starts where it comes to rest, and long
        ranges pull as hard as short ones from the first iteration.
        """
        direction = polar(point - anchors)[1]
        zero = np.zeros_like(direction)
        point = point + zero
        split_dual = -direction * np.asarray(warmth)[..., None]
        return cls(point, point, point, point, split_dual, zero, zero)


def local_update(
    state: LocalState,
    consensus: Array,
    anchors: Array,
    ranges: Array,
    schedule: Schedule,
    weight: "Array | float" = 1.0,
) -> LocalState:
    """One iteration of each sensor. `weight`, at most 1, scales a sensor's loss."""
    iterations = state.iterations + 1
    root = np.sqrt(iterations)
    growth = root[..., None]
    split_penalty = schedule.split_penalty * growth
    penalty = schedule.consensus_penalty * growth

    pulls = split_penalty * state.split + penalty * state.local_copy
    centre = (pulls - state.split_dual - state.local_dual) / (split_penalty + penalty)  # eq18
    step = weight / ((schedule.split_penalty + schedule.consensus_penalty) * root)
    estimate = prox_overshoot(centre, anchors, ranges, step)

    split = prox_negative_envelope(
        estimate + state.split_dual / split_penalty,
        anchors,
        schedule.split_smoothing / root,
        weight / (schedule.split_penalty * root),
    )

    local = estimate + state.local_dual / penalty
    shared = consensus + state.consensus_dual / penalty
    gap = prox_smooth_abs(
        shared - local, schedule.consensus_smoothing / growth, 2 * schedule.coupling / penalty
    )
    local_copy = (local + shared - gap) / 2  # up:g
    consensus_copy = local_copy + gap

    return LocalState(
        estimate,
        split,
        local_copy,
        consensus_copy,
        state.split_dual + split_penalty * (estimate - split),  # eq28
        penalty * (local - local_copy),  # eq29
        penalty * (shared - consensus_copy),  # eq30
        iterations,
    )


def propose(state: LocalState, schedule: Schedule) -> tuple[Array, Array]:
    """What sensors send: q - zeta / sigma, and the next penalty sigma as its weight."""
    penalty = schedule.consensus_penalty * np.sqrt(state.iterations + 1)
    return state.consensus_copy - state.consensus_dual / penalty[..., None], penalty


def aggregate(proposals: Array, penalties: Array) -> Array:
    """The server's w (Eq.8), from `(..., L, n)` proposals and `(..., L)` penalties."""
    return (penalties[..., None, :] @ proposals)[..., 0, :] / penalties.sum(axis=-1)[..., None]
