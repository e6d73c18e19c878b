"""Streams of fixes, IMU readings and odometry in; the body's poses out, one for each instant."""

import bisect
import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from transforms3d.euler import euler2mat, mat2euler

from fsmdm_ros.core.body.pose import (
    UNKNOWN_ANGLE_VARIANCE,
    BodyPose,
    BodySettings,
    LayoutMismatchError,
    Orientation,
    body_pose,
    gives_heading,
    map_to_odom,
    planar_rotation,
    wrap,
)
from fsmdm_ros.core.cadence import LONGEST_PERIOD, SLACK
from fsmdm_ros.core.records import Array

HISTORY = 3.0  # s that a stream keeps beyond any wait; a stamp further back than this is a restart
MAX_SAMPLES = 4000  # in a stream, whatever its rate
PATIENCE = 0.3  # s that a late stream is waited for, at the least
_PERIODS = 2.5  # for which a stream is waited for, and across which it is interpolated
ACCELERATION = 2.0  # m/s^2; what a tag may do unseen between two fixes


class Sample(NamedTuple):
    time: float
    value: Array  # (6,) position, then roll, pitch, yaw
    covariance: Array  # (3, 3) of a fix's position, or of the angles of an IMU or odometry


class Stream:
    """The recent samples of one source, to be read at any instant between them."""

    def __init__(self) -> None:
        self.samples: deque[Sample] = deque(maxlen=MAX_SAMPLES)
        self._gaps = math.inf, math.inf

    @property
    def latest(self) -> float:
        return self.samples[-1].time if self.samples else -math.inf

    @property
    def patience(self) -> float:
        """By the shorter of the last two gaps, so that one outage does not pass for slowness."""
        period = min(self._gaps)
        return max(PATIENCE, _PERIODS * (min(period, LONGEST_PERIOD) if period < math.inf else 1))

    def add(self, sample: Sample, wait: float = 0.0) -> None:
        """`wait` is how long another stream may keep this sample from being read."""
        if sample.time < self.latest - HISTORY:
            self.samples.clear()
        if sample.time > self.latest:
            self._gaps = self._gaps[1], sample.time - self.latest
            self.samples.append(sample)
        while self.samples[0].time < sample.time - HISTORY - max(wait, self.patience):
            self.samples.popleft()

    def is_due(self, time: float, now: float) -> bool:
        """Whether a sample that covers `time` has yet to come, and is worth waiting for."""
        return self.latest < time and now - self.latest <= self.patience

    def at(self, time: float, acceleration: float = 0.0) -> Sample | None:
        index = bisect.bisect_left(self.samples, time, key=lambda sample: sample.time)
        if index == len(self.samples):
            return None
        before, after = self.samples[index - 1], self.samples[index]
        if after.time == time:
            return after
        if index == 0 or after.time - before.time > max(SLACK, self.patience):
            return None
        share = (time - before.time) / (after.time - before.time)
        change = after.value - before.value
        change[3:] = wrap(change[3:])
        # Neighbouring fixes share their errors, so their mean is no more certain than they are.
        covariance = (1 - share) * before.covariance + share * after.covariance
        sag = acceleration * (time - before.time) * (after.time - time) / 2
        return Sample(time, before.value + share * change, covariance + sag**2 * np.eye(3))


class OdometryAlignment:
    """The yaw of `odom` in `map`: the turn that lays a tag's last metres in one on the other."""

    SPACING = 0.1  # m driven between kept points, so that standing still forgets nothing
    POINTS = 60  # few enough to follow the odometry's drift
    MAX_SPREAD = math.radians(10)  # a yaw less certain than this is not used
    JUMP = 0.5  # m of disagreement, beyond the fix's noise, that means a reset or a carried robot

    def __init__(self) -> None:
        self._points: deque[Array] = deque(maxlen=self.POINTS)  # odom x y, map x y, variance
        self._last: dict[str, Array] = {}
        self.yaw = 0.0
        self.variance = UNKNOWN_ANGLE_VARIANCE

    def add(self, tag: str, in_odom: Array, fix: Sample) -> None:
        point = np.array([*in_odom[:2], *fix.value[:2], np.trace(fix.covariance[:2, :2]) / 2])
        if tag in self._last:
            step = point - self._last[tag]
            driven, seen = math.hypot(*step[:2]), math.hypot(*step[2:4])
            if abs(driven - seen) > self.JUMP + 4 * math.sqrt(point[4] + self._last[tag][4]):
                self._points.clear()
                self._last.clear()
            elif driven < self.SPACING:
                return
        self._last[tag] = point
        self._points.append(point)
        self._refit(np.array(self._points))

    def _refit(self, points: Array) -> None:
        centred = points - points.mean(axis=0)
        driven, seen = centred[:, :2], centred[:, 2:4]
        self.yaw = planar_rotation(driven, seen)
        residuals = seen - driven @ euler2mat(0, 0, self.yaw)[:2, :2].T
        noise = max(np.mean(residuals**2), np.mean(points[:, 4]))
        # Multipath errors last for metres, so many points are counted as no better than one.
        extent = np.mean(np.sum(driven**2, axis=1))
        usable = noise < self.MAX_SPREAD**2 * extent
        self.variance = noise / extent if usable else UNKNOWN_ANGLE_VARIANCE


@dataclass(frozen=True, eq=False)
class BodyUpdate:
    time: float
    pose: BodyPose | None
    map_to_odom: tuple[Array, float] | None  # translation and yaw
    problem: str  # what is missing, and the cure; empty when nothing is


class BodyTracker:
    """Gives one update for each fix of the first tag that is heard, so no fix counts twice."""

    def __init__(self, settings: BodySettings, tags: tuple[str, ...]) -> None:
        self.arms = settings.layout(tags)
        self._settings = settings
        self._mounting = settings.mounting
        self._restart()

    def _restart(self) -> None:
        self._fixes = {tag: Stream() for tag in self.arms}
        self._imu, self._odometry = Stream(), Stream()
        self._alignment = OdometryAlignment()
        self._done = -math.inf

    @property
    def _newest(self) -> float:
        return max(stream.latest for stream in self._fixes.values())

    @property
    def _wait(self) -> float:
        return max(stream.patience for stream in self._fixes.values())

    def add_fix(self, tag: str, time: float, position: Array, covariance: Array) -> None:
        if time < self._newest - HISTORY:
            self._restart()
        self._fixes[tag].add(Sample(time, np.append(position, np.zeros(3)), covariance), self._wait)

    def add_imu(self, time: float, rotation: Array, variances: Array) -> None:
        variances = self._bounded(variances)
        variances[:2] = variances[:2].max()  # the mounting may exchange roll and pitch
        angles = mat2euler(rotation @ self._mounting.T)
        self._imu.add(Sample(time, np.append(np.zeros(3), angles), np.diag(variances)), self._wait)

    def add_odometry(self, time: float, position: Array, rotation: Array, variances: Array) -> None:
        variances = self._bounded(variances)
        self._odometry.add(
            Sample(time, np.append(position, mat2euler(rotation)), np.diag(variances)), self._wait
        )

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
        measured = self._orientation(imu, odometry)
        if self._settings.yaw_offset is None and gives_heading(arms):
            measured.variances[2] = UNKNOWN_ANGLE_VARIANCE  # it was learnt from these same tags
        try:
            pose = body_pose(
                arms,
                np.array([fix.value[:3] for fix in fixes.values()]),
                np.array([fix.covariance for fix in fixes.values()]),
                measured,
            )
        except LayoutMismatchError as mismatch:
            problem = f"no base_link pose: {mismatch}: check tag_positions and range_noise"
            return BodyUpdate(time, None, None, problem)
        transform = None
        if odometry:
            levers = arms @ euler2mat(*odometry.value[3:]).T
            for (tag, fix), lever in zip(fixes.items(), levers, strict=True):
                self._alignment.add(tag, odometry.value[:3] + lever, fix)
            if pose.has_heading:
                transform = map_to_odom(pose, odometry.value)
        return BodyUpdate(time, pose, transform, self._problem(time, pose, set(fixes)))

    def _orientation(self, imu: Sample | None, odometry: Sample | None) -> Orientation:
        measured = Orientation.unknown()
        source = imu if self._settings.imu_topic else odometry
        if source:
            measured.angles[:2] = source.value[3:5]
            measured.variances[:2] = np.diag(source.covariance)[:2]
        if self._settings.yaw_offset is not None:
            if source:
                measured.angles[2] = source.value[5] + self._settings.yaw_offset
                measured.variances[2] = source.covariance[2, 2]
        elif odometry:
            # The odometry's own yaw variance is that of its drift, which the alignment removes.
            measured.angles[2] = odometry.value[5] + self._alignment.yaw
            measured.variances[2] = self._alignment.variance + self._settings.orientation_noise**2
        return measured

    def _problem(self, time: float, pose: BodyPose, heard: set[str]) -> str:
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
        if pose.has_heading:
            return ""
        if len(self.arms) > 1 or settings.yaw_offset is not None:
            return "no heading: its source reports a variance too large to use"
        if settings.odom_topic:
            return "no heading yet: drive a metre or two, or give yaw_offset"
        return "no heading from one tag: add a second tag, imu_topic or odom_topic"
