"""Tracking, in simulation and on recordings: the inputs, and each method's scores on them."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.accuracy.cold import MISS, SEED, TUNING_SEED
from benchmarks.accuracy.peer_trackers import EKF_GRID, MAX_AGES, ekf_tracks, scipy_track
from fsmdm_ros.core.offline.logs import track_log
from fsmdm_ros.core.records import Anchors, Array, RangeLog, Track
from fsmdm_ros.core.scoring import CHI_SQUARED_95, Errors, availability, positions_at, track_errors
from fsmdm_ros.core.settings import EVERY_MECHANISM, EstimatorSettings, Mechanisms
from fsmdm_ros.files.anchors import read_anchors
from fsmdm_ros.files.ranges import read_ranges
from fsmdm_ros.files.tracks import read_track
from fsmdm_ros.sim.stream import SceneSettings, Simulation, to_recording

DURATION = 60.0  # s of each simulated run
JUMP, JUMP_TIME, JUMP_DURATION = 20.0, 3.0, 8.0  # m, s, s
RECOVERED = 0.5  # m
CHI_SQUARED_999 = {2: 13.816, 3: 16.266}  # by degrees of freedom


RECORDINGS = {  # each with the options that its user would know
    "ghent_iiot19": EstimatorSettings(height=1.5),
    "inrol_env2": EstimatorSettings(),
    "leiria_static": EstimatorSettings(),
    "intel_ftm_office6": EstimatorSettings(height=1.4, range_noise=2),
    "hanyang_nlos_a1": EstimatorSettings(height=1),
    "chemnitz_labyrinth": EstimatorSettings(height=0),
    "plaza2": EstimatorSettings(height=0, range_noise=0.5),
    "utias_woods": EstimatorSettings(height=0, range_noise=0.03),
    "cuhk_trolley": EstimatorSettings(height=0.97),
    "rtt_carpark": EstimatorSettings(height=0, range_noise=1),
    "huawei_clean": EstimatorSettings(),
    "isas_walk1": EstimatorSettings(),
}


@dataclass(frozen=True, eq=False)
class Case:
    anchors: Anchors
    log: RangeLog
    truth: Track
    settings: EstimatorSettings = dataclasses.field(default_factory=EstimatorSettings)

    @property
    def free(self) -> int:
        return 3 if self.settings.height is None else 2

    def first(self, count: int) -> "Case":
        """The same case, cut short after `count` ranges."""
        log = RangeLog(*(column[:count] for column in dataclasses.astuple(self.log)))
        return dataclasses.replace(self, log=log)

    @property
    def for_peers(self) -> tuple[Array, RangeLog, Array, float, int]:
        start = self.truth.positions[0].copy()
        if self.settings.height is not None:
            start[2] = self.settings.height
        return self.anchors.positions, self.log, start, self.settings.range_noise, self.free


@dataclass(frozen=True, eq=False)
class Score:
    errors: Errors
    availability: float
    free: int  # the axes that were estimated
    rounds: float = np.nan  # a fix

    @classmethod
    def of(cls, track: Track, case: Case, rounds: float = np.nan) -> "Score":
        available = availability(track.times, case.log, case.truth)
        return cls(track_errors(track, case.truth), available, case.free, rounds)

    @classmethod
    def pooled(cls, scores: list["Score"]) -> "Score":
        parts = zip(*(dataclasses.astuple(each.errors) for each in scores), strict=True)
        return cls(
            Errors(*(None if part[0] is None else np.concatenate(part) for part in parts)),
            float(np.mean([each.availability for each in scores])),
            scores[0].free,
            float(np.mean([each.rounds for each in scores])),
        )

    def rmse(self, axes: int) -> float:
        """NaN where there is no fix."""
        squares = np.sum(self.errors.vectors[:, :axes] ** 2, axis=1)
        return float(np.sqrt(squares.mean())) if len(squares) else np.nan

    @property
    def missed(self) -> Array:
        return np.linalg.norm(self.errors.vectors, axis=1) > MISS

    @property
    def inside(self) -> Array:
        """Whether each fix's 95% ellipsoid holds the truth."""
        return self.errors.normalised(self.free) <= CHI_SQUARED_95[self.free]

    @property
    def sure_and_wrong(self) -> float:
        """The share of the fixes that miss, and whose 99.9% ellipsoid does not allow for it."""
        outside = self.errors.normalised(self.free) > CHI_SQUARED_999[self.free]
        return float(np.sum(self.missed & outside) / max(len(outside), 1))


@functools.cache
def recorded(folder: Path) -> Case:
    anchors = read_anchors(folder / "anchors.csv")
    log, truth = read_ranges(folder / "ranges.csv", anchors), read_track(folder / "truth.csv")
    return Case(anchors, log, truth, RECORDINGS[folder.name])


def simulated(seed: int, duration: float = DURATION) -> Case:
    simulation = Simulation(SceneSettings(seed=seed))
    return Case(simulation.anchors, *to_recording(simulation.run(duration)))


def jumping(seed: int) -> Case:
    """The default simulation, in which the tag skips to where its route is `JUMP` away."""
    simulation = Simulation(SceneSettings(seed=seed))
    here, skip = simulation.sample(JUMP_TIME).positions, 0.0
    while np.linalg.norm(simulation.sample(JUMP_TIME + skip).positions - here) < JUMP:
        skip += 0.1
    rate = simulation.scene.rate
    epochs = [
        dataclasses.replace(simulation.sample(time + skip * (time >= JUMP_TIME)), time=time)
        for time in np.arange(JUMP_DURATION * rate) / rate
    ]
    return Case(simulation.anchors, *to_recording(epochs))


def misled(seed: int) -> Case:
    """A wrong lock: until `JUMP_TIME` only coplanar anchors answer, and the tag is above them."""
    rng = np.random.default_rng(seed)
    positions = rng.uniform(-10, 10, (12, 3))
    positions[:, 2] = [0.0] * 8 + [-3.0] * 4
    anchors = Anchors.uncalibrated(tuple(map(str, range(12))), positions)
    simulation = Simulation(SceneSettings(seed=seed), anchors=anchors, height=3.0)
    log, truth = to_recording(simulation.run(JUMP_DURATION))
    heard = (log.anchors < 8) | (log.times >= JUMP_TIME)
    return Case(anchors, RangeLog(log.times[heard], log.anchors[heard], log.ranges[heard]), truth)


def score(case: Case, method: str, mechanisms: Mechanisms = EVERY_MECHANISM) -> Score:
    """`method` is robust, smoothed, scipy, ekf or ekf_bias. A peer is tuned on this very case."""
    if method == "scipy":
        scores = [Score.of(scipy_track(*case.for_peers, age), case) for age in MAX_AGES]
        least = 0.95 * scores[0].availability  # a short memory must not win by its silence
        scores = [each for each in scores if each.availability >= least]
        return min(scores, key=lambda each: each.rmse(2))
    if method in ("ekf", "ekf_bias"):
        return min(_ekf_scores(case, method == "ekf_bias"), key=lambda each: each.rmse(2))
    result = track_log(
        case.anchors, case.log, case.settings, smooth=method == "smoothed", mechanisms=mechanisms
    )
    return Score.of(result.track, case, result.rounds)


def on_recording(folder: Path, method: str, mechanisms: Mechanisms) -> Score:
    return score(recorded(folder), method, mechanisms)


def in_simulation(runs: int, method: str, mechanisms: Mechanisms) -> Score:
    cases = [simulated(SEED + run) for run in range(runs)]
    if method == "ekf":
        return Score.pooled([_ekf_scores(case)[_tuned_ekf()] for case in cases])
    return Score.pooled([score(case, method, mechanisms) for case in cases])


def recovery(
    runs: int, method: str, mechanisms: Mechanisms, upset: Callable[[int], Case] = jumping
) -> float:
    """The longest time, over the runs, from the upset to the first fix within `RECOVERED`."""
    longest = 0.0
    for run in range(runs):
        case = upset(SEED + run)
        if method == "scipy":
            track = scipy_track(*case.for_peers)
        elif method == "ekf":
            track = ekf_tracks(*case.for_peers)[_tuned_ekf()]
        else:
            track = track_log(case.anchors, case.log, case.settings, mechanisms=mechanisms).track
        errors = np.linalg.norm(track.positions - positions_at(case.truth, track.times), axis=1)
        back = track.times[(track.times >= JUMP_TIME) & (errors < RECOVERED)]
        longest = max(longest, back.min(initial=np.inf) - JUMP_TIME)
    return longest


def _ekf_scores(case: Case, biased: bool = False) -> list[Score]:
    return [Score.of(track, case) for track in ekf_tracks(*case.for_peers, biased)]


@functools.cache
def _tuned_ekf() -> int:
    runs = [_ekf_scores(simulated(TUNING_SEED + run)) for run in range(3)]
    return min(range(len(EKF_GRID)), key=lambda n: sum(scores[n].rmse(3) for scores in runs))
