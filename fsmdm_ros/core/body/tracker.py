"""Streams of fixes, IMU readings and odometry in; the body's poses out, one for each instant."""

import math
from dataclasses import dataclass

import numpy as np
from transforms3d.euler import mat2euler

from fsmdm_ros.core.body.heading import HeadingFilter
from fsmdm_ros.core.body.pose import (
    UNKNOWN_ANGLE_VARIANCE,
    BodyPose,
    BodySettings,
    LayoutMismatchError,
    Orientation,
    body_pose,
    gives_heading,
)
from fsmdm_ros.core.body.reckoning import Reckoner
from fsmdm_ros.core.body.stream import HISTORY, Sample, Stream
from fsmdm_ros.core.odometry import Odometry
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.tracking.rolling import Wheels

ACCELERATION = 2.0  # m/s^2; what a tag may do unseen between two fixes


@dataclass(frozen=True, eq=False)
class BodyUpdate:
    time: float
    pose: BodyPose | None
    problem: str = ""  # what is wrong, and the cure
    advice: str = ""  # how to come by a heading, which is worth saying once


class BodyTracker:
    """Gives one update for each fix of the first tag that is heard, so no fix counts twice."""

    def __init__(self, settings: BodySettings, tags: tuple[str, ...]) -> None:
        self.arms = settings.layout(tags)
        self._settings = settings
        self._mounting = settings.mounting
        self.path = Odometry()
        self.reckoner = Reckoner(self.path)
        self._restart()

    def _restart(self) -> None:
        self._fixes = {tag: Stream() for tag in self.arms}
        self._imu, self._odometry = Stream(), Stream()
        self._headings = {tag: Stream() for tag in self.arms}  # as the server found them
        self._filters = {
            tag: HeadingFilter(Wheels(self.path, complex(*arm[:2])))
            for tag, arm in self.arms.items()
        }
        self._done = -math.inf

    @property
    def _newest(self) -> float:
        return max(stream.latest for stream in self._fixes.values())

    @property
    def _wait(self) -> float:
        return max(stream.patience for stream in self._fixes.values())

    def add_fix(
        self,
        tag: str,
        time: float,
        position: Array,
        covariance: Array,
        heading: tuple[float, float] | None = None,
    ) -> None:
        """`heading` is the robot's yaw and its variance, from a server that uses odometry."""
        if time < self._newest - HISTORY:
            self._restart()
        if heading:
            sample = Sample(time, np.append(np.zeros(5), heading[0]), heading[1] * np.eye(3))
            self._headings[tag].add(sample, self._wait)
        self._fixes[tag].add(Sample(time, np.append(position, np.zeros(3)), covariance), self._wait)

    def add_imu(self, time: float, rotation: Array, variances: Array) -> None:
        variances = self._bounded(variances)
        variances[:2] = variances[:2].max()  # the mounting may exchange roll and pitch
        angles = mat2euler(rotation @ self._mounting.T)
        self._imu.add(Sample(time, np.append(np.zeros(3), angles), np.diag(variances)), self._wait)

    def add_odometry(self, time: float, position: Array, rotation: Array, variances: Array) -> bool:
        """False for a pose that has been overtaken."""
        value = np.append(position, mat2euler(rotation))
        self._odometry.add(Sample(time, value, np.diag(self._bounded(variances))), self._wait)
        return self.path.add(time, *value[[0, 1, 2, 5]].tolist())

    def _bounded(self, variances: Array) -> Array:
        """Drivers write 0 where they have no estimate, and anything huge for an unknown angle."""
        least = self._settings.orientation_noise**2
        return np.maximum(np.fmin(variances, UNKNOWN_ANGLE_VARIANCE), least)

    def updates(self) -> list[BodyUpdate]:
        """What has become known since the last call, oldest first."""
        streams = [*self._fixes.values(), self._imu, self._odometry]
        now = self._newest
        if now <= self._done:
            return []
        pacer = next(s for s in self._fixes.values() if s.latest == now or s.is_due(now, now))
        updates = []
        for time in [sample.time for sample in pacer.samples if sample.time > self._done]:
            if any(stream.is_due(time, now) for stream in streams):
                break
            self._done = time
            updates.append(self._update(time))
        return updates

    def _update(self, time: float) -> BodyUpdate:
        fixes = {
            tag: fix
            for tag, stream in self._fixes.items()
            if (fix := stream.at(time, ACCELERATION))
        }
        imu, odometry = self._imu.at(time), self._odometry.at(time)
        arms = np.array([self.arms[tag] for tag in fixes])
        measured = self._orientation(imu if self._settings.imu_topic else odometry)
        yaw, variance = self._heading(time, fixes)
        # Tags that give a heading themselves would count twice through the filters on their fixes.
        if variance < math.inf and (self._settings.use_odometry or not gives_heading(arms)):
            measured.angles[2] = yaw
            measured.variances[2] = variance + self._settings.orientation_noise**2
        try:
            pose = body_pose(
                arms,
                np.array([fix.value[:3] for fix in fixes.values()]),
                np.array([fix.covariance for fix in fixes.values()]),
                measured,
            )
        except LayoutMismatchError as mismatch:
            problem = f"no base_link pose: {mismatch}: check tag_positions and range_noise"
            return BodyUpdate(time, None, problem)
        self.reckoner.correct(time, pose)
        problem = self._problem(time, set(fixes))
        return BodyUpdate(time, pose, problem, "" if problem or pose.has_heading else self._advice)

    def _orientation(self, source: Sample | None) -> Orientation:
        measured = Orientation.unknown()
        if source:
            known = slice(2 if self._settings.yaw_offset is None else 3)
            measured.angles[known] = source.value[3:][known]
            measured.angles[2] += self._settings.yaw_offset or 0.0
            measured.variances[known] = np.diag(source.covariance)[known]
        return measured

    def _heading(self, time: float, fixes: dict[str, Sample]) -> tuple[float, float]:
        """The yaw that driving has shown, and its variance, by the tag that knows it best."""
        settings, found = self._settings, [(0.0, math.inf)]
        for tag, fix in fixes.items():
            if settings.use_odometry and (heading := self._headings[tag].at(time)):
                found.append((heading.value[5], heading.covariance[2, 2]))
            elif settings.odom_topic and not settings.use_odometry and settings.yaw_offset is None:
                found.append(self._filters[tag].add(time, fix.value[:3], fix.covariance))
        return min(found, key=lambda each: each[1])

    def _problem(self, time: float, heard: set[str]) -> str:
        settings = self._settings
        for topic, stream in (settings.imu_topic, self._imu), (settings.odom_topic, self._odometry):
            if topic and not stream.samples:
                return f"nothing usable has come on {topic}: check the topic's name and type"
            if topic and not stream.at(time):
                return (
                    f"{topic} is stamped {stream.latest - time:+.1f} s from the fixes: "
                    "check that it runs, and on the same clock"
                )
        if missing := [tag for tag in self.arms if tag not in heard]:
            return f"no fix of tag {', '.join(missing)} to pair with the others: see /diagnostics"
        return ""

    @property
    def _advice(self) -> str:
        settings = self._settings
        if len(self.arms) > 1 or settings.yaw_offset is not None:
            return "no heading: its source reports a variance too large to use"
        if settings.odom_topic:
            return "no heading yet: drive a metre or two, or give yaw_offset"
        return "no heading from one tag: add a second tag, imu_topic or odom_topic"
