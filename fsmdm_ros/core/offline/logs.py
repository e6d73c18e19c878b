"""A whole range log through the estimator, grouped into rounds as the server would group it."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.estimator import Estimator, HeadedFix
from fsmdm_ros.core.odometry import Odometry
from fsmdm_ros.core.offline.arrays import usable
from fsmdm_ros.core.offline.federation import Federation
from fsmdm_ros.core.progress import steps
from fsmdm_ros.core.records import Anchors, Array, Fix, OdometryLog, RangeLog, Track
from fsmdm_ros.core.settings import EVERY_MECHANISM, EstimatorSettings, Mechanisms, ProtocolSettings
from fsmdm_ros.core.tracking.estimator import RobustEstimator
from fsmdm_ros.core.tracking.motion import POSITION
from fsmdm_ros.core.tracking.rolling import Wheels, heading_of
from fsmdm_ros.core.tracking.smoother import Smoother

_LOOK = 1.0  # s between two looks for stuck radios, as in /diagnostics


@dataclass(frozen=True, eq=False)
class LogResult:
    track: Track  # the valid fixes
    withheld: Counter[str]  # the others, by reason
    notes: list[str]  # remarks to show the user once
    rounds: float  # mean for a fix
    learned: dict[str, str] = field(default_factory=dict)  # about the radios, by heading


def track_log(
    anchors: Anchors,
    log: RangeLog,
    settings: EstimatorSettings,
    *,
    smooth: bool = False,
    mechanisms: Mechanisms = EVERY_MECHANISM,
    odometry: OdometryLog | None = None,
    arm: Sequence[float] = (0.0, 0.0),
) -> LogResult:
    """`arm` is where the tag is on the robot whose `odometry` this is. The track is the tag's."""
    settings.check_anchors(anchors.positions)
    wheels, poses = None, deque[list[float]]()
    if odometry:
        settings.check_odometry()
        _check_odometry(odometry, log)
        wheels = Wheels(Odometry(), complex(*arm[:2]))
        poses.extend(np.column_stack([odometry.times, odometry.poses]).tolist())
    federation = Federation(anchors.positions, settings, mechanisms, wheels)
    estimator = federation.estimator
    ranges = anchors.corrected(log.ranges, log.anchors)
    rows = np.flatnonzero(usable(log.ranges) & usable(ranges) & _first_at_its_time(log))
    sensors, times, ranges = log.anchors[rows], log.times[rows], ranges[rows]

    fixes = _Fixes(estimator, smooth)
    stuck, looked = set[int](), -math.inf
    for epoch in steps(list(_epochs(sensors, times)), "tracking"):
        while wheels and poses and poses[0][0] <= times[epoch.stop - 1]:
            time, x, y, yaw = poses.popleft()
            wheels.odometry.add(time, x, y, 0.0, yaw)
            if time < times[epoch.start] and estimator.coast():
                fixes.add(estimator.fix())
        fixes.add(federation.step(sensors[epoch], times[epoch], ranges[epoch]))
        if estimator.stamp > looked + _LOOK:
            looked = estimator.stamp
            stuck.update(estimator.findings().stuck)

    findings = estimator.findings()
    notes = list(findings.notes.values())
    if smooth and settings.profile != "robust":
        notes.append("the track is not smoothed: that takes the robust profile")
    if stuck:
        names = ", ".join(anchors.ids[sensor] for sensor in sorted(stuck))
        notes.append(
            f"the range to anchor {names} got stuck on one value, and was left out meanwhile: "
            "check that radio and its driver"
        )
    rounds = float(np.mean(fixes.rounds or 0))
    return LogResult(fixes.track(bool(odometry)), fixes.withheld, notes, rounds, findings.values)


class _Fixes:
    """Gathers an estimator's fixes, and what it takes to smooth them."""

    def __init__(self, estimator: Estimator, smooth: bool) -> None:
        self._smoothed = estimator if smooth and isinstance(estimator, RobustEstimator) else None
        self._smoother = Smoother()
        self._valid: dict[float, tuple[Array, Array, float]] = {}
        self.withheld: Counter[str] = Counter()
        self.rounds: list[int] = []

    def add(self, fix: Fix) -> None:
        self.rounds.append(fix.rounds)
        if fix.valid:
            yaw = fix.yaw if isinstance(fix, HeadedFix) else math.nan
            self._valid[fix.time] = fix.position, fix.covariance, yaw
        else:
            self.withheld[fix.reason] += 1
        if self._smoothed and (snapshot := self._smoothed.snapshot()):
            self._smoother.add(*snapshot)

    def track(self, with_yaws: bool) -> Track:
        valid = dict(self._valid)
        for step, mean, covariance in self._smoother.smoothed():
            if step.stamp in valid:
                position, spread, _ = valid[step.stamp]
                yaw, variance = heading_of(mean, covariance) if with_yaws else (0.0, math.inf)
                valid[step.stamp] = (
                    position + (mean - step.mean)[POSITION],
                    spread + (covariance - step.covariance)[POSITION, POSITION],
                    yaw if variance < math.inf else math.nan,
                )
        positions, covariances, yaws = (
            np.array([row[n] for row in valid.values()]) for n in range(3)
        )
        places = positions.reshape(-1, 3), covariances.reshape(-1, 3, 3)
        return Track(np.array(list(valid)), *places, yaws if with_yaws else None)


def _check_odometry(odometry: OdometryLog, log: RangeLog) -> None:
    if odometry.times[-1] < log.times[0] or odometry.times[0] > log.times[-1]:
        raise InputError(
            f"the odometry runs from {odometry.times[0]:.3f} to {odometry.times[-1]:.3f} s, and "
            f"the ranges from {log.times[0]:.3f} to {log.times[-1]:.3f} s: put both on one clock"
        )


def _first_at_its_time(log: RangeLog) -> Array:
    """False for a row that repeats an anchor and a time: a range is used once."""
    order = np.argsort(log.anchors, kind="stable")
    first = np.ones(len(order), bool)
    first[order[1:]] = (np.diff(log.anchors[order]) != 0) | (np.diff(log.times[order]) != 0)
    return first


def _epochs(sensors: Array, times: Array) -> Iterator[slice]:
    """Runs of rows that end at the protocol's deadline, or when an anchor speaks again."""
    deadline = ProtocolSettings().deadline
    start, opened = 0, 0.0
    heard: set[int] = set()
    for row, (sensor, time) in enumerate(zip(sensors.tolist(), times.tolist(), strict=True)):
        if heard and (sensor in heard or time - opened > deadline):
            yield slice(start, row)
            heard.clear()
        if not heard:
            start, opened = row, time
        heard.add(sensor)
    if heard:
        yield slice(start, len(times))
