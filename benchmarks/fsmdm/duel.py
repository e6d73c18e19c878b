"""FSMDM and DSRL in one bare tracking loop, each with its own best step and velocity gain.

At each epoch both start from w moved on at its velocity, and make the same number of rounds.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from benchmarks.accuracy.cold import SEED, TUNING_SEED
from benchmarks.accuracy.jobs import Jobs, Results, Scope, Section, job
from benchmarks.page import metres, table
from fsmdm_ros.core.admm.iteration import LocalState, aggregate, local_update, propose
from fsmdm_ros.core.admm.schedule import scaled_schedule
from fsmdm_ros.core.admm.warm import loss_weight
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import norm, polar
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.stream import SceneSettings, Simulation

EPOCHS, PERIOD, RUNS = 200, 0.1, 5
STEPS = np.geomspace(0.02, 10.24, 10)  # m
GAINS = np.array([0.01, 0.03, 0.06, 0.12, 0.25, 0.5])
WIDTH = 5.0  # of the Cauchy weight, over the scale of the noise
OUTLIERS = {f"{p:.0%} outliers": RadioSettings(outlier_probability=p) for p in (0.05, 0.2, 0.3)}
CAUCHY = {f"Cauchy noise, {scale:g} m": RadioSettings(0.0, scale, 0.0) for scale in (0.2, 1.0, 4.0)}
RADIOS = OUTLIERS | CAUCHY
ROUNDS = UPDATES = 1, 3
SHOWN = ("20% outliers", 1), ("Cauchy noise, 1 m", 1)  # on the page; the claims count every case

Weigh = Callable[[Array], Array]  # from points (..., 1 or L, 3) to each sensor's weight


def fsmdm(
    w: Array, anchors: Array, ranges: Array, weigh: Weigh, step: float, rounds: int, updates: int
) -> Array:
    """Algorithm 1 from a warm start. The duals carry over from round to round."""
    schedule = scaled_schedule(step)
    state = LocalState.start(w[..., None, :], anchors, weigh(w[..., None, :]))
    for _ in range(rounds):
        weights = weigh(w[..., None, :])
        for _ in range(updates):
            state = local_update(state, w[..., None, :], anchors, ranges, schedule, weights)
        w = aggregate(propose(state, schedule)[0], np.ones(ranges.shape))
    return w


def dsrl(
    w: Array,
    anchors: Array,
    ranges: Array,
    weigh: Weigh,
    step: float,
    rounds: int,
    updates: int,
    decay: float = 0.0,
) -> Array:
    """Each sensor takes subgradient steps of `step / count ** decay`; w is the mean."""
    counts = itertools.count(1)
    for _ in range(rounds):
        points, weights = w[..., None, :], weigh(w[..., None, :])
        for count in itertools.islice(counts, updates):
            distances, directions = polar(points - anchors)
            slopes = weights * np.sign(distances - ranges)
            points = points - step / count**decay * slopes[..., None] * directions
        w = points.mean(axis=-2)
    return w


METHODS = {"FSMDM": [fsmdm], "DSRL": [dsrl, functools.partial(dsrl, decay=1.0)]}


@functools.cache
def _streams(radio: RadioSettings, seed: int, epochs: int) -> tuple[Array, Array, Array]:
    """Anchors (run, L, 3), ranges (epoch, run, L) and the truth (epoch, run, 3)."""
    sites = [Simulation(SceneSettings(seed=seed + run), radio) for run in range(RUNS)]
    streams = [site.run(epochs * PERIOD) for site in sites]
    ranges = np.array([[epoch.ranges[0] for epoch in stream] for stream in streams])
    truth = np.array([[epoch.positions[0] for epoch in stream] for stream in streams])
    anchors = np.array([site.anchors.positions for site in sites])
    return anchors, ranges.swapaxes(0, 1), truth.swapaxes(0, 1)


def follow(
    method: Callable[..., Array],
    radio: RadioSettings,
    weighted: bool,
    seed: int,
    *how: float,
    epochs: int = EPOCHS,
) -> Array:
    """The RMSE with each of `GAINS`, from the true position and velocity."""
    anchors, stream, truth = _streams(radio, seed, epochs)
    narrowness = weighted / (WIDTH * max(radio.gaussian_noise, radio.cauchy_scale, 1e-3))
    w, velocity = truth[0] + np.zeros((len(GAINS), 1, 1)), (truth[1] - truth[0]) / PERIOD
    squares = np.zeros(len(GAINS))
    for ranges, place in zip(stream[1:], truth[1:], strict=True):

        def weigh(points: Array, ranges: Array = ranges) -> Array:
            return (ranges > 0) * loss_weight(ranges - norm(points - anchors), narrowness)

        start = w + PERIOD * velocity
        w = method(start, anchors, ranges, weigh, *how)
        velocity = velocity + GAINS[:, None, None] * (w - start) / PERIOD
        squares += np.mean(norm(w - place) ** 2, axis=1)
    return np.sqrt(squares / (len(truth) - 1))


def tuned(name: str, radio: RadioSettings, weighted: bool, rounds: int, updates: int) -> float:
    """The RMSE on fresh runs, with the variant, step and gain that are best on others."""
    grid = list(itertools.product(METHODS[name], STEPS.tolist()))
    errors = [
        follow(each, radio, weighted, TUNING_SEED, step, rounds, updates) for each, step in grid
    ]
    row, gain = np.unravel_index(np.nanargmin(errors), np.shape(errors))
    method, step = grid[row]
    return float(follow(method, radio, weighted, SEED, step, rounds, updates)[gain])


def _jobs(_: Scope) -> Jobs:
    return {
        (name, noise, *how): job(tuned, name, RADIOS[noise], *how)
        for name, noise, *how in itertools.product(METHODS, RADIOS, (False, True), ROUNDS, UPDATES)
    }


def _write(results: Results, _: Scope) -> str:
    def pair(noise: str, *how: int) -> str:
        return " / ".join(metres(results[(name, noise, *how)]) for name in METHODS)

    columns = list(itertools.product((False, True), UPDATES))
    header = [
        f"{'Weighted' if weighted else 'l1'}, {updates} local" for weighted, updates in columns
    ]
    rows = [
        (noise, rounds, *(pair(noise, weighted, rounds, updates) for weighted, updates in columns))
        for noise, rounds in SHOWN
    ]
    return table(("Ranges", "Rounds", *header), rows) + "\n\n" + _claims(results)


def _claims(results: Results) -> str:
    def tally(ratios: list[float]) -> str:
        wins, mean = sum(ratio < 1 for ratio in ratios), np.exp(np.mean(np.log(ratios)))
        return f"in {wins} of {len(ratios)}; RMSE {mean:.2f} times"

    def over_dsrl(weighted: bool, *choices: object) -> str:
        cells = [(noise, weighted, *how) for noise, *how in itertools.product(*choices)]
        return tally([results[("FSMDM", *cell)] / results[("DSRL", *cell)] for cell in cells])

    def over_one_update(weighted: bool) -> str:
        cells = [("FSMDM", noise, weighted, rounds) for noise in RADIOS for rounds in ROUNDS]
        return tally([results[(*cell, 3)] / results[(*cell, 1)] for cell in cells])

    claims = {
        "FSMDM beats DSRL at every share of outliers": (over_dsrl, OUTLIERS, ROUNDS, UPDATES),
        "FSMDM beats DSRL at every Cauchy scale": (over_dsrl, CAUCHY, ROUNDS, UPDATES),
        "FSMDM gets further than DSRL in one round": (over_dsrl, RADIOS, [1], UPDATES),
        "Three local updates beat one": (over_one_update,),
    }
    rows = [
        (claim, *(compare(weighted, *choices) for weighted in (False, True)))
        for claim, (compare, *choices) in claims.items()
    ]
    return table(("The paper's claim", "Holds with the l1 loss", "Holds with weights"), rows)


DUEL = Section(_jobs, _write)
