import runpy

import numpy as np
import pytest

from fsmdm_ros.core.records import RangeLog, Track
from fsmdm_ros.core.scoring import availability, coverage, positions_at, track_errors
from fsmdm_ros.files.anchors import read_anchors
from fsmdm_ros.files.ranges import read_ranges
from fsmdm_ros.files.tracks import read_track, write_track


def test_truth_is_interpolated_but_not_across_gaps_or_past_its_ends():
    times = np.array([0.0, 1.0, 5.0])
    truth = Track(times, np.outer(times, [1, 2, 3]))
    x = positions_at(truth, np.array([-0.5, 0.0, 0.25, 3.0, 5.0005, 6.0]))[:, 0]
    np.testing.assert_array_equal(x, [np.nan, 0, 0.25, np.nan, 5, np.nan])


def test_coverage_counts_only_seconds_with_three_anchors():
    times = np.array([-0.9, -0.8, -0.7, 1.1, 1.2, 1.3, 2.1, 2.2, 2.3])
    log = RangeLog(times, np.array([0, 1, 2, 0, 1, 1, 0, 1, 2]), np.ones(9))
    assert coverage(np.array([-0.5, 1.5]), log) == 0.5


def test_availability_counts_seconds_with_any_range_and_a_truth():
    log = RangeLog(np.array([-0.9, 1.1, 1.2, 2.1, 7.0]), np.zeros(5, int), np.ones(5))
    assert availability(np.array([-0.5, 1.5, 4.0]), log) == 0.5
    assert availability(np.array([1.5]), log, Track(np.array([1.0, 2.0]), np.zeros((2, 3)))) == 1


@pytest.mark.parametrize("name", ["ghent_iiot19", "hanyang_nlos_a1"])
def test_figures_are_those_of_the_recordings_own_scorer(shared_data, name, tmp_path):
    folder = shared_data / name
    log = read_ranges(folder / "ranges.csv", read_anchors(folder / "anchors.csv"))
    random = np.random.default_rng(0)
    times = np.sort(random.uniform(-1, log.times[-1] + 1, 400))
    roots = random.normal(0, 10, (400, 3, 3))
    track = Track(times, random.normal(size=(400, 3)), roots @ roots.transpose(0, 2, 1))
    write_track(tmp_path / "track.csv", track)
    scorer = runpy.run_path(str(shared_data.parent / "score.py"))
    expected = scorer["score"](folder, np.column_stack([times, track.positions]))
    expected |= scorer["honesty"](folder, tmp_path / "track.csv")
    truth = read_track(folder / "truth.csv")
    errors = track_errors(track, truth)
    figures = errors.summary() | {
        "coverage": coverage(errors.times, log),
        "availability": availability(times, log, truth),
        "in_ellipse": errors.in_ellipse,
        "claimed": errors.claimed,
    }
    assert figures == pytest.approx(expected, abs=6e-4)
