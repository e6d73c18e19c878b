"""What a user might pick instead, for a stream of ranges. Both start at the true position."""

import itertools

import numpy as np

from benchmarks.accuracy.peers import GATE, scipy_fit
from fsmdm_ros.core.records import Array, RangeLog, Track

PERIOD = 0.1  # s between SciPy's fixes
MAX_AGE = 1.0  # s for which it still uses an anchor's newest range
RESTART_GAP = 2.0  # s of silence after which the EKF starts again, from a `soft_l1` fix

# The EKF's grid: range noise as a multiple of the nominal one, and acceleration noise in m/s^1.5.
EKF_GRID = tuple(itertools.product((1.0, 2.0, 4.0), (0.03, 0.1, 0.3, 1.0, 3.0)))


def scipy_track(anchors: Array, log: RangeLog, start: Array, noise: float, free: int) -> Track:
    """`soft_l1` on each anchor's newest range, warm-started from the fix before."""
    ranges, stamps = np.zeros(len(anchors)), np.full(len(anchors), -np.inf)
    ticks = np.ceil(log.times / PERIOD - 1e-6)
    position, times, positions = start, [], []
    for rows in np.split(np.arange(len(ticks)), np.flatnonzero(np.diff(ticks)) + 1):
        ranges[log.anchors[rows]], stamps[log.anchors[rows]] = log.ranges[rows], log.times[rows]
        fresh = stamps > log.times[rows[-1]] - MAX_AGE
        if fresh.sum() >= 3:
            position = scipy_fit(
                anchors[fresh], ranges[fresh], noise, loss="soft_l1", start=position, free=free
            )
            times.append(log.times[rows[-1]])
            positions.append(position)
    return Track(np.array(times), np.array(positions))


def ekf_tracks(anchors: Array, log: RangeLog, start: Array, noise: float, free: int) -> list[Track]:
    """A constant-velocity EKF with a gate on each range: one track for each of `EKF_GRID`."""
    multiples, accelerations = np.transpose(EKF_GRID)
    range_variances, moving = (multiples * noise) ** 2, np.arange(3) < free
    initial = np.diag(np.append(moving * noise**2, moving))
    states = np.tile(np.append(start, np.zeros(3)), (len(EKF_GRID), 1))
    covariances = np.tile(initial, (len(EKF_GRID), 1, 1))
    times, steps = np.unique(log.times, return_inverse=True)
    positions, now = np.empty((len(EKF_GRID), len(times), 3)), times[0]
    for step, anchor, reading in zip(steps, anchors[log.anchors], log.ranges, strict=True):
        dt, now = times[step] - now, times[step]
        if dt > RESTART_GAP and len(rows := np.flatnonzero(steps == step)) > 3:
            heard = anchors[log.anchors[rows]], log.ranges[rows]
            for state in states:
                state[:3] = scipy_fit(*heard, noise, loss="soft_l1", start=state[:3], free=free)
            states[:, 3:], covariances[:] = 0.0, initial
        elif dt > 0:
            transition = np.eye(6) + dt * np.eye(6, k=3)
            drift = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.diag(moving))
            states = states @ transition.T
            covariances = transition @ covariances @ transition.T
            covariances += accelerations[:, None, None] ** 2 * drift
        offsets = states[:, :3] - anchor
        distances = np.linalg.norm(offsets, axis=1)
        directions = offsets / np.maximum(distances, 1e-12)[:, None]
        cross = np.einsum("gij,gj->gi", covariances[:, :, :3], directions)
        spread = np.einsum("gi,gi->g", cross[:, :3], directions) + range_variances
        innovations = reading - distances
        weights = (innovations**2 < GATE**2 * spread) / spread
        states += (weights * innovations)[:, None] * cross
        covariances -= weights[:, None, None] * (cross[:, :, None] * cross[:, None])
        positions[:, step] = states[:, :3]
    return [Track(times, each) for each in positions]
