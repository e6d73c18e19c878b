"""Simulated runs of the `fsmdm` profile, with any of its additions off."""

import dataclasses
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.cold import SEED
from benchmarks.accuracy.peer_trackers import scipy_track
from benchmarks.accuracy.streams import JUMP_TIME, RECOVERED, Case, Score, jumping, simulated
from fsmdm_ros.core.admm.additions import EVERY_ADDITION, Additions
from fsmdm_ros.core.admm.estimator import FsmdmEstimator
from fsmdm_ros.core.exchange import Answers, Beacon, Probe, Reports
from fsmdm_ros.core.local import LocalSolver
from fsmdm_ros.core.offline.federation import Federation
from fsmdm_ros.core.records import Array, Fix, Track
from fsmdm_ros.core.scoring import positions_at
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.stream import SceneSettings, Simulation, to_recording

EPOCHS = 600  # of each run
ROUND_TIME = 0.01  # s that a round of a cold start is charged; the nodes' table shows real ones
LIARS = 4
_GHOST = np.array([6.0, -6.0, 3.0])  # m from the tag to where colluding liars place it


@dataclasses.dataclass(frozen=True)
class Scene:
    site: SceneSettings = dataclasses.field(default_factory=SceneSettings)
    radio: RadioSettings = dataclasses.field(default_factory=RadioSettings)
    answering: float = 1.0  # the share of the sensors that is heard in each round
    lie: str = ""  # of the last sensors: "ranges" for a false position, "proposals" for huge ones
    rounds: int | None = None
    local_updates: int = 1

    def case(self, seed: int, epochs: int) -> Case:
        simulation = Simulation(dataclasses.replace(self.site, seed=seed), self.radio)
        stream = simulation.run(epochs / self.site.rate)
        for epoch in stream if self.lie == "ranges" else ():
            liars = simulation.anchors.positions[-LIARS:]
            epoch.ranges[0, -LIARS:] = np.linalg.norm(epoch.positions + _GHOST - liars, axis=1)
        settings = EstimatorSettings("fsmdm", rounds=self.rounds, local_updates=self.local_updates)
        return Case(simulation.anchors, *to_recording(stream), settings)


class Unreliable(LocalSolver):
    """Sensors of which only some are heard in each round, and of which the last few may lie."""

    def __init__(self, anchors: Array, scene: Scene) -> None:
        super().__init__(anchors)
        self._scene, self._rng = scene, np.random.default_rng(0)
        self._honest = len(anchors) - LIARS * (scene.lie == "proposals")

    def heard(self, count: int) -> Array:
        chosen = self._rng.permutation(count)[: max(round(self._scene.answering * count), 1)]
        return np.sort(chosen)

    def report(self, beacon: Beacon, sensors: Array, stamps: Array, ranges: Array) -> Reports:
        reports = super().report(beacon, sensors, stamps, ranges)
        if reports.proposals is not None:
            reports.proposals[sensors >= self._honest, 1:] += 100 * _GHOST
        return reports

    def answer(self, probe: Probe, repeated: bool = False, period: float = np.inf) -> Answers:
        sensors, stamps, proposals, penalties = super().answer(probe, repeated, period)
        proposals[:, sensors >= self._honest] += 100 * _GHOST
        rows = self.heard(len(sensors))
        return Answers(sensors[rows], stamps[rows], proposals[:, rows], penalties[rows])


class Run(NamedTuple):
    fixes: list[Fix]  # one for each epoch, valid or not
    times: Array  # of those epochs

    @property
    def track(self) -> Track:
        valid = {fix.time: fix for fix in self.fixes if fix.valid}
        positions = np.reshape([fix.position for fix in valid.values()], (-1, 3))
        covariances = np.reshape([fix.covariance for fix in valid.values()], (-1, 3, 3))
        return Track(np.array([*valid]), positions, covariances)


def run(case: Case, scene: Scene, additions: Additions) -> Run:
    anchors, log = case.anchors.positions, case.log
    federation = Federation(anchors, case.settings)
    federation.estimator = FsmdmEstimator(anchors, case.settings, additions=additions)
    federation.sensors = sensors = Unreliable(anchors, scene)
    times, fixes = np.unique(log.times), []
    for time in times:
        rows = np.flatnonzero((log.times == time) & (log.ranges > 0))
        sensors.measure(log.anchors[rows], log.times[rows], log.ranges[rows])
        rows = rows[sensors.heard(len(rows))]
        fixes.append(federation.step(log.anchors[rows], log.times[rows], log.ranges[rows]))
    return Run(fixes, times)


class Tracking(NamedTuple):
    score: Score
    published: float  # the share of the epochs that have a fix


def tracking(
    scene: Scene,
    method: str,
    runs: int,
    additions: Additions = EVERY_ADDITION,
    epochs: int = EPOCHS,
) -> Tracking:
    """`method` is fsmdm or scipy. The rounds of cold starts are included in the mean."""
    scores, published = [], []
    for seed in range(SEED, SEED + runs):
        case = scene.case(seed, epochs)
        if method == "scipy":
            track, rounds = scipy_track(*case.for_peers), np.nan
        else:
            result = run(case, scene, additions)
            track, rounds = result.track, np.mean([fix.rounds for fix in result.fixes])
        scores.append(Score.of(track, case, rounds))
        published.append(len(track.times) / epochs)
    return Tracking(Score.pooled(scores), float(np.mean(published)))


def delays(upset: str, runs: int, additions: Additions = EVERY_ADDITION) -> tuple[Array, int]:
    """Each run's time from a `cold` start or a `jump` to a good fix, and the count of bad fixes."""
    times, wrong = np.full(runs, np.inf), 0
    for index in range(runs):
        seed, since = SEED + index, JUMP_TIME * (upset == "jump")
        case = jumping(seed) if upset == "jump" else simulated(seed, 2.0)
        case = dataclasses.replace(case, settings=EstimatorSettings("fsmdm"))
        case = case.first(np.searchsorted(case.log.times, since + 2.0))
        fixes, stamps = run(case, Scene(), additions)
        positions = np.array([fix.position for fix in fixes])
        near = np.linalg.norm(positions - positions_at(case.truth, stamps), axis=1) < RECOVERED
        valid, after = np.array([fix.valid for fix in fixes]), stamps >= since
        spent = ROUND_TIME * np.cumsum([fix.rounds for fix in fixes] * after)
        times[index] = (stamps - since + spent)[after & valid & near].min(initial=np.inf)
        wrong += int(np.sum(valid & ~near))
    return times, wrong
