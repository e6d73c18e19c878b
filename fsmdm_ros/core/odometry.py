"""A robot's odometry as one unbroken path, to be read at any recent instant.

Vectors in the plane are complex numbers, so that a product is a rotation.
"""

import bisect
import cmath
import math
from typing import NamedTuple

from fsmdm_ros.core.cadence import SLACK

HISTORY = 10.0  # s that are kept, for ranges that come later than the odometry
_MOST_POSES = 4000  # whatever the rate
_HORIZON, _PERIODS = 0.6, 2.5  # s, and periods, for which late odometry is extrapolated
_LONGEST_PERIOD = 1.0  # s
_BASELINE = 0.08  # s over which velocities are measured
# What no robot does between two poses, so that it means a reset: m or rad, and more each second.
_JUMP, _JUMP_RATE = 0.25, 3.0


class Pose(NamedTuple):
    """A point of the path. Only differences between two of them mean anything."""

    stamp: float
    place: complex = 0j
    z: float = 0.0
    yaw: float = 0.0  # not wrapped
    driven: float = 0.0  # m along the path
    turned: float = 0.0  # rad, either way
    velocity: complex = 0j  # in the robot's frame
    yaw_rate: float = 0.0

    def after(self, stamp: float, shift: complex, rise: float, turn: float) -> "Pose":
        """Move by `shift`, in the robot's frame."""
        place = self.place + shift * cmath.rect(1, self.yaw)
        totals = self.driven + abs(shift), self.turned + abs(turn)
        return Pose(stamp, place, self.z + rise, self.yaw + turn, *totals, *self[-2:])

    def extrapolated(self, stamp: float) -> "Pose":
        elapsed = stamp - self.stamp
        turn = self.yaw_rate * elapsed
        return self.after(stamp, self.velocity * cmath.rect(elapsed, turn / 2), 0.0, turn)

    def shift_to(self, other: "Pose") -> complex:
        """Where `other` is, in the robot's frame."""
        return (other.place - self.place) * cmath.rect(1, -self.yaw)


class Odometry:
    """`given` is the newest pose as the robot gave it, in a frame that a reset moves."""

    def __init__(self) -> None:
        self.given = Pose(-math.inf)
        self._path: list[Pose] = []
        self._period, self._gap = _LONGEST_PERIOD, math.inf
        self._jumped = False

    @property
    def stamp(self) -> float:
        return self.given.stamp

    @property
    def newest(self) -> Pose:
        return self._path[-1]

    @property
    def _patience(self) -> float:
        return max(_HORIZON, _PERIODS * self._period)

    def add(self, stamp: float, x: float, y: float, z: float, yaw: float) -> bool:
        """False for a pose that has been overtaken. One far in the past is a clock's restart."""
        last, elapsed = self.given, stamp - self.stamp
        if -SLACK < elapsed <= 0:
            return False
        self.given = given = Pose(stamp, complex(x, y), z, yaw)
        if not self._path or elapsed < 0:
            self._path = [self.newest._replace(stamp=stamp) if self._path else Pose(stamp)]
            return True
        turn = math.remainder(yaw - last.yaw, math.tau)
        pose = self.newest.after(stamp, last.shift_to(given), z - last.z, turn)
        expected = self.newest.extrapolated(stamp)
        surprise = max(abs(pose.place - expected.place), abs(pose.yaw - expected.yaw))
        # Two jumps in a row are a fast robot.
        self._jumped = surprise > _JUMP + _JUMP_RATE * elapsed and not self._jumped
        self._path.append(expected if self._jumped else self._with_velocities(pose))
        # By the shorter of two gaps, so that one outage does not pass for slowness.
        self._period, self._gap = min(elapsed, self._gap, _LONGEST_PERIOD), elapsed
        if len(self._path) > _MOST_POSES or stamp - self._path[0].stamp > 2 * HISTORY:
            del self._path[: len(self._path) // 2]
        return True

    def at(self, stamp: float) -> Pose | None:
        """None where the odometry had not begun, or had stopped."""
        index = self._index(stamp)
        if index == 0:
            return None
        before = self._path[index - 1]
        if index == len(self._path):
            return before.extrapolated(stamp) if stamp - before.stamp < self._patience else None
        after = self._path[index]
        if after.stamp - before.stamp > self._patience:
            return None
        share = (stamp - before.stamp) / (after.stamp - before.stamp)
        return Pose._make(a + share * (b - a) for a, b in zip(before, after, strict=True))

    def _index(self, stamp: float) -> int:
        return bisect.bisect_right(self._path, stamp, key=lambda pose: pose.stamp)

    def _with_velocities(self, pose: Pose) -> Pose:
        earlier = self._path[max(self._index(pose.stamp - _BASELINE) - 1, 0)]
        elapsed, turn = max(pose.stamp - earlier.stamp, _BASELINE), pose.yaw - earlier.yaw
        velocity = earlier.shift_to(pose) * cmath.rect(1 / elapsed, -turn / 2)
        return pose._replace(velocity=velocity, yaw_rate=turn / elapsed)
