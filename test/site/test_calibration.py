from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy.sites import SITES
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.records import Anchors, RangeLog, Track
from fsmdm_ros.core.scoring import positions_at
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.files.anchors import read_anchors
from fsmdm_ros.files.ranges import read_ranges
from fsmdm_ros.files.tracks import read_track
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.stream import SceneSettings, Simulation, to_recording
from fsmdm_ros.site.calibration import calibrate
from fsmdm_ros.site.faults import find_swaps, with_swap
from fsmdm_ros.site.places import Places

LAYOUT = np.array([[0, 0, 3], [14, 0, 3], [14, 9, 3], [0, 9, 3], [7, 0, 0.4], [7, 9, 0.4]])
OFFSETS = np.array([0.3, 0.05, 0.2, -0.1, 0.15, 0.0])
FILED = Anchors.uncalibrated(tuple("ABCDEF"), LAYOUT)
FLOOR = EstimatorSettings(height=1.0)


def walk(layout=LAYOUT, scales=1.0, speed=1.0, offsets=OFFSETS):
    radios = Anchors(FILED.ids, layout, offsets, np.ones(6) * scales)
    scene = SceneSettings(tag_speed=speed, rate=5)
    radio = RadioSettings(gaussian_noise=0.05, outlier_probability=0.15)
    return to_recording(Simulation(scene, radio, anchors=radios, height=1.0).run(50))


@pytest.mark.parametrize("with_truth", [True, False])
def test_offsets_are_found_and_nothing_else_is_claimed(with_truth):
    log, truth = walk()
    result = calibrate(FILED, log, FLOOR, truth if with_truth else None)
    assert result.anchors.offsets == pytest.approx(OFFSETS, abs=0.03)
    assert (np.abs(result.anchors.offsets - OFFSETS) < 4 * result.sigmas).all()
    assert (result.anchors.scales == 1).all()
    assert np.array_equal(result.anchors.positions, LAYOUT)


@pytest.mark.parametrize("scales", [1.03, np.array([1, 1.04, 1, 0.97, 1, 1])])
def test_a_real_scale_is_found(scales):
    log, truth = walk(scales=scales)
    found = calibrate(FILED, log, FLOOR, truth).anchors
    assert found.scales == pytest.approx(scales, abs=0.006)
    assert found.offsets == pytest.approx(OFFSETS, abs=0.05)


def test_one_known_point_gives_offsets_only():
    log, truth = walk(speed=0)
    result = calibrate(FILED, log, FLOOR, truth)
    assert result.places == 1
    assert result.anchors.offsets == pytest.approx(OFFSETS, abs=0.05)
    assert (result.anchors.scales == 1).all()


def test_a_standing_tag_with_no_truth_is_not_observable():
    with pytest.raises(InputError, match="not observable"):
        calibrate(FILED, walk(speed=0)[0], FLOOR)


@pytest.mark.parametrize("with_truth", [True, False])
def test_a_moved_anchor_is_found_where_it_now_is(with_truth):
    layout = LAYOUT.copy()
    layout[4, 0] += 0.8
    log, truth = walk(layout)
    result = calibrate(FILED, log, FLOOR, truth if with_truth else None)
    assert (result.moved, result.swapped) == ([4], [])
    assert result.anchors.positions == pytest.approx(layout, abs=0.15)


def test_a_swap_and_a_move_are_told_apart():
    layout = LAYOUT[[0, 2, 1, 3, 4, 5]]
    layout[4, 0] += 0.8
    log, truth = walk(layout)
    result = calibrate(FILED, log, FLOOR, truth)
    assert (result.moved, result.swapped) == ([4], [(1, 2)])
    assert result.anchors.positions == pytest.approx(layout, abs=0.15)


def test_a_symmetric_layout_gets_both_readings_until_a_truth_decides():
    layout = with_swap(LAYOUT, (2, 3))
    log, truth = walk(layout)
    result = calibrate(FILED, log, FLOOR)
    assert (result.swapped, result.undecided) == ([], [(0, 1), (2, 3)])
    assert np.array_equal(result.anchors.positions, LAYOUT)
    assert result.anchors.offsets == pytest.approx(OFFSETS, abs=0.03)
    assert "Either A and B, or C and D" in result.notes[0]
    assert "(0.00, 0.00, 3.00): if the shortest range is from B, then A and B" in result.notes[1]

    result = calibrate(FILED, log, FLOOR, truth)
    assert (result.swapped, result.undecided) == ([(2, 3)], [])


@pytest.mark.parametrize(("skew", "readings"), [(0.02, {(0, 1), (2, 3)}), (2.0, {(2, 3)})])
def test_a_swap_is_found_from_guesses_of_which_half_are_mirror_images(skew, readings):
    rng, filed = np.random.default_rng(0), LAYOUT.copy()
    filed[0, 0] += skew
    tags = rng.uniform([1, 1, 1], [13, 8, 1], (40, 3))
    ranges = np.linalg.norm(tags[:, None] - with_swap(filed, (2, 3)), axis=-1)
    tags[::2, 0] = 14 - tags[::2, 0]
    places = Places(tags, rng.normal(ranges, 0.03), np.array([1.0, 1, 0]))
    assert set(find_swaps(places, filed, 0.1)) == readings


def test_two_real_swaps_are_not_taken_for_two_readings_of_one():
    log, truth = walk(LAYOUT[[1, 0, 3, 2, 4, 5]])
    result = calibrate(FILED, log, FLOOR, truth)
    assert (sorted(result.swapped), result.undecided) == ([(0, 1), (2, 3)], [])


@pytest.mark.parametrize("name", ["two_anchors", "three_anchors_3d", "tunnel_one_wall"])
def test_the_smallest_sites_are_calibrated_with_a_truth(name):
    case = SITES[name].draw(0)
    offsets = np.linspace(0.2, 0.6, len(case.anchors.ids))
    log = replace(case.log, ranges=case.log.ranges + offsets[case.log.anchors])
    result = calibrate(case.anchors, log, case.settings, case.truth)
    assert result.anchors.offsets == pytest.approx(offsets, abs=0.02)


def test_with_no_anchor_to_spare_it_asks_for_a_truth():
    case = SITES["two_anchors"].draw(0)
    with pytest.raises(InputError, match="give --truth or --points"):
        calibrate(case.anchors, case.log, case.settings)


def test_a_blocked_path_is_neither_an_offset_nor_a_move():
    log, truth = walk()
    x, y, _ = positions_at(truth, log.times).T
    excess = (log.anchors == 1) * np.maximum(1 + 2 * np.sin(x) * np.cos(y), 0)
    result = calibrate(FILED, replace(log, ranges=log.ranges + excess), FLOOR, truth)
    assert not result.moved
    assert result.anchors.offsets[1] == pytest.approx(OFFSETS[1], abs=0.2)
    assert any("No offset fits B" in note for note in result.notes)


def test_one_large_steady_offset_is_not_shrunk():
    offsets = np.array([0, 0, 0, 1.5, 0, 0])
    log, truth = walk(offsets=offsets)
    result = calibrate(FILED, log, FLOOR, truth)
    assert result.anchors.offsets == pytest.approx(offsets, abs=0.02)
    assert any("offset of D is unlike" in note for note in result.notes)


def test_a_lagging_truth_is_allowed_for():
    log, truth = walk()
    result = calibrate(FILED, log, FLOOR, Track(truth.times + 0.4, truth.positions))
    assert "0.40 s later" in result.notes[0]
    assert result.anchors.offsets == pytest.approx(OFFSETS, abs=0.02)


def test_an_unheard_anchor_keeps_its_calibration():
    log, truth = walk()
    kept = log.anchors != 5
    log = RangeLog(log.times[kept], log.anchors[kept], log.ranges[kept])
    result = calibrate(replace(FILED, offsets=np.full(6, 0.7)), log, FLOOR, truth)
    assert result.anchors.offsets == pytest.approx([*OFFSETS[:5], 0.7], abs=0.02)
    assert np.isnan(result.sigmas[5])


def test_truth_on_another_clock_or_in_another_frame_is_refused():
    log, truth = walk()
    with pytest.raises(InputError, match="one clock"):
        calibrate(FILED, log, FLOOR, Track(truth.times + 1e6, truth.positions))
    with pytest.raises(InputError, match="one frame"):
        calibrate(FILED, log, FLOOR, Track(truth.times, truth.positions[:, [1, 0, 2]]))


def test_wifi_detours_are_not_taken_for_moved_anchors(shared_data):
    folder = shared_data / "intel_ftm_office6"
    anchors = read_anchors(folder / "anchors.csv")
    log, truth = read_ranges(folder / "ranges.csv", anchors), read_track(folder / "truth.csv")
    late = truth.times > 445
    truth = Track(truth.times[late], truth.positions[late])
    result = calibrate(anchors, log, EstimatorSettings(height=1.4, range_noise=2), truth)
    assert (result.moved, result.swapped) == ([], [])
    assert np.ptp(result.anchors.offsets) < 1
