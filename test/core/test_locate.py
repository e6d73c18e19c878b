import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fsmdm_ros import locate
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.geometry import COLLINEAR, TOO_FEW
from fsmdm_ros.core.offline.federation import mentioned
from fsmdm_ros.core.verdict import AMBIGUOUS
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.trials import draw_trials

norm = np.linalg.norm
CEILING = np.array([[0, 0, 3], [7, 0, 3], [14, 0, 3], [0, 9, 3], [7, 9, 3], [14, 9, 3.0]])


def errors(fix, trials):
    return norm(fix.position - trials.targets, axis=-1)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_paper_profile_recovers_the_tag(dimensions):
    radio = RadioSettings(gaussian_noise=0, outlier_probability=0.1)
    trials = draw_trials(100, radio, dimensions=dimensions)
    fix = locate(trials.anchors, trials.ranges, profile="paper")
    assert np.median(errors(fix, trials)) < 0.05
    assert fix.covariance.shape == (100, dimensions, dimensions)
    assert (fix.rounds == 1000).all()


@pytest.mark.parametrize(("probability", "most_missed"), [(0.3, 0.01), (0.5, 0.04)])
def test_outliers_are_found_and_the_covariance_is_honest(probability, most_missed):
    trials = draw_trials(120, RadioSettings(outlier_probability=probability), seed=7)
    fix = locate(trials.anchors, trials.ranges)
    wrong = errors(fix, trials) > 1
    assert np.mean(wrong | ~fix.valid) <= most_missed
    assert np.mean(wrong & fix.valid) <= 0.005
    assert fix.rounds.max() <= 40
    assert np.mean((fix.inliers == trials.inliers)[fix.valid]) > 0.98
    gaps = (fix.position - trials.targets)[fix.valid]
    distances = np.einsum("ni,nij,nj->n", gaps, np.linalg.inv(fix.covariance[fix.valid]), gaps)
    assert 0.91 < np.mean(distances < 7.815) < 0.99


def test_nonsense_is_withheld():
    trials = draw_trials(40, RadioSettings(outlier_probability=1))
    fix = locate(trials.anchors, trials.ranges)
    assert fix.valid.mean() <= 0.05
    assert all(fix.reason[~fix.valid])


@pytest.mark.parametrize("hint", [0.02, 0.5])
def test_range_noise_is_only_a_hint(hint):
    trials = draw_trials(50, RadioSettings(outlier_probability=0.3))
    rough, exact = (locate(trials.anchors, trials.ranges, range_noise=each) for each in (hint, 0.1))
    assert np.median(errors(rough, trials)) < 1.2 * np.median(errors(exact, trials))


@given(st.integers(0, 2**32), st.sampled_from([2, 60, 2000]), st.booleans())
@settings(max_examples=40)
def test_any_size_of_site_anywhere_on_earth(seed, size, in_utm):
    trials = draw_trials(
        1, RadioSettings(gaussian_noise=0, outlier_probability=0), seed=seed, size=size
    )
    origin = np.array([5e5, 5.4e6, 300]) * in_utm
    ranges = trials.ranges[0].copy()
    ranges[:4] += size / 2
    fix = locate(trials.anchors[0] + origin, ranges, range_noise=0.02)
    assert fix.valid
    assert norm(fix.position - origin - trials.targets[0]) < 0.01


def test_a_tag_far_outside_the_anchors():
    anchors = np.random.default_rng(0).uniform(-2, 2, (8, 3))
    tag = np.array([70, -40, 5.0])
    ranges = norm(anchors - tag, axis=1)
    ranges[0] -= 19
    fix = locate(anchors, ranges)
    assert fix.valid
    assert norm(fix.position - tag) < 0.3
    assert fix.inliers.tolist() == [False] + [True] * 7


@pytest.mark.parametrize(("options", "z"), [({}, 1), ({"side": "above"}, 5), ({"height": 1}, 1)])
def test_coplanar_anchors_take_a_side(options, z):
    noise = np.random.default_rng(0).normal(0, 0.1, (40, 6))
    fix = locate(CEILING, norm(CEILING - [5, 6, 1], axis=1) + noise, **options)
    assert fix.valid.mean() > 0.9
    assert np.median(fix.position, axis=0) == pytest.approx([5, 6, z], abs=0.1)
    assert abs(fix.position[fix.valid, 2] - z).max() < 0.8


def test_the_side_is_mentioned_once(caplog):
    mentioned.clear()
    ranges = norm(CEILING - [5, 6, 1], axis=1)
    locate(CEILING, ranges, height=1)
    assert not caplog.records
    locate(CEILING, [ranges, ranges])
    assert ["to be below them" in message for message in caplog.messages] == [True]


def test_anchors_on_one_wall_are_ambiguous():
    wall = CEILING[:, [2, 0, 1]]
    assert locate(wall, norm(wall - [8, 6, 4], axis=1)).reason == AMBIGUOUS


@pytest.mark.parametrize("profile", ["robust", "paper"])
def test_no_fix_exists(profile):
    line = np.outer(np.arange(6.0), [1, 2, 0.5])
    ranges = np.array([norm(line - [3, 1, 1], axis=1), [1, 2, 3, np.nan, -1, np.inf], [np.nan] * 6])
    fix = locate(line, ranges, profile=profile, rounds=10)
    assert fix.reason.tolist() == [COLLINEAR, TOO_FEW, TOO_FEW]
    assert not fix.valid.any()
    assert np.isnan(fix.position).all()


def test_blocked_paths_pull_less_than_in_least_squares():
    radio = RadioSettings(outlier_probability=0, nlos_share=0.4, nlos_bias=0.6)
    trials = draw_trials(60, radio)
    sight = trials.targets[:, None] - trials.anchors
    distances = norm(sight, axis=-1, keepdims=True)
    plain = np.linalg.pinv(sight / distances) @ (trials.ranges[..., None] - distances)
    fix = locate(trials.anchors, trials.ranges)
    assert np.median(errors(fix, trials)) < 0.6 * np.median(norm(plain[..., 0], axis=1))


@pytest.mark.parametrize("profile", ["robust", "paper"])
def test_a_batch_equals_its_members(profile):
    trials = draw_trials(3, RadioSettings(dropout_probability=0.2))
    batch = locate(trials.anchors, trials.ranges, profile=profile, rounds=26)
    single = locate(trials.anchors[1], trials.ranges[1], profile=profile, rounds=26)
    assert single.position == pytest.approx(batch.position[1])
    assert single.inliers.tolist() == batch.inliers[1].tolist()
    assert not single.inliers[np.isnan(trials.ranges[1])].any()


@pytest.mark.parametrize("rounds", [5, 8, 13, 30])
def test_rounds_is_a_limit(rounds):
    trials = draw_trials(5, RadioSettings(outlier_probability=0.6))
    assert locate(trials.anchors, trials.ranges, rounds=rounds).rounds.max() <= rounds


@pytest.mark.parametrize(
    ("anchors", "ranges", "options", "culprit"),
    [
        (CEILING, np.ones(5), {}, "ranges has shape"),
        (np.ones((2, 6, 3)), np.ones((3, 6)), {}, "ranges has shape"),
        (np.ones((6, 4)), np.ones(6), {}, "anchors has shape"),
        (CEILING * np.nan, np.ones(6), {}, "anchors holds NaN"),
        (CEILING, ["near"] * 6, {}, "ranges is not"),
        (CEILING[:, :2], np.ones(6), {"height": 1}, "height"),
        (CEILING, np.ones(6), {"range_noise": -1}, "range_noise"),
        (CEILING, np.ones(6), {"profile": "best"}, "profile"),
        (CEILING, np.ones(6), {"rounds": 2}, "rounds"),
    ],
)
def test_bad_input_is_named(anchors, ranges, options, culprit):
    with pytest.raises(InputError, match=culprit):
        locate(anchors, ranges, **options)


def test_the_library_needs_only_numpy():
    program = "import sys; from fsmdm_ros import Tracker, locate; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "numpy" in loaded
    assert not {"rclpy", "scipy", "matplotlib", "yaml"} & set(loaded)
