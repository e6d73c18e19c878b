"""What a user might pick instead, for a stream of ranges. All start at the true position."""

import itertools

import numpy as np

from benchmarks.accuracy.peers import GATE, scipy_fit
from fsmdm_ros.core.records import Array, RangeLog, Track
from fsmdm_ros.core.vectors import polar

PERIOD = 0.1  # s between SciPy's fixes
MAX_AGES = 1.0, 0.15  # s for which it may still use an anchor's newest range
RESTART_GAP = 2.0  # s of silence after which the EKF starts again, from a `soft_l1` fix
FRAME = 0.04  # s of ranges that go into that fix

# The EKF's grid: range noise as a multiple of the nominal one, and acceleration noise in m/s^1.5.
EKF_GRID = tuple(itertools.product((1.0, 2.0, 4.0, 8.0), (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)))
OFFSET_PRIOR, SCALE_PRIOR = 3.0, 0.05  # standard deviations; the first in nominal range noises
POSITION, VELOCITY, MOTION, BIAS = slice(3), slice(3, 6), slice(6), slice(6, 8)  # of its state


def scipy_track(
    anchors: Array,
    log: RangeLog,
    start: Array,
    noise: float,
    free: int,
    max_age: float = MAX_AGES[0],
) -> Track:
    """`soft_l1` on each anchor's newest range, warm-started from the fix before."""
    ranges, stamps = np.zeros(len(anchors)), np.full(len(anchors), -np.inf)
    ticks = np.ceil(log.times / PERIOD - 1e-6)
    position, times, positions = start, [], []
    for rows in np.split(np.arange(len(ticks)), np.flatnonzero(np.diff(ticks)) + 1):
        ranges[log.anchors[rows]], stamps[log.anchors[rows]] = log.ranges[rows], log.times[rows]
        fresh = stamps > log.times[rows[-1]] - max_age
        if fresh.sum() >= 3:
            position = scipy_fit(
                anchors[fresh], ranges[fresh], noise, loss="soft_l1", start=position, free=free
            )
            times.append(log.times[rows[-1]])
            positions.append(position)
    return Track(np.array(times), np.reshape(positions, (-1, 3)))


def _frame(log: RangeLog, start: float) -> Array:
    """The rows of one round of ranges, whose stamps may be some milliseconds apart."""
    return np.arange(*np.searchsorted(log.times, [start, start + FRAME]))


def ekf_tracks(
    anchors: Array, log: RangeLog, start: Array, noise: float, free: int, biased: bool = False
) -> list[Track]:
    """A constant-velocity EKF with a gate on each range: one track for each of `EKF_GRID`.

    range = (1 + scale) distance + offset. Unless `biased`, both are known to be zero.
    """
    multiples, accelerations = np.transpose(EKF_GRID)
    range_variances, moving = (multiples * noise) ** 2, np.arange(3) < free
    priors = biased * np.array([OFFSET_PRIOR * noise, SCALE_PRIOR])
    initial = np.diag(np.concatenate([moving * noise, moving, priors]) ** 2)
    states = np.tile(np.append(start, np.zeros(5)), (len(EKF_GRID), 1))
    covariances, slopes = np.tile(initial, (len(EKF_GRID), 1, 1)), np.zeros_like(states)
    times, steps = np.unique(log.times, return_inverse=True)
    positions, now = np.empty((len(EKF_GRID), len(times), 3)), times[0]
    for step, anchor, reading in zip(steps, anchors[log.anchors], log.ranges, strict=True):
        dt, now = times[step] - now, times[step]
        offsets, scales = states[:, BIAS].T
        if dt > RESTART_GAP and len(rows := _frame(log, now)) > 3:
            for position, offset, scale in zip(states[:, POSITION], offsets, scales, strict=True):
                heard = anchors[log.anchors[rows]], (log.ranges[rows] - offset) / (1 + scale)
                position[:] = scipy_fit(*heard, noise, loss="soft_l1", start=position, free=free)
            states[:, VELOCITY] = 0.0
            covariances[:, MOTION], covariances[:, BIAS, MOTION] = initial[MOTION], 0.0
        elif dt > 0:
            transition = np.eye(8)
            transition[POSITION, VELOCITY] = dt * np.eye(3)
            drift = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.diag(moving))
            states = states @ transition.T
            covariances = transition @ covariances @ transition.T
            covariances[:, MOTION, MOTION] += accelerations[:, None, None] ** 2 * drift
        distances, directions = polar(states[:, POSITION] - anchor)
        slopes[:, POSITION] = (1 + scales[:, None]) * directions
        slopes[:, BIAS] = np.column_stack([np.ones_like(distances), distances])
        cross = np.einsum("gij,gj->gi", covariances, slopes)
        spread = np.einsum("gi,gi->g", cross, slopes) + range_variances
        innovations = reading - (1 + scales) * distances - offsets
        weights = (innovations**2 < GATE**2 * spread) / spread
        states += (weights * innovations)[:, None] * cross
        covariances -= weights[:, None, None] * (cross[:, :, None] * cross[:, None])
        positions[:, step] = states[:, POSITION]
    return [Track(times, each) for each in positions]
