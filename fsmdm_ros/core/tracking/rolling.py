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
from fsmdm_ros.core.tracking.motion import KINEMATICS, VELOCITY, FreeMotion, Step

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


class _Travel:
    """What the odometry says of one step, once the errors in `mean` are taken off its turn.

    `by_heading` takes h to the tag's shift, its velocity and the next h. `by_turn` takes it to the
    slopes of those three in the turn.
    """

    def __init__(
        self, before: Pose, after: Pose, elapsed: float, arm: complex, mean: Array
    ) -> None:
        shift, turn = before.shift_to(after), after.yaw - before.yaw
        self.causes = np.array([turn, shift.real, elapsed])
        error = float(mean[_ERRORS] @ self.causes)
        turning, shift = cmath.rect(1, turn + error), shift * cmath.rect(1, error / 2)
        self.velocity = after.velocity + 1j * after.yaw_rate * arm  # in the robot's frame
        velocity = turning * self.velocity
        self.by_heading = _real(shift + (turning - 1) * arm, velocity, turning)
        self.by_turn = _real(1j * (shift / 2 + turning * arm), 1j * velocity, 1j * turning)

        self.elapsed, self.speed = elapsed, math.hypot(*mean[3:5].tolist())  # as the tag moves
        self.turned = _TURN_LENGTH * abs(after.turned - before.turned)
        self.length = abs(after.driven - before.driven) + self.turned + _TIME_LENGTH * elapsed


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
        self._pose, elapsed = after, end - start
        free = super().step(start, end, mean, covariance, fixing)
        switching = self._switching(free.switching, elapsed, fixing, bool(before and after))
        if not (before and after):
            before = after = Pose(start)
        travel = _Travel(before, after, elapsed, arm, mean)

        # An unknown turn spreads h round its circle, which draws its mean inwards.
        carried = [_FREE_TURN**2 * (travel.speed * elapsed + travel.turned)] * self._first
        kept = np.exp(-np.append(carried, _NOISES[:, 1] ** 2 * travel.length) / 2)[:, None, None]
        transitions = self._transitions(travel, kept, free.transitions)
        moves = (transitions - np.eye(_SIZE)) @ mean
        moves[self._first :, 2] = self._climbs * (after.z - before.z)

        turns = np.tile(travel.by_turn, (len(kept), 1, 1))
        turns[: self._first, KINEMATICS] = 0.0  # in a free mode, a turn changes the heading alone
        transitions[..., _ERRORS] += (turns @ mean[HEADING])[..., None] * travel.causes
        square = covariance[HEADING, HEADING] + np.outer(mean[HEADING], mean[HEADING])
        noises = (1 - kept**2) * (turns @ square @ turns.swapaxes(1, 2))
        noises[: self._first, KINEMATICS, KINEMATICS] += free.noises
        noises += self._variances(travel, square.trace())[..., None] * np.eye(_SIZE)
        return Step(switching, transitions, moves, noises)

    def reflection(self, mirror: Array) -> Array:
        matrix = np.eye(_SIZE)
        matrix[KINEMATICS, KINEMATICS] = super().reflection(mirror)
        if abs(mirror[2, 2] - 1) < 0.5:  # a wall; an image in the floor has the same heading
            matrix[HEADING, HEADING] = mirror[:2, :2]
        return matrix

    def _transitions(self, travel: _Travel, kept: Array, free: Array) -> Array:
        """The part of each mode's step that is linear in the state."""
        transitions = np.tile(np.eye(_SIZE), (len(kept), 1, 1))
        transitions[:, HEADING, HEADING] = kept * travel.by_heading[HEADING]
        slipping, rolling = transitions[: self._first], transitions[self._first :]
        rolling[:, VELOCITY, VELOCITY] = 0.0
        rolling[:, KINEMATICS, HEADING] = travel.by_heading[KINEMATICS]
        slipping[:, KINEMATICS, KINEMATICS] = free
        # A tag that is as fast as the wheels report may be rolling again, so h follows its course.
        # Else the free modes, which fit as well, would erase h as fast as the others found it.
        reported = abs(travel.velocity)
        if 0.6 * reported < travel.speed < 1.5 * reported:
            grip = -math.expm1(-reported * travel.elapsed / _GRIP_LENGTH)
            slipping[:, HEADING, HEADING] *= 1 - grip
            slipping[:, HEADING, 3:5] = _real(0, 0, grip / travel.velocity)[HEADING]
        return transitions

    def _variances(self, travel: _Travel, squared_length: float) -> Array:
        """The noise that is independent for each state. `squared_length` is the mean of |h|^2."""
        variances = np.zeros((len(self.odds), _SIZE))
        rolling = variances[self._first :]
        rolling[:, :2] = _NOISES[:, :1] ** 2 * travel.length
        rolling[:, 2] = self._climbs * _CLIMB_NOISE**2 * travel.length
        rolling[:, VELOCITY] = _SPEED_NOISE**2 * np.array([1, 1, self._climbs])
        # Wheels that spin must not prove h to be zero, so what it lacks in length becomes doubt.
        lacking = max(_SHORTEST**2 - squared_length, 0.0)
        variances[:, HEADING] = _SCALE_NOISE**2 * travel.length + lacking / 2
        variances[:, _ERRORS] = _ERROR_DEVIATIONS**2 * travel.elapsed / _ERROR_MEMORY
        return variances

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


def _real(position: complex, velocity: complex, heading: complex) -> Array:
    """The `(state, 2)` matrix that multiplies h by these three."""
    matrix = np.zeros((_SIZE, 2))
    rows = [((c.real, -c.imag), (c.imag, c.real)) for c in (position, velocity, heading)]
    matrix[_PLANAR] = np.reshape(rows, (6, 2))
    return matrix
