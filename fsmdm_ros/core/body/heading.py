"""A robot's heading from its odometry and the fixes of a tag that did not use that odometry."""

import math

import numpy as np

from fsmdm_ros.core.geometry import free_axes
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.tracking.bank import MotionBank
from fsmdm_ros.core.tracking.rolling import RollingMotion, Wheels, heading_of

_PLANE = free_axes(height=0.0)
_SPACING = 0.19  # s between the fixes that are used, since neighbours share their errors
_FLOOR = 0.01**2 * np.eye(2)  # m^2
_GATE = 100.0  # squared Mahalanobis distance past which the tag has been found somewhere else


class HeadingFilter:
    """The tracker's model of a rolling robot, with fixes in place of ranges."""

    def __init__(self, wheels: Wheels) -> None:
        self._wheels = wheels
        self._bank: MotionBank | None = None

    def add(self, stamp: float, position: Array, covariance: Array) -> tuple[float, float]:
        """Return the yaw at this fix, and its variance."""
        bank, odometry, spread = self._bank, self._wheels.odometry, covariance[:2, :2] + _FLOOR
        if bank and stamp - bank.stamp > _SPACING:
            bank.predict(stamp, fixing=True)
            gap = (position - bank.mean[:3])[:2]
            if gap @ np.linalg.solve(bank.covariance[:2, :2] + spread, gap) < _GATE:
                variances, axes = np.linalg.eigh(spread)
                bank.correct(np.arange(2), axes.T, gap @ axes, 1 / variances, fixing=True)
            else:
                bank = None
        if bank is None:
            model = RollingMotion(_PLANE, 0.0, self._wheels)
            bank = MotionBank(model, stamp, position, np.pad(spread, (0, 1)), np.zeros((3, 2)))
        self._bank = bank
        before, after = odometry.at(bank.stamp), odometry.at(stamp)
        if not (before and after):
            return 0.0, math.inf
        yaw, variance = heading_of(bank.mean, bank.covariance)
        return yaw + after.yaw - before.yaw, variance
