"""How a tag moves on a robot whose odometry is known.

The state gains the heading, as a complex number h whose length is the odometry's scale, and three
errors of the odometry's turn. When the odometry shifts by d and turns by a, a tag at `arm` does:

    t = a + errors . (a, distance, time),    h' = h e^it,    p' = p + h (d + (e^it - 1) arm)

That is linear in h, so a heading that is wholly unknown is just h = 0 with a variance. The rolling
modes differ in the odometry's noise. The free modes stay, for a robot that slips or is carried.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.odometry import Odometry, Pose
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.tracking.motion import KINEMATICS, FreeMotion, Step

HEADING, _ERRORS, _SIZE = slice(6, 8), slice(8, 11), 11
_PLANAR = [0, 1, 3, 4, 6, 7]  # the position, velocity and heading that h turns

_ERROR_DEVIATIONS = np.array([0.05, 0.02, 0.004])  # a ratio, rad/m and rad/s
_ERROR_MEMORY = 600.0  # s
# For each rolling mode, the deviations after a metre: of the position in m, of the heading in rad.
_NOISES = np.array([[0.005, 0.003], [0.03, 0.015], [0.1, 0.06]])
_SCALE_NOISE, _CLIMB_NOISE, _SPEED_NOISE = 0.002, 0.03, 0.05  # the last in m/s
_SHORTEST = 0.85  # of h
_FREE_TURN = 0.6  # rad for a metre that a robot slips or is carried
_GRIP_LENGTH = 0.3  # m
_TURN_LENGTH, _TIME_LENGTH = 0.3, 0.02  # m that a radian and a second count as
# Mean times in seconds: until a robot slips, until it grips again, and between changes of noise.
_ROLLS, _SLIPS, _NOISE_LASTS = 1500.0, 1.5, 30.0
_NEVER = 1e-12


class Wheels(NamedTuple):
    """A robot's odometry, and where a tag is in that robot's frame."""

    odometry: Odometry
    arm: complex = 0j


class RollingMotion(FreeMotion):
    """The free modes come first, then the rolling ones."""

    def __init__(self, free: Array, cycle: float, wheels: Wheels) -> None:
        super().__init__(free, cycle)
        self._wheels, self._climbs = wheels, free[2]
        self._free_odds, self._first = self.odds, len(self.odds)
        self.odds = np.append(0.1 * self.odds, np.full(len(_NOISES), 0.9 / len(_NOISES)))
        kinematics = np.vstack([self.variances, self.variances[[0] * len(_NOISES)]])
        rest = np.tile([0.5, 0.5, *_ERROR_DEVIATIONS**2], (len(self.odds), 1))
        self.variances = np.hstack([kinematics, rest])
        self._pose: Pose | None = None  # as it was read, so that a poor extrapolation is undone

    def rolling(self, odds: Array) -> bool:
        return bool(odds[self._first :].sum() > 0.5)

    def step(self, start: float, end: float, mean: Array, covariance: Array, fixing: bool) -> Step:
        odometry, arm = self._wheels
        before, after = self._pose or odometry.at(start), odometry.at(end)
        self._pose, first, elapsed = after, self._first, end - start
        free = super().step(start, end, mean, covariance, fixing)
        switching = self._switching(free.switching, elapsed, fixing, bool(before and after))
        if not (before and after):
            before = after = Pose(start)

        shift, turn = before.shift_to(after), after.yaw - before.yaw
        causes = np.array([turn, shift.real, elapsed])
        error = float(mean[_ERRORS] @ causes)
        turning, shift = cmath.rect(1, turn + error), shift * cmath.rect(1, error / 2)
        velocity = turning * (after.velocity + 1j * after.yaw_rate * arm)
        by_heading = _real(shift + (turning - 1) * arm, velocity, turning)
        by_turn = _real(1j * (shift / 2 + turning * arm), 1j * velocity, 1j * turning)

        # An unknown turn spreads h round its circle, which draws its mean inwards.
        turned = _TURN_LENGTH * abs(after.turned - before.turned)
        length = abs(after.driven - before.driven) + turned + _TIME_LENGTH * elapsed
        speed = math.hypot(*mean[3:5].tolist())
        carried = speed * elapsed + turned
        turn_variances = np.append([_FREE_TURN**2 * carried] * first, _NOISES[:, 1] ** 2 * length)
        kept = np.exp(-turn_variances / 2)[:, None, None]

        heading = mean[HEADING]
        transitions = np.tile(np.eye(_SIZE), (len(kept), 1, 1))
        transitions[:, HEADING, HEADING] = kept * by_heading[HEADING]
        transitions[:first, KINEMATICS, KINEMATICS] = free.transitions
        if grip := _grip(speed, abs(velocity), elapsed):
            transitions[:first, HEADING, HEADING] *= 1 - grip
            transitions[:first, HEADING, 3:5] = _real(0, 0, grip * turning / velocity)[HEADING]
        transitions[first:, 3:6, 3:6] = 0.0
        transitions[first:, KINEMATICS, HEADING] = by_heading[KINEMATICS]
        moves = (transitions - np.eye(_SIZE)) @ mean
        moves[first:, 2] = self._climbs * (after.z - before.z)
        # In the free modes, a turn changes the heading alone.
        turns = np.tile(by_turn, (len(kept), 1, 1))
        turns[:first, KINEMATICS] = 0.0
        transitions[..., _ERRORS] += (turns @ heading)[..., None] * causes

        square = covariance[HEADING, HEADING] + np.outer(heading, heading)
        noises = (1 - kept**2) * (turns @ square @ turns.swapaxes(1, 2))
        noises[:first, KINEMATICS, KINEMATICS] += free.noises
        variances = np.zeros_like(moves)
        variances[first:, :2] = _NOISES[:, :1] ** 2 * length
        variances[first:, 2] = self._climbs * _CLIMB_NOISE**2 * length
        variances[first:, 3:6] = _SPEED_NOISE**2 * np.array([1, 1, self._climbs])
        # Wheels that spin must not prove h to be zero, so what it lacks in length becomes doubt.
        variances[:, HEADING] = _SCALE_NOISE**2 * length + max(_SHORTEST**2 - square.trace(), 0) / 2
        variances[:, _ERRORS] = _ERROR_DEVIATIONS**2 * elapsed / _ERROR_MEMORY
        return Step(switching, transitions, moves, noises + variances[..., None] * np.eye(_SIZE))

    def reflection(self, mirror: Array) -> Array:
        matrix = np.eye(_SIZE)
        matrix[KINEMATICS, KINEMATICS] = super().reflection(mirror)
        if abs(mirror[2, 2] - 1) < 0.5:  # a wall; an image in the floor has the same heading
            matrix[HEADING, HEADING] = mirror[:2, :2]
        return matrix

    def _switching(self, free: Array, elapsed: float, fixing: bool, known: bool) -> Array:
        """A slip is allowed for only while ranges could show it. Else all would soon be vague."""
        slip, grip, change = (-math.expm1(-elapsed / t) for t in (_ROLLS, _SLIPS, _NOISE_LASTS))
        slip, grip = (slip * fixing, grip) if known else (1.0, 0.0)
        first, count = self._first, len(_NOISES)
        matrix = np.full((first + count,) * 2, _NEVER)
        matrix[:first, :first] += (1 - grip) * free
        matrix[first:, :first] += grip / count
        matrix[:first, first:] += slip * self._free_odds[:, None]
        matrix[first:, first:] += (1 - slip) * ((1 - change) * np.eye(count) + change / count)
        return matrix


def heading_of(mean: Array, covariance: Array) -> tuple[float, float]:
    """The robot's yaw and its variance, which is infinite until the robot has driven."""
    x, y = mean[HEADING].tolist()
    (xx, xy), (_, yy) = covariance[HEADING, HEADING].tolist()
    squared = x * x + y * y
    if squared < 2 * (xx + yy):
        return 0.0, math.inf
    return math.atan2(y, x), (y * y * xx - 2 * x * y * xy + x * x * yy) / squared**2


def _grip(speed: float, reported: float, elapsed: float) -> float:
    """The share of h that a free mode takes from the direction of travel.

    A tag that is as fast as the wheels report may be rolling again. Without this, the rolling modes
    would have to find a lost heading while the free ones, which fit as well, kept erasing it.
    """
    if not 0.6 * reported < speed < 1.5 * reported:
        return 0.0
    return -math.expm1(-reported * elapsed / _GRIP_LENGTH)


def _real(position: complex, velocity: complex, heading: complex) -> Array:
    """The `(state, 2)` matrix that multiplies h by these three."""
    matrix = np.zeros((_SIZE, 2))
    rows = [((c.real, -c.imag), (c.imag, c.real)) for c in (position, velocity, heading)]
    matrix[_PLANAR] = np.reshape(rows, (6, 2))
    return matrix
