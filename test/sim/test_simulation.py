import numpy as np
import pytest

from fsmdm_ros.core.records import Anchors
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.stream import SceneSettings, Simulation, to_recording
from fsmdm_ros.sim.trials import draw_trials


def exact(**changes):
    return RadioSettings(**{"gaussian_noise": 0, "outlier_probability": 0} | changes)


def trial_errors(trials):
    return trials.ranges - np.linalg.norm(trials.anchors - trials.targets[:, None], axis=-1)


def stream_errors(simulation, seconds):
    epochs = simulation.run(seconds)
    positions = np.array([epoch.positions[0] for epoch in epochs])
    distances = np.linalg.norm(positions[:, None] - simulation.anchors.positions, axis=-1)
    return np.array([epoch.ranges[0] for epoch in epochs]) - distances, distances


@pytest.mark.parametrize("dimensions", [2, 3])
def test_outliers_are_uniform_up_to_the_diagonal_and_the_rest_exact(dimensions):
    trials = draw_trials(2000, exact(outlier_probability=0.3), dimensions=dimensions)
    assert trials.anchors.shape == (2000, 21, dimensions)
    assert 29.9 < np.abs(trials.anchors).max() <= 30
    assert np.mean(~trials.inliers) == pytest.approx(0.3, abs=0.01)
    assert np.abs(trial_errors(trials)[trials.inliers]).max() < 1e-12
    shares = [0, 0.25, 0.5, 0.75, 1]
    quantiles = np.quantile(trials.ranges[~trials.inliers], shares)
    assert quantiles / (60 * np.sqrt(dimensions)) == pytest.approx(shares, abs=0.015)


def test_noise_has_the_stated_scale():
    cauchy = trial_errors(draw_trials(2000, exact(cauchy_scale=2)))
    assert np.quantile(cauchy, [0.25, 0.75]) == pytest.approx([-2, 2], abs=0.08)
    assert np.mean(np.abs(cauchy) > 20) == pytest.approx(2 / np.pi * np.arctan(0.1), abs=0.005)
    gaussian = trial_errors(draw_trials(2000, exact(gaussian_noise=0.3)))
    assert gaussian.std() == pytest.approx(0.3, rel=0.02)


def test_a_seed_fixes_the_run():
    first, again, other = (Simulation(SceneSettings(seed=seed)).sample(1) for seed in (4, 4, 5))
    assert np.array_equal(first.ranges, again.ranges)
    assert not np.allclose(first.positions, other.positions)


@pytest.mark.parametrize("speed", [0, 1.5])
def test_the_tag_holds_its_speed_for_more_than_a_lap(speed):
    _, truth = to_recording(Simulation(SceneSettings(tag_speed=speed)).run(200))
    velocity = np.diff(truth.positions, axis=0) * 10
    assert np.linalg.norm(velocity, axis=1) == pytest.approx(speed, abs=0.01)
    assert np.linalg.norm(np.diff(velocity, axis=0) * 10, axis=1).max() < 1
    assert np.abs(truth.positions).max() < 30
    assert (np.ptp(truth.positions, axis=0) > 10).all() == (speed > 0)


def test_blocked_paths_read_long_and_stay_blocked():
    errors, _ = stream_errors(Simulation(radio=exact(nlos_share=1 / 3, nlos_bias=2)), 5)
    blocked = errors[0] > 1e-9
    assert blocked.sum() == 7
    assert np.ptp(errors, axis=0).max() < 1e-9
    assert ((errors[0, blocked] >= 1) & (errors[0, blocked] <= 3)).all()


def test_far_anchors_are_silent_and_near_ones_drop_out_at_the_stated_rate():
    radio = exact(radio_range=30, dropout_probability=0.25)
    errors, distances = stream_errors(Simulation(radio=radio), 60)
    assert np.isnan(errors[distances > 30]).all()
    assert np.isnan(errors[distances <= 30]).mean() == pytest.approx(0.25, abs=0.03)


def test_mounted_tags_turn_with_a_body_that_faces_its_way():
    simulation = Simulation(mounts=np.array([[0.5, 0, 0.2], [0, 1, 0]]))
    now, soon = simulation.sample(7), simulation.sample(7.001)
    step = (soon.bodies - now.bodies)[0]
    assert now.yaws == pytest.approx(np.arctan2(step[1], step[0]), abs=1e-3)
    cos, sin = np.cos(now.yaws[0]), np.sin(now.yaws[0])
    assert np.allclose(now.positions - now.bodies, [[0.5 * cos, 0.5 * sin, 0.2], [-sin, cos, 0]])


def test_free_tags_are_apart():
    positions = Simulation(tags=3).sample(0).positions
    assert np.linalg.norm(positions - np.roll(positions, 1, axis=0), axis=1).min() > 1


def test_a_given_site_keeps_its_calibration_and_the_tag_under_its_ceiling():
    corners = np.array([[0, 0, 3], [10, 0, 3], [10, 8, 3.1], [0, 8, 3.0]])
    anchors = Anchors(tuple("abcd"), corners, np.full(4, 0.3), np.full(4, 1.01))
    simulation = Simulation(radio=exact(), anchors=anchors)
    errors, distances = stream_errors(simulation, 20)
    assert np.allclose(errors, 0.3 + 0.01 * distances)
    assert to_recording(simulation.run(30))[1].positions[:, 2].max() < 2
    assert Simulation(anchors=anchors, height=0.4).sample(3).positions[0, 2] == 0.4
