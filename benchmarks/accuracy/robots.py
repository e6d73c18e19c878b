"""Simulated robots with drifting odometry and a tag off their centre, and what can befall them."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.accuracy import routes
from benchmarks.accuracy.scenes import ALL, Scene
from benchmarks.accuracy.streams import Case, Score
from fsmdm_ros.core.body.pose import wrap
from fsmdm_ros.core.offline.logs import track_log
from fsmdm_ros.core.records import Array, OdometryLog, Track
from fsmdm_ros.sim.odometry import DriftingOdometry

ARM, HEIGHT, SPEED = 0.25 + 0.1j, 0.4, 0.7  # m, m, m/s
DURATION, EVENT = 40.0, 20.0  # s
DRIVEN = 3 / SPEED  # s until the robot has driven 3 m
_RATE = 30.0  # Hz, of the odometry
_ROOM = np.array([(0, 0), (12, 0), (12, 9), (0, 9), (6, 0), (6, 9)])


@dataclass
class Drive:
    rng: Generator
    route: routes.Route
    anchors: Array
    duration: float = DURATION

    def scene(self) -> Scene:
        def antenna(times: Array) -> Array:
            lever = ARM * np.exp(1j * self.yaws(times))
            return self.route(times) + np.stack([lever.real, lever.imag, 0 * lever.real], axis=-1)

        scene = Scene(self.rng, self.anchors, antenna, duration=self.duration, height=HEIGHT)
        return scene.with_outliers(0.1, longest=15)

    def yaws(self, times: Array) -> Array:
        ahead = self.route(times + 1e-3) - self.route(times - 1e-3)
        return np.arctan2(ahead[..., 1], ahead[..., 0])

    def odometry(self) -> OdometryLog:
        times = np.arange(-0.1, self.duration, 1 / _RATE)
        odometer = DriftingOdometry(self.rng)
        poses = map(odometer.follow, times, self.route(times), self.yaws(times))
        return OdometryLog(times, np.array([(p.place.real, p.place.imag, p.yaw) for p in poses]))


class Run(NamedTuple):
    drive: Drive
    case: Case
    odometry: OdometryLog


class Result(NamedTuple):
    """Errors of the robot's own pose, from the time that it has driven 3 m."""

    times: Array
    distances: Array  # m
    angles: Array  # degrees; NaN where there is no heading
    score: Score  # of the tag
    gap: float  # s, the longest without a fix

    def between(self, start: float, end: float = np.inf) -> "Result":
        rows = (start <= self.times) & (self.times < end)
        return Result(self.times[rows], self.distances[rows], self.angles[rows], *self[3:])


def _tour(rng: Generator) -> Drive:
    route = routes.figure_of_eight(rng, (2, 2, HEIGHT), (10, 7, HEIGHT), SPEED)
    return Drive(rng, route, np.column_stack([_ROOM, [2.6, 2.0] * 3]))


def _run(drive: Drive, scene: Scene | None = None) -> Run:
    return Run(drive, (scene or drive.scene()).case(), drive.odometry())


def six_anchors(rng: Generator) -> Run:
    return _run(_tour(rng))


def outage(rng: Generator) -> Run:
    """No range for 5 s."""
    drive = _tour(rng)
    return _run(drive, drive.scene().silent(ALL, EVENT, EVENT + 5))


def one_anchor(rng: Generator) -> Run:
    """For the last 20 s."""
    drive = _tour(rng)
    return _run(drive, drive.scene().silent(slice(1, None), EVENT, np.inf))


def corridor(rng: Generator) -> Run:
    """Four anchors in a hall, then 40 m with only the nearest two."""
    plan = [(0, -2), (0, 4), (6, 4), (6, -2), *((14 + 8 * n, 2.4 * (n % 2)) for n in range(5))]
    phase = rng.uniform(0, 2 * np.pi)

    def route(times: Array) -> Array:
        y = 1.2 + 0.5 * np.sin(phase + times / 4)
        return np.stack([1 + SPEED * times, y, np.full_like(y, HEIGHT)], axis=-1)

    drive = Drive(rng, route, np.column_stack([plan, [2.4] * len(plan)]), duration=45 / SPEED)
    return _run(drive, drive.scene().nearest(4).nearest(2, start=5 / SPEED))


def slip(rng: Generator) -> Run:
    """The wheels spin for 2 s while the robot all but stands."""
    drive = _tour(rng)
    tour = drive.route
    drive.route = lambda times: tour(times - 0.99 * np.clip(times - EVENT, 0, 2))
    run = _run(drive)
    times, poses = run.odometry.times, run.odometry.poses
    spun = SPEED * np.clip(times - EVENT, 0, 2) * np.exp(1j * poses[times >= EVENT, 2][0])
    poses[:, :2] += np.column_stack([spun.real, spun.imag])
    return run


def carried(rng: Generator) -> Run:
    """For 4 s the robot moves on and turns, while its wheels stand."""
    run = _run(_tour(rng))
    times, poses = run.odometry.times, run.odometry.poses
    lifted, set_down = np.searchsorted(times, [EVENT, EVENT + 4])
    poses[set_down:] = _moved(poses[set_down:], poses[lifted])
    poses[lifted:set_down] = poses[lifted]
    return run


def reset(rng: Generator) -> Run:
    """The odometry starts again from zero."""
    run = _run(_tour(rng))
    later = run.odometry.times >= EVENT
    run.odometry.poses[later] = _moved(run.odometry.poses[later], np.zeros(3))
    return run


def odometry_stops(rng: Generator) -> Run:
    """For 5 s."""
    run = _run(_tour(rng))
    heard = abs(run.odometry.times - EVENT - 2.5) > 2.5
    return run._replace(
        odometry=OdometryLog(*(c[heard] for c in dataclasses.astuple(run.odometry)))
    )


def _moved(poses: Array, start: Array) -> Array:
    """The same path, begun at another pose."""
    turn = start[2] - poses[0, 2]
    places = (poses[:, :2] - poses[0, :2]) @ [1, 1j] * np.exp(1j * turn) + start[:2] @ [1, 1j]
    return np.column_stack([places.real, places.imag, poses[:, 2] + turn])


RUNS: dict[str, Callable[[Generator], Run]] = {
    each.__name__: each
    for each in (six_anchors, outage, one_anchor, corridor, slip, carried, reset, odometry_stops)
}


def locate(run: Run, *, with_odometry: bool = True, smooth: bool = False) -> Track:
    case, odometry = run.case, run.odometry if with_odometry else None
    options = {"smooth": smooth, "odometry": odometry, "arm": (ARM.real, ARM.imag)}
    return track_log(case.anchors, case.log, case.settings, **options).track


def result(run: Run, track: Track) -> Result:
    """With no heading, the error is the tag's."""
    truth = run.drive.yaws(track.times)
    yaws = np.full(len(truth), np.nan) if track.yaws is None else track.yaws
    bodies = track.positions[:, :2] @ [1, 1j] - ARM * np.exp(
        1j * np.where(np.isnan(yaws), truth, yaws)
    )
    distances = abs(bodies - run.drive.route(track.times)[:, :2] @ [1, 1j])
    angles = np.degrees(abs(wrap(yaws - truth)))
    gap = float(np.diff([*track.times, run.drive.duration]).max())
    return Result(track.times, distances, angles, Score.of(track, run.case), gap).between(DRIVEN)


def on_run(name: str, seed: int, with_odometry: bool) -> Result:
    run = RUNS[name](np.random.default_rng(seed))
    return result(run, locate(run, with_odometry=with_odometry))
