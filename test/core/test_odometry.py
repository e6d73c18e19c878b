"""Odometry as a path, as a motion model, and on simulated robots."""

import cmath
import dataclasses

import numpy as np
import pytest

from benchmarks.accuracy import robots
from benchmarks.accuracy.robots import EVENT
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.odometry import Odometry
from fsmdm_ros.core.offline.logs import track_log
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.core.tracking.rolling import RollingMotion, Wheels


def circling(until, speed=1.0, reset=np.inf, silent=(0, 0)):
    """Round a circle of 2 m, with the yaw wrapped as a message has it."""
    odometry = Odometry()
    for time in np.arange(round(until * 20) + 1) / 20:
        angle = speed * (time - reset * (time >= reset) if reset < np.inf else time) / 2
        place = 2j * (1 - cmath.rect(1, angle))
        if not silent[0] < time < silent[1]:
            odometry.add(time, place.real, place.imag, 0.0, cmath.phase(cmath.rect(1, angle)))
    return odometry


@pytest.mark.parametrize("options", [{}, {"reset": 5.0}, {"speed": 12.0}])
def test_the_path_is_unbroken_between_its_poses_and_a_little_past_them(options):
    odometry, speed = circling(8, **options), options.get("speed", 1.0)
    for end in 7.025, 8.2:
        before, after = odometry.at(3.0), odometry.at(end)
        angle = speed * (end - 3) / 2
        assert after.yaw - before.yaw == pytest.approx(angle, abs=1e-3)
        assert before.shift_to(after) == pytest.approx(
            2j * (1 - cmath.rect(1, angle)), abs=0.01 * speed
        )


def test_the_path_says_nothing_of_times_without_odometry():
    odometry = circling(8, silent=(3, 5))
    assert [odometry.at(time) is None for time in (-1, 2, 4, 6, 9)] == [1, 0, 1, 0, 1]
    assert not odometry.add(7.9, 0, 0, 0, 0)  # overtaken
    assert odometry.add(1.0, 0, 0, 0, 0) and odometry.at(6) is None  # a bag that loops


def test_the_transitions_are_the_slopes_of_the_moves():
    def step(mean):
        model = RollingMotion(np.ones(3), 0.0, Wheels(circling(2), 0.3 + 0.1j))
        return model.step(1.0, 1.2, mean, 1e-4 * np.eye(11), fixing=True)

    mean = np.array([1, 2, 0, 0.6, 0.8, 0, 0.6, 0.8, 0.02, 0.01, 0.003])
    slopes = [
        (step(mean + nudge).moves - step(mean).moves)[-1] / 1e-6 for nudge in 1e-6 * np.eye(11)
    ]
    assert np.eye(11) + np.transpose(slopes) == pytest.approx(step(mean).transitions[-1], abs=1e-3)


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_a_robot_is_followed_through_an_outage_and_smoothed():
    run = robots.outage(np.random.default_rng(0))
    result, smoothed = (robots.result(run, robots.locate(run, smooth=each)) for each in (0, 1))
    before = result.between(0, EVENT)
    assert rms(before.distances) < 0.03 and rms(before.angles) < 2
    assert result.distances.max() < 0.25 and result.gap < 0.35
    assert result.score.errors.in_ellipse > 0.9 and smoothed.score.errors.in_ellipse > 0.9
    assert rms(smoothed.distances) < 0.7 * rms(result.distances)


@pytest.mark.parametrize("name", ["one_anchor", "corridor"])
def test_few_anchors_are_enough(name):
    result = robots.on_run(name, seed=1, with_odometry=True)
    assert result.distances.max() < 0.15 and result.gap < 0.35
    assert result.score.availability == 1


@pytest.mark.parametrize("name", ["slip", "carried", "reset", "odometry_stops"])
def test_the_ranges_win_where_the_odometry_is_wrong(name):
    result = robots.on_run(name, seed=1, with_odometry=True)
    assert result.distances.max() < 0.25 and result.gap < 0.35
    assert result.score.errors.in_ellipse > 0.9
    assert rms(result.between(EVENT + 10).angles) < 2


def test_odometry_that_cannot_be_used_is_refused():
    _, case, odometry = robots.six_anchors(np.random.default_rng(0))
    elsewhere = dataclasses.replace(odometry, times=odometry.times + 1000)
    with pytest.raises(InputError, match="one clock"):
        track_log(case.anchors, case.log, case.settings, odometry=elsewhere)
    with pytest.raises(InputError, match="set profile to robust"):
        track_log(case.anchors, case.log, EstimatorSettings("fsmdm"), odometry=odometry)
