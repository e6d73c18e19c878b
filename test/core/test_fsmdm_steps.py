"""Each closed form against a numerical minimiser, and the limit against the KKT conditions."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from fsmdm_ros.core.admm.iteration import LocalState, aggregate, local_update, propose
from fsmdm_ros.core.admm.paper import solve_paper
from fsmdm_ros.core.admm.proximal import prox_range_error
from fsmdm_ros.core.admm.schedule import PAPER_SCHEDULE, Schedule
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.exchange import Beacon
from fsmdm_ros.core.local import follow

norm = np.linalg.norm


class Problem:
    """One sensor at a random point of a run, and its augmented Lagrangian (eq13)."""

    def __init__(self, seed, dimensions):
        rng = np.random.default_rng(seed)
        # Sizes that range widely reach every branch of every prox.
        size, c, d = 10 ** rng.uniform(-1, 1, 3)
        self.schedule = Schedule(c, d, 2 / c, 10 / d, 10 ** rng.uniform(-1, 2))
        self.anchor, self.w, *points = size * rng.normal(size=(6, dimensions))
        self.range, self.weight = size * rng.uniform(0.1, 3), rng.choice([1, rng.random()])
        duals = rng.normal(size=(3, dimensions))
        self.before = LocalState(*points, *duals, iterations=int(rng.integers(0, 9)))
        self.after = local_update(
            self.before, self.w, self.anchor, self.range, self.schedule, self.weight
        )
        self.root = np.sqrt(self.after.iterations)

    def lagrangian(self, x, z, g, q):
        schedule, old = self.schedule, self.before
        sigma_psi, sigma_xi = schedule.split_penalty * self.root, self.penalty
        mu_phi = schedule.split_smoothing / self.root
        mu_h = schedule.consensus_smoothing / self.root
        gamma = 2 * max(0, norm(x - self.anchor) - self.range)
        length = norm(z - self.anchor)
        envelope = length**2 / (2 * mu_phi) if length <= mu_phi else length - mu_phi / 2
        gap = abs(g - q)
        variation = np.where(gap >= mu_h, gap, gap**2 / (2 * mu_h) + mu_h / 2).sum()
        return (
            self.weight * (gamma - envelope + self.range)
            + old.split_dual @ (x - z)
            + sigma_psi / 2 * norm(x - z) ** 2
            + schedule.coupling * variation
            + old.local_dual @ (x - g)
            + old.consensus_dual @ (self.w - q)
            + sigma_xi / 2 * (norm(x - g) ** 2 + norm(self.w - q) ** 2)
        )

    @property
    def penalty(self):
        return self.schedule.consensus_penalty * self.root


def assert_minimises(cost, closed_form, start):
    options = {"xatol": 1e-7, "fatol": 1e-11, "maxiter": 3000, "adaptive": True}
    # From afar to find a better basin, and from beside it to find a better neighbour.
    for guess in (start, closed_form + 0.01):
        found = minimize(cost, guess, method="Nelder-Mead", options=options)
        assert cost(closed_form) <= found.fun + 1e-8


problems = st.builds(Problem, st.integers(0, 2**32), st.sampled_from([2, 3]))


@given(problems)
@settings(max_examples=60)
def test_x_step(problem):
    old = problem.before
    assert_minimises(
        lambda x: problem.lagrangian(x, old.split, old.local_copy, old.consensus_copy),
        problem.after.estimate,
        old.estimate,
    )


@given(problems)
@settings(max_examples=60)
def test_z_step(problem):
    old, new = problem.before, problem.after
    assert_minimises(
        lambda z: problem.lagrangian(new.estimate, z, old.local_copy, old.consensus_copy),
        new.split,
        old.split,
    )


@given(problems)
@settings(max_examples=30)
def test_g_and_q_step(problem):
    old, new = problem.before, problem.after
    assert_minimises(
        lambda both: problem.lagrangian(new.estimate, new.split, *both.reshape(2, -1)),
        np.concatenate([new.local_copy, new.consensus_copy]),
        np.concatenate([old.local_copy, old.consensus_copy]),
    )


@given(problems)
def test_duals_ascend_their_constraints(problem):
    old, new, penalty = problem.before, problem.after, problem.penalty
    split_penalty = problem.schedule.split_penalty * problem.root
    steps = {
        "split_dual": split_penalty * (new.estimate - new.split),
        "local_dual": penalty * (new.estimate - new.local_copy),
        "consensus_dual": penalty * (problem.w - new.consensus_copy),
    }
    for name, step in steps.items():
        assert getattr(new, name) == pytest.approx(getattr(old, name) + step)


@given(st.integers(0, 2**32))
@settings(max_examples=20)
def test_w_step_with_a_counter_for_each_sensor(seed):
    rng = np.random.default_rng(seed)
    state = LocalState(*rng.normal(size=(7, 5, 3)), iterations=rng.integers(1, 500, 5))
    penalties = PAPER_SCHEDULE.consensus_penalty * np.sqrt(state.iterations + 1)

    def cost(w):
        gaps = w - state.consensus_copy
        return (state.consensus_dual * gaps).sum() + penalties @ (gaps**2).sum(axis=1) / 2

    assert_minimises(cost, aggregate(*propose(state, PAPER_SCHEDULE)), np.zeros(3))


@given(problems, st.floats(0.01, 5))
@settings(max_examples=40)
def test_prox_of_the_whole_loss(problem, step):
    def cost(x):
        return abs(norm(x - problem.anchor) - problem.range) + norm(x - problem.w) ** 2 / (2 * step)

    closed_form = prox_range_error(problem.w, problem.anchor, problem.range, step)
    assert_minimises(cost, closed_form, problem.w)


@given(st.integers(0, 2**32))
def test_a_tracking_report_is_the_first_warm_iteration(seed):
    rng = np.random.default_rng(seed)
    anchors, w, ranges = rng.normal(0, 10, (8, 3)), rng.normal(0, 10, 3), rng.uniform(0, 40, 8)
    schedule = Schedule(0.1, 0.1, 20, 100)
    state = local_update(LocalState.start(w, anchors, 1.0), w, anchors, ranges, schedule)
    beacon = Beacon(0.0, w, np.zeros(3), 1 / (schedule.split_penalty + schedule.consensus_penalty))
    estimates, reached = follow(beacon, anchors, np.zeros(8), ranges)
    assert estimates == pytest.approx(state.estimate)
    assert (reached == np.isclose(norm(estimates - anchors, axis=1), ranges)).all()


def test_a_point_on_its_anchor_stays_finite():
    anchors = np.eye(3)
    state = LocalState.start(anchors, anchors, 1.0)
    state = local_update(state, anchors, anchors, np.ones(3), PAPER_SCHEDULE)
    assert np.isfinite(dataclasses.astuple(state)[:7]).all()


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_limit_meets_the_kkt_conditions(dimensions):
    rng = np.random.default_rng(dimensions)
    anchors, tags = (
        rng.uniform(-30, 30, (4, 21, dimensions)),
        rng.uniform(-20, 20, (4, 1, dimensions)),
    )
    ranges = norm(anchors - tags, axis=-1)
    ranges[:, :3] = rng.uniform(0, 100, (4, 3))
    w = np.zeros_like(tags)
    state = LocalState.start(w, anchors)
    for _ in range(10_000):
        state = local_update(state, w, anchors, ranges, PAPER_SCHEDULE)
        proposals, penalty = propose(state, PAPER_SCHEDULE)
        w = aggregate(proposals, np.full(21, penalty))[:, None]

    assert abs(state.estimate - w).max() < 0.03
    assert abs(w - tags).max() < 0.03
    assert abs(state.consensus_dual.sum(axis=1)).max() < 0.01
    assert abs(state.consensus_dual + state.local_dual).max() < 1e-9
    # -xi is a subgradient of the loss: along the line of sight, and of full size off the sphere.
    distances = norm(state.estimate - anchors, axis=-1)
    outward = (state.estimate - anchors) / distances[..., None]
    along = -(state.local_dual * outward).sum(axis=-1)
    assert abs(state.local_dual + along[..., None] * outward).max() < 0.01
    assert abs(along).max() < 1.01
    off = abs(distances - ranges) > 1e-6
    assert off[:, :3].all()
    assert along[off] == pytest.approx(np.sign(distances - ranges)[off], abs=0.01)


def test_local_updates_advance_the_schedule_at_every_iteration():
    anchors, ranges = np.array([[0.0, 0], [9, 0], [0, 7]]), np.array([5.0, 6, 4])
    w = anchors.mean(axis=0)
    state = LocalState.start(w, anchors)
    for _ in range(3):
        state = local_update(state, w, anchors, ranges, PAPER_SCHEDULE)
    assert state.iterations == 3
    (first,) = solve_paper(anchors, ranges, rounds=1, local_updates=3)
    assert first == pytest.approx(propose(state, PAPER_SCHEDULE)[0].mean(axis=0))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"consensus_smoothing": 100.0}, r"beta \* d >= sqrt\(80\)"),
        ({"split_penalty": 0.007}, r"alpha \* c >= sqrt\(3/2\)"),
        ({"coupling": 0.0}, "coupling"),
        ({"consensus_penalty": float("nan")}, "consensus_penalty"),
    ],
)
def test_a_schedule_names_the_condition_that_it_fails(change, named):
    with pytest.raises(InputError, match=named):
        Schedule(**change)
