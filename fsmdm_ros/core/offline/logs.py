"""A whole range log through the estimator, grouped into rounds as the server would group it."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from fsmdm_ros.core.offline.arrays import usable
from fsmdm_ros.core.offline.federation import Federation
from fsmdm_ros.core.records import Anchors, Array, RangeLog, Track
from fsmdm_ros.core.settings import EVERY_MECHANISM, EstimatorSettings, Mechanisms, ProtocolSettings
from fsmdm_ros.core.tracking.estimator import RobustEstimator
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
    progress: Callable[[int], object] | None = None,
    mechanisms: Mechanisms = EVERY_MECHANISM,
) -> LogResult:
    settings.check_anchors(anchors.positions)
    federation = Federation(anchors.positions, settings, mechanisms)
    estimator = federation.estimator
    ranges = anchors.corrected(log.ranges, log.anchors)
    rows = np.flatnonzero(usable(log.ranges) & usable(ranges) & _first_at_its_time(log))
    sensors, times, ranges = log.anchors[rows], log.times[rows], ranges[rows]

    fixes: dict[float, tuple[Array, Array]] = {}
    smoother, stuck, looked = Smoother(), set[int](), -math.inf
    withheld: Counter[str] = Counter()
    rounds = epochs = 0
    for epoch in _epochs(sensors, times):
        fix = federation.step(sensors[epoch], times[epoch], ranges[epoch])
        rounds, epochs = rounds + fix.rounds, epochs + 1
        if fix.valid:
            fixes[fix.time] = fix.position, fix.covariance
        else:
            withheld[fix.reason] += 1
        if smooth and isinstance(estimator, RobustEstimator) and estimator.track:
            assert estimator.state
            unbroken = estimator.locks, estimator.track.reflections
            smoother.add(unbroken, estimator.state.motion, fix)
        if estimator.stamp > looked + _LOOK:
            looked = estimator.stamp
            stuck.update(estimator.findings().stuck)
        if progress:
            progress(epoch.stop - epoch.start)
    if progress:
        progress(len(log.times) - len(rows))

    for step in smoother.smoothed():
        if step.stamp in fixes:
            fixes[step.stamp] = step.position, step.fix_covariance
    track = Track(
        np.array(list(fixes)),
        np.array([position for position, _ in fixes.values()]).reshape(-1, 3),
        np.array([covariance for _, covariance in fixes.values()]).reshape(-1, 3, 3),
    )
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
    return LogResult(track, withheld, notes, rounds / max(epochs, 1), findings.values)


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
