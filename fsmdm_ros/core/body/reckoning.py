"""Carry the robot's last pose on by its odometry, and ease each correction in."""

import cmath
import math

import numpy as np

from fsmdm_ros.core.body.pose import MAX_KNOWN_VARIANCE, BodyPose, wrap
from fsmdm_ros.core.odometry import Odometry, Pose
from fsmdm_ros.core.records import Array

_EASING = 0.25  # s over which a correction fades in
_LEAP = 1.0  # m or rad; a larger correction is made at once
# What uncalibrated odometry may be off by: as shares of the distance and of the turn, and in rad/m.
_SPEED_ERROR, _TURN_ERROR, _DRIFT = 0.05, 0.07, 0.02
_VAGUE = 0.5  # m of deviation that dead reckoning may add


class Reckoner:
    def __init__(self, odometry: Odometry) -> None:
        self._odometry = odometry
        self._last: tuple[BodyPose, Pose] | None = None  # with the odometry of its time
        self._lag, self._corrected = np.zeros(4), 0.0  # the x, y, z and yaw still to be eased in

    @property
    def age(self) -> float:
        """The seconds of odometry since the last correction, if there has been one."""
        return self._odometry.stamp - self._corrected if self._last else 0.0

    def correct(self, stamp: float, pose: BodyPose) -> None:
        """A pose with no heading keeps the one that the odometry has come to."""
        odometry = self._odometry
        if not math.isfinite(odometry.stamp):
            return
        then = odometry.at(stamp) or odometry.newest
        if not pose.has_heading:
            yaw = self._place(then)[3] if self._last else odometry.given.yaw
            pose = BodyPose(pose.position, np.append(pose.angles[:2], yaw), pose.covariance)
        shown = self._shown() if self._last else None
        self._last, self._corrected = (pose, then), odometry.stamp
        lag = np.zeros(4) if shown is None else shown - self._place(odometry.newest)
        lag[3] = wrap(lag[3])
        self._lag = lag * (abs(lag).max() < _LEAP)

    def suppose(self, yaw: float) -> None:
        """Take a guess for a heading that is not known yet."""
        if self._last and not self._last[0].has_heading:
            pose, then = self._last
            angles = np.append(pose.angles[:2], yaw + then.yaw - self._odometry.newest.yaw)
            self._last = BodyPose(pose.position, angles, pose.covariance), then

    def pose(self) -> BodyPose | None:
        """The pose at the newest odometry. None before the first, or once it is too vague."""
        if not self._last:
            return None
        (pose, then), now, shown = self._last, self._odometry.newest, self._shown()
        driven, turned = abs(now.driven - then.driven), abs(now.turned - then.turned)
        added = (_TURN_ERROR * turned + _DRIFT * driven) ** 2
        east, north = shown[:2] - pose.position[:2]
        swing = min(pose.covariance[5, 5] + added / 3, MAX_KNOWN_VARIANCE)
        spread = swing * np.outer([-north, east], [-north, east])
        spread += (_SPEED_ERROR * driven) ** 2 * np.eye(2)
        if spread.trace() > _VAGUE**2:
            return None
        covariance = pose.covariance.copy()
        covariance[:2, :2] += spread
        covariance[5, 5] += added
        return BodyPose(shown[:3], np.append(pose.angles[:2], wrap(shown[3])), covariance)

    def map_to_odom(self) -> tuple[Array, float] | None:
        """The translation and yaw of `odom` in `map`. Both have z up (REP-105)."""
        if not self._last:
            return None
        (x, y, z, yaw), given = self._shown().tolist(), self._odometry.given
        turn = math.remainder(yaw - given.yaw, math.tau)
        origin = complex(x, y) - given.place * cmath.rect(1, turn)
        return np.array([origin.real, origin.imag, z - given.z]), turn

    def _shown(self) -> Array:
        fading = math.exp(-abs(self.age) / _EASING)
        return self._place(self._odometry.newest) + fading * self._lag

    def _place(self, now: Pose) -> Array:
        """The x, y, z and yaw at a point of the odometry's path."""
        assert self._last
        pose, then = self._last
        shift = then.shift_to(now) * cmath.rect(1, pose.angles[2])
        steps = shift.real, shift.imag, now.z - then.z, now.yaw - then.yaw
        return np.append(pose.position, pose.angles[2]) + steps
