"""A comparison means something only if the peers work."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy import cold, odometry, robots, streams
from benchmarks.accuracy.peer_trackers import ekf_tracks, scipy_track
from benchmarks.accuracy.sites import SITES
from fsmdm_ros.core.records import RangeLog
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.stream import Simulation, to_recording

CLEAN = cold.outliers(0, noise=0)


@pytest.mark.parametrize("name", cold.PEERS)
def test_each_peer_recovers_a_clean_position(name):
    assert cold.peer(CLEAN, 5, name).errors.max() < 1e-3


def test_dsrl_recovers_a_clean_position():
    assert cold.dsrl(CLEAN, 5, (100, 5))[cold.ROUNDS].errors.max() < 0.1


@pytest.mark.parametrize("name", cold.PEERS)
def test_every_peer_but_the_linear_one_sheds_outliers(name):
    radio = cold.outliers(0.2)
    near_limit = cold.peer(radio, 9, name).median < 3 * cold.limit(radio, 9).median
    assert near_limit == (name != "SciPy, linear")


def test_the_peer_trackers_follow_a_clean_tag():
    simulation = Simulation(radio=RadioSettings(gaussian_noise=0, outlier_probability=0))
    case = streams.Case(simulation.anchors, *to_recording(simulation.run(5)))
    for track in scipy_track(*case.for_peers), ekf_tracks(*case.for_peers)[4]:
        assert np.abs(track.positions - case.truth.positions).max() < 0.05


def test_only_the_ekf_with_bias_learns_an_offset_and_a_scale():
    case = SITES["scale_error"].draw(0).first(1200)
    case = replace(case, log=replace(case.log, ranges=case.log.ranges + 0.3))
    assert streams.score(case, "ekf_bias").rmse(2) < 0.1 < 0.3 < streams.score(case, "ekf").rmse(2)


@pytest.mark.parametrize("method", ["ekf", "ekf_bias"])
def test_the_ekf_starts_again_after_a_gap_from_a_staggered_frame(method):
    case = SITES["tunnel_one_wall"].draw(0)
    kept = (case.log.times < 3) | ((case.log.times >= 13) & (case.log.times < 16))
    log = RangeLog(case.log.times[kept], case.log.anchors[kept], case.log.ranges[kept])
    assert np.abs(streams.score(replace(case, log=log), method).errors.vectors[:, 0]).max() < 0.3


def test_a_withheld_fix_is_a_miss_but_not_wrong():
    outcome = cold.Outcome(np.array([0.1, 0.1, 5, 5]), np.array([True, False, True, False]))
    assert (outcome.missed, outcome.wrong, outcome.median) == (0.75, 0.25, np.inf)


def test_the_command_fills_its_block_and_keeps_the_rest(tmp_path):
    page = tmp_path / "results.md"
    other = "<!-- recordings -->\nkept, for want of recordings\n<!-- /recordings -->\n"
    page.write_text(f"Before\n<!-- cold -->\nstale\n<!-- /cold -->\n{other}")
    options = [
        "--only",
        "cold",
        "recordings",
        "--trials",
        "2",
        "--page",
        page,
        "--data",
        tmp_path,
    ]
    subprocess.run([sys.executable, "-m", "benchmarks.accuracy", *options], check=True)
    text = page.read_text()
    assert text.startswith("Before\n<!-- cold -->\n| Method |") and "stale" not in text
    assert "| RANSAC |" in text
    assert text.endswith(other)


def test_the_ekf_with_odometry_beats_the_one_without():
    _, case, wheels = robots.six_anchors(np.random.default_rng(0))
    case, arm = case.first(1200), robots.ARM.real
    best = min(
        streams.Score.of(each, case).rmse(2) for each in odometry.ekf_tracks(case, wheels, arm)
    )
    assert best < 0.9 * streams.score(case, "ekf").rmse(2)
