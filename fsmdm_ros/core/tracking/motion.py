"""How a tag moves when nothing tells how: at a constant velocity, with white acceleration.

    d position = velocity dt,    d velocity = sqrt(agility) dW

Each mode has an agility of its own. So a parked robot is averaged for seconds, and a darting drone
is still followed.
"""

import math
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.native import kernels

POSITION, VELOCITY, KINEMATICS = slice(0, 3), slice(3, 6), slice(0, 6)

_AGILITIES = (5e-5, 0.01, 0.07, 0.8, 10.0)  # m^2/s^3, from parked to darting
_ONE_AGILITY = (0.5,)
_DWELL = 2.5  # s that a mode tends to last
_SKIP = 0.3  # by which each mode in between makes a change rarer
# Short of darting, a tag turns more readily than it speeds up, and climbs less readily.
_TURN, _CLIMB = 2.5, 0.25
_FIRST_SPEED = 0.7  # m/s; the least deviation of a velocity not yet seen


class Step(NamedTuple):
    """A linearised step of each mode: x + move + transition (x' - x) + noise, for x' near x."""

    switching: Array  # (modes, modes) the probability of each row's mode after each column's
    transitions: Array  # (modes, n, n)
    moves: Array  # (modes, n)
    noises: Array  # (modes, n, n)


class FreeMotion:
    """`free` marks the axes that move. `odds` and `variances` are each mode's at the start.

    A tag whose anchors take a long `cycle` to speak in turn is presumed slow, since it could not
    be followed otherwise.
    """

    def __init__(self, free: Array, cycle: float, many: bool = True) -> None:
        agilities = np.array(_AGILITIES if many else _ONE_AGILITY)[:, None, None]
        count, steady = len(agilities), agilities < agilities.max()
        self._accelerations = agilities * np.diag(free) * np.where(steady, [1, 1, _CLIMB], 1.0)
        self._turns = (agilities * steady).ravel() * (_TURN - 1)
        speeds = (_FIRST_SPEED**2 + agilities[:, 0] * 1.5 * _DWELL) / (1 + cycle**2 / 4)
        self.variances = speeds * np.append(np.zeros(3), free)
        odds = 1 / (1 + agilities.ravel() * cycle**3)
        self.odds = odds / odds.sum()
        changes = odds[:, None] * _SKIP ** abs(np.arange(count) - np.arange(count)[:, None])
        self._changes = changes / changes.sum(axis=0)

    def step(self, start: float, end: float, mean: Array, covariance: Array, fixing: bool) -> Step:
        """`fixing` is whether the recent ranges fix a position."""
        change = -math.expm1((start - end) / _DWELL)
        return Step(*kernels.step(self, end - start, change, mean, covariance))

    def reflection(self, mirror: Array) -> Array:
        """What a `(3, 3)` reflection of the site does to the state."""
        return np.kron(np.eye(2), mirror)
