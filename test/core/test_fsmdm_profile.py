"""The `fsmdm` profile with no network: its warm rounds, its cold start and its verdicts."""

import numpy as np
import pytest

from fsmdm_ros import Tracker, locate
from fsmdm_ros.core.admm.schedule import scaled_schedule
from fsmdm_ros.core.exchange import Beacon, Probe, WarmStart
from fsmdm_ros.core.local import LocalSolver
from fsmdm_ros.core.protocol.replies import local_estimate, warm_answer
from fsmdm_ros.core.verdict import AMBIGUOUS, UNSUPPORTED
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.stream import SceneSettings, Simulation

CEILING = np.array([(0, 0, 3), (9, 0, 3), (9, 7, 3), (0, 7, 3), (4, -1, 3), (5, 8, 3)], float)
WALL = CEILING[:, [0, 2, 1]]


def follow(seconds, radio=None, height=None, skip=lambda time: 0.0, **scene):
    """The fixes of a simulated run, and the epochs that they are for."""
    simulation = Simulation(SceneSettings(**scene), radio, height=height)
    tracker = Tracker(simulation.anchors.positions, profile="fsmdm", height=height)
    times = np.arange(0, seconds, 1 / simulation.scene.rate)
    epochs = [simulation.sample(time + skip(time)) for time in times]
    fixes = [tracker.update(t, each.ranges[0]) for t, each in zip(times, epochs, strict=True)]
    return fixes, epochs


def errors(fixes, epochs):
    pairs = zip(fixes, epochs, strict=True)
    return np.array([fix.position - epoch.positions[0] for fix, epoch in pairs if fix.valid])


def rmse(vectors):
    return np.sqrt(np.mean(np.sum(vectors**2, axis=1)))


def distances(anchors, tag):
    return np.linalg.norm(anchors - tag, axis=1)


@pytest.mark.parametrize("updates", [1, 3])
@pytest.mark.parametrize("narrowness", [0.0, 3.0])
def test_a_sensors_shortcut_is_algorithm_1(narrowness, updates):
    rng = np.random.default_rng(0)
    anchors, stamps, sensors = rng.normal(0, 9, (40, 3)), rng.random(40), np.arange(40)
    position, velocity = rng.normal(0, 1, (2, 3))
    starts = position + (stamps - 1)[:, None] * velocity
    ranges = distances(anchors, starts) + 0.2 * rng.standard_cauchy(40)
    solver, rows = LocalSolver(anchors), [*zip(anchors, stamps, ranges, strict=True)]
    solver.measure(sensors, stamps, ranges)

    beacon = Beacon(1.0, position, velocity, 1e6, WarmStart(0.3, narrowness, updates))
    sent = (1.0, *position, *velocity, 1e6, *beacon.warm_start)
    expected = solver.report(beacon, sensors, stamps, ranges).proposals
    assert np.array([local_estimate(sent, *row)[1] for row in rows]) == pytest.approx(expected)

    how = scaled_schedule(0.3), 1 / (narrowness or 1e-99), True, updates, velocity
    probe = Probe(1, 0, 1.0, position[None], *how)
    answers = solver.answer(probe)
    assert answers.proposals[0] == pytest.approx(expected[:, 1:] + position - starts)
    for row, proposal, penalty in zip(rows, answers.proposals[0], answers.penalties, strict=True):
        answer = warm_answer(probe, *row)
        assert (answer is None) == (updates > 1)
        assert not answer or (answer.penalty, *answer.proposals[0]) == pytest.approx(
            (penalty, *proposal)
        )


def test_the_default_simulation_takes_few_rounds_and_gets_a_covariance_and_inliers():
    fixes, epochs = follow(20)
    vectors, rounds = errors(fixes, epochs), [fix.rounds for fix in fixes[1:]]
    assert len(vectors) == 200 and rmse(vectors) <= 0.06
    assert max(rounds) <= 3 and np.mean(rounds) < 1.5
    covariances = np.array([fix.covariance for fix in fixes])
    sizes = np.sum(vectors * np.linalg.solve(covariances, vectors[..., None])[..., 0], axis=1)
    assert np.mean(sizes < 7.8) >= 0.95 and np.trace(covariances.mean(axis=0)) < 0.15**2
    agreed = [fix.inliers == each.inliers[0] for fix, each in zip(fixes, epochs, strict=True)]
    assert np.mean(agreed) > 0.99


@pytest.mark.parametrize(
    ("options", "most"),
    [
        ({"radio": RadioSettings(outlier_probability=0.5)}, 0.1),
        ({"radio": RadioSettings(dropout_probability=2 / 3)}, 0.12),
        ({"radio": RadioSettings(gaussian_noise=0.5)}, 0.35),
        ({"height": 2.0}, 0.06),
        ({"size": 2}, 0.22),
        ({"size": 2000}, 0.06),
        ({"tag_speed": 15}, 0.25),
        ({"anchor_count": 8}, 0.15),
    ],
    ids=["half outliers", "a third", "noisy", "height", "2 m", "2 km", "fast", "8 anchors"],
)
def test_one_set_of_defaults_serves_very_different_sites(options, most):
    vectors = errors(*follow(12, **options))
    assert len(vectors) >= 110 and rmse(vectors) <= most


@pytest.mark.parametrize("seed", range(3))
def test_after_a_jump_it_withholds_the_fix_until_it_has_found_the_tag_again(seed):
    fixes, epochs = follow(3, skip=lambda time: 20.0 * (time >= 2), seed=seed)
    assert np.linalg.norm(epochs[20].positions - epochs[19].positions) > 5
    assert fixes[20].reason == UNSUPPORTED and all(fix.valid for fix in fixes[24:])
    assert np.linalg.norm(errors(fixes, epochs), axis=1).max() < 0.5


def test_ranges_that_agree_on_nothing_give_no_fix():
    fixes, _ = follow(1, RadioSettings(outlier_probability=1))
    assert {fix.reason for fix in fixes} == {UNSUPPORTED}


def test_locate_finds_tags_inside_and_far_outside_the_anchors():
    rng = np.random.default_rng(0)
    anchors, tags = rng.uniform(-10, 10, (12, 3)), np.array([(1, 2, 3), (40, -30, 5)])
    ranges = np.array([distances(anchors, tag) for tag in tags])
    ranges[:, :2], ranges[:, 2] = (7.0, 90.0), np.nan
    fix = locate(anchors, ranges, profile="fsmdm", range_noise=0.01)
    assert fix.valid.all() and fix.position == pytest.approx(tags, abs=0.1)
    assert (fix.inliers == (np.arange(12) > 2)).all()


@pytest.mark.parametrize(
    ("anchors", "options", "expected"),
    [
        (CEILING, {}, (3, 2, 1)),
        (CEILING, {"side": "above"}, (3, 2, 5)),
        (CEILING, {"bounds": (-9, -9, 3, 9, 9, 9)}, (3, 2, 5)),
        (WALL, {"bounds": (-9, -9, 9, 3)}, (3, 1, 2)),
        (WALL, {"bounds": (-9, 3, 9, 9)}, (3, 5, 2)),
        (WALL, {}, None),
    ],
)
def test_side_and_bounds_choose_between_mirror_images(anchors, options, expected):
    tag = (3, 2, 1) if anchors is CEILING else (3, 1, 2)
    fix = locate(anchors, distances(anchors, tag), profile="fsmdm", **options)
    assert fix.reason == ("" if expected else AMBIGUOUS)
    assert not expected or fix.position == pytest.approx(expected, abs=0.2)


def test_a_tag_that_rises_to_the_anchors_comes_down_on_its_own_side():
    tracker, rng = Tracker(CEILING, profile="fsmdm"), np.random.default_rng(0)
    for time in np.arange(0, 16, 0.1):
        tag = np.array([4, 3, 3 - abs(time - 8) / 3])
        fix = tracker.update(time, distances(CEILING, tag) + rng.normal(0, 0.03, 6))
    assert fix.valid and fix.position == pytest.approx(tag, abs=0.2)


def test_a_wrong_mirror_image_is_given_up_when_other_anchors_contest_it():
    anchors = np.vstack([CEILING, [(1, 1, 0), (8, 5, 0)]])
    tracker, ranges = Tracker(anchors, profile="fsmdm"), distances(anchors, (3, 2, 6))
    assert tracker.update(0, np.where(np.arange(8) < 6, ranges, np.nan)).position[2] < 1
    for time in np.arange(0.1, 2, 0.1):
        fix = tracker.update(time, ranges)
    assert fix.valid and fix.position == pytest.approx((3, 2, 6), abs=0.1)
