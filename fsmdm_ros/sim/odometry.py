"""Wheel odometry that drifts: it counts a little too far or too short, and turns likewise."""

import cmath
import math

import numpy as np

from fsmdm_ros.core.odometry import Pose
from fsmdm_ros.core.records import Array

SPEED_ERROR, TURN_ERROR = 0.03, 0.05  # shares: this much always, and as much again in each step
_DRIFT = 0.005  # rad/m, as from wheels of unequal size


class DriftingOdometry:
    """Its frame begins where the robot is first seen."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._errors = rng, np.array([SPEED_ERROR, TURN_ERROR])
        self._signs = rng.choice([-1.0, 1.0], 3)
        self._truth: Pose | None = None
        self.pose = Pose(0.0)

    def follow(self, time: float, position: Array, yaw: float) -> Pose:
        """What the odometry reads once the robot has come to this true pose."""
        x, y, z = position.tolist()
        truth = Pose(time, complex(x, y), z, yaw)
        last, self._truth = self._truth or truth, truth
        shift, turn = last.shift_to(truth), math.remainder(yaw - last.yaw, math.tau)
        longer, wider = (self._errors * (self._signs[:2] + self._rng.normal(size=2))).tolist()
        error = wider * turn + _DRIFT * self._signs.item(2) * abs(shift)
        shift *= cmath.rect(1 + longer, error / 2)
        self.pose = self.pose.after(time, shift, z - last.z, turn + error)
        return self.pose
