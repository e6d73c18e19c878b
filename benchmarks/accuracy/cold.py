"""Single fixes from cold in the paper's setup: the trials, and each method's errors on them."""

import dataclasses
import functools
import itertools
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.accuracy import peers
from fsmdm_ros.core.admm.paper import solve_paper
from fsmdm_ros.core.admm.schedule import PAPER_SCHEDULE
from fsmdm_ros.core.offline.cold import locate_with
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.scoring import CHI_SQUARED_95, squared_mahalanobis
from fsmdm_ros.core.settings import EVERY_MECHANISM, EstimatorSettings, Mechanisms
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.trials import Trials, draw_trials

SEED, TUNING_SEED = 2025, 1
ROUNDS = 1000  # of the paper profile and of DSRL
MISS = 1.0  # m
DSRL_GRID = tuple(itertools.product((50, 100, 200, 400, 800, 1600), (0, 5, 20, 80)))  # step, delay


def outliers(probability: float, noise: float = 0.1) -> RadioSettings:
    return RadioSettings(gaussian_noise=noise, outlier_probability=probability)


def cauchy(scale: float) -> RadioSettings:
    return RadioSettings(gaussian_noise=0, outlier_probability=0, cauchy_scale=scale)


def noise_hint(radio: RadioSettings) -> float:
    return radio.cauchy_scale or EstimatorSettings().range_noise


def draw(radio: RadioSettings, count: int, seed: int = SEED) -> Trials:
    """A range that noise made negative is no reading, for any method."""
    trials = draw_trials(count, radio, seed=seed)
    return dataclasses.replace(trials, ranges=np.where(trials.ranges > 0, trials.ranges, np.nan))


@dataclass(frozen=True, eq=False)
class Outcome:
    """One method's results over the trials. Only `robust` withholds fixes or counts rounds."""

    errors: Array  # (B,) of the estimate, or of the best guess where it was withheld
    valid: Array  # (B,)
    inside: "Array | None" = None  # (valid,) whether the 95% ellipsoid holds the truth
    rounds: "Array | None" = None  # (B,)

    @classmethod
    def of(cls, positions: Array, trials: Trials) -> "Outcome":
        return cls(
            np.linalg.norm(positions - trials.targets, axis=1), np.ones(len(positions), bool)
        )

    @property
    def median(self) -> float:
        return float(np.median(np.where(self.valid, self.errors, np.inf)))

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def missed(self) -> float:
        return float(np.mean(~self.valid | (self.errors > MISS)))

    @property
    def wrong(self) -> float:
        return float(np.mean(self.valid & (self.errors > MISS)))


def robust(
    radio: RadioSettings,
    count: int,
    mechanisms: Mechanisms = EVERY_MECHANISM,
    rounds: int | None = None,
) -> Outcome:
    trials = draw(radio, count)
    settings = EstimatorSettings(range_noise=noise_hint(radio), rounds=rounds)
    fix = locate_with(trials.anchors, trials.ranges, settings, mechanisms)
    # With no guess at all, it is charged for where every method starts.
    guesses = np.where(np.isfinite(fix.position), fix.position, trials.anchors.mean(axis=1))
    errors = guesses - trials.targets
    inside = squared_mahalanobis(errors[fix.valid], fix.covariance[fix.valid]) <= CHI_SQUARED_95[3]
    return Outcome(np.linalg.norm(errors, axis=1), fix.valid, inside, fix.rounds)


def paper(
    radio: RadioSettings,
    count: int,
    local_updates: int = 1,
    coupling: float = PAPER_SCHEDULE.coupling,
) -> dict[int, Outcome]:
    trials, schedule = draw(radio, count), dataclasses.replace(PAPER_SCHEDULE, coupling=coupling)
    estimates = solve_paper(
        trials.anchors, trials.ranges, rounds=ROUNDS, local_updates=local_updates, schedule=schedule
    )
    return _by_round(estimates, trials)


def dsrl(radio: RadioSettings, count: int, tuning: tuple[float, float]) -> dict[int, Outcome]:
    trials = draw(radio, count)
    return _by_round(peers.dsrl(trials.anchors, trials.ranges, *tuning, ROUNDS), trials)


@functools.cache
def tune_dsrl(radios: tuple[RadioSettings, ...], count: int) -> tuple[float, float]:
    """The step and delay with the least mean error over an experiment, on trials of their own."""
    share = max(count // (2 * len(radios)), 1)
    sets = [draw(radio, share, TUNING_SEED + n) for n, radio in enumerate(radios)]
    anchors, ranges, targets = (
        np.concatenate([getattr(each, name) for each in sets])
        for name in ("anchors", "ranges", "targets")
    )

    def mean_error(tuning: tuple[float, float]) -> float:
        [final] = deque(peers.dsrl(anchors, ranges, *tuning, ROUNDS), maxlen=1)
        return float(np.linalg.norm(final - targets, axis=1).mean())

    return min(DSRL_GRID, key=mean_error)


CHECKPOINTS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50, 70, 100, 150, 200, 300, 500, 700, ROUNDS)


def _by_round(estimates: Iterator[Array], trials: Trials) -> dict[int, Outcome]:
    return {n: Outcome.of(w, trials) for n, w in enumerate(estimates, 1) if n in CHECKPOINTS}


LIMIT = "Least squares on the true inliers"
PEERS: dict[str, Callable[[Array, Array, float], Array]] = {
    "SciPy, linear": peers.scipy_fit,
    "SciPy, `soft_l1`": functools.partial(peers.scipy_fit, loss="soft_l1"),
    "GTSAM GNC": peers.gtsam_gnc,
    "RANSAC": peers.ransac,
}


def peer(radio: RadioSettings, count: int, name: str) -> Outcome:
    trials = draw(radio, count)
    rows = zip(trials.anchors, trials.ranges, np.isfinite(trials.ranges), strict=True)
    fixes = [
        PEERS[name](anchors[ok], ranges[ok], noise_hint(radio)) for anchors, ranges, ok in rows
    ]
    return Outcome.of(np.array(fixes), trials)


def limit(radio: RadioSettings, count: int) -> Outcome:
    """Least squares that is told the inliers, and started at the truth."""
    trials = draw(radio, count)
    usable = trials.inliers & np.isfinite(trials.ranges)
    fixes = [
        peers.scipy_fit(anchors[ok], ranges[ok], noise_hint(radio), start=target)
        for anchors, ranges, target, ok in zip(
            trials.anchors, trials.ranges, trials.targets, usable, strict=True
        )
    ]
    return Outcome.of(np.array(fixes), trials)
