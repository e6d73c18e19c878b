"""Each site's fault is really in its data, and its judge tells a right result from a wrong one."""

from collections import Counter

import numpy as np
import pytest

from benchmarks.accuracy.sites import FREEZE, SITES
from fsmdm_ros.core.records import Track
from fsmdm_ros.core.scoring import positions_at


def sight_lines(case):
    return case.anchors.positions[case.log.anchors] - positions_at(case.truth, case.log.times)


def errors(case):
    return case.log.ranges - np.linalg.norm(sight_lines(case), axis=1)


def by_anchor(case, values):
    return [values[case.log.anchors == n] for n in range(len(case.anchors.ids))]


def velocities(case):
    return np.gradient(case.truth.positions, case.truth.times, axis=0)


def result(case, off=0.0, sigma=0.1, kept=slice(None)):
    times = case.truth.times[kept]
    covariances = np.tile(sigma**2 * np.eye(3), (len(times), 1, 1))
    return Track(times, case.truth.positions[kept] + [off, 0, 0], covariances)


@pytest.mark.parametrize("name", SITES)
def test_a_seed_repeats_and_another_is_a_variant(name):
    case, again, other = (SITES[name].draw(seed) for seed in (0, 0, 1))
    np.testing.assert_array_equal(case.log.ranges, again.log.ranges)
    assert np.all(np.diff(case.log.times) >= 0)
    assert not np.allclose(case.anchors.positions[:2], other.anchors.positions[:2])
    assert not np.allclose(case.truth.positions[0], other.truth.positions[0])
    if case.settings.height is not None:
        np.testing.assert_allclose(case.truth.positions[:, 2], case.settings.height)
    if case.settings.bounds:
        low, high = np.reshape(case.settings.bounds, (2, 2))
        assert np.all((low < case.truth.positions[:, :2]) & (case.truth.positions[:, :2] < high))


def test_uncalibrated_radios_read_long():
    for name, longest in ("esp32_three_anchors_parked", 0.75), ("esp32_own_offsets", 1.5):
        case = SITES[name].draw(0)
        for each in by_anchor(case, errors(case)):
            assert 0.49 < each.mean() < longest + 0.01
            assert each.std() == pytest.approx(0.05, rel=0.15)
    case = SITES["scale_error"].draw(0)
    assert np.mean(case.log.ranges / (case.log.ranges - errors(case))) == pytest.approx(1.05, 1e-3)
    assert errors(SITES["wifi_default_noise"].draw(0)).std() == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(
    ("name", "shares"),
    [
        ("held_between_updates", [0.95] * 4),
        ("stuck_one_of_four", [0, 0, 0, 0.75]),
        ("stuck_all", [1 / 3] * 4),
    ],
)
def test_ranges_repeat(name, shares):
    case = SITES[name].draw(0)
    repeated = [np.mean(np.diff(each) == 0) for each in by_anchor(case, case.log.ranges)]
    assert sorted(repeated) == pytest.approx(shares, abs=0.02)


def test_coarse_steps_repeat_while_the_tag_is_parked():
    case = SITES["quantised_dm_park_and_go"].draw(0)
    np.testing.assert_allclose(case.log.ranges, case.log.ranges.round(1))
    assert not velocities(case)[case.truth.times < 39].round(9).any()
    assert np.abs(errors(case)).max() < 0.1


def test_the_faulty_anchor_changes_with_the_seed():
    def wrong(name, seed):
        case = SITES[name].draw(seed)
        return tuple(n for n, each in enumerate(by_anchor(case, errors(case))) if each.std() > 0.5)

    assert {wrong("swapped_ids", seed) for seed in range(8)} == {(0, 1), (2, 3)}
    for name in "one_anchor_garbage", "stuck_one_of_four":
        culprits = {wrong(name, seed) for seed in range(8)}
        assert len(culprits) > 2 and {len(each) for each in culprits} == {1}


def test_anchors_are_slow_or_out_of_reach():
    assert set(np.diff(SITES["polled_every_2_seconds"].draw(0).log.times)) == {2}
    assert len(SITES["polled_3d_with_losses"].draw(0).log.times) == pytest.approx(324, abs=15)
    assert sorted(np.bincount(SITES["four_anchors_one_drops"].draw(0).log.anchors))[:2] == [
        400,
        600,
    ]
    rounds = np.floor(10 * SITES["corridor_two_or_three"].draw(0).log.times + 0.01)
    assert set(np.unique(rounds, return_counts=True)[1]) == {2, 3}


def test_the_body_lengthens_only_the_ranges_behind():
    case = SITES["body_shadow_six"].draw(0)
    heading = velocities(case)[np.searchsorted(case.truth.times, case.log.times)]
    behind = np.sum(heading * sight_lines(case), axis=1) < 0
    assert errors(case)[behind].mean() > 0.6 and abs(errors(case)[~behind].mean()) < 0.01


def test_a_floor_lengthens_only_the_ranges_through_it():
    case = SITES["two_floors"].draw(0)
    upstairs = positions_at(case.truth, case.log.times)[:, 2] > 3.1
    through = upstairs != (case.log.anchors >= 6)
    assert 0.2 < upstairs.mean() < 0.8
    assert np.median(errors(case)[through]) > 0.3 and abs(np.median(errors(case)[~through])) < 0.01


@pytest.mark.parametrize("name", ["forklift", "room_handover"])
def test_some_paths_are_blocked(name):
    assert 0.2 < np.mean(errors(SITES[name].draw(0)) > 0.2) < 0.6


def test_vehicles_reach_their_speeds():
    forklift = np.linalg.norm(velocities(SITES["forklift"].draw(0)), axis=1)
    assert (forklift.min(), forklift.max()) == pytest.approx((0, 3))
    assert np.linalg.norm(velocities(SITES["fast_drone"].draw(0)), axis=1).mean() > 10


def test_a_result_fails_for_its_error_its_gaps_or_its_confidence():
    site = SITES["two_anchors"]
    case = site.draw(0)

    def failures(**flaws):
        return " ".join(site.failures(case, result(case, **flaws), Counter()))

    assert failures(off=0.05) == ""
    assert "RMSE is 2.000" in failures(off=2, sigma=1) and "sure" not in failures(off=2, sigma=1)
    assert "100.0% of the fixes are sure and wrong" in failures(off=2)
    assert failures(kept=slice(0)) == "availability is 0.00, under 0.95"


def test_withholding_is_right_only_where_the_site_calls_for_it():
    frozen, swapped = SITES["stuck_all"], SITES["swapped_ids"]
    case = frozen.draw(0)
    thawed = (case.truth.times < FREEZE[0]) | (case.truth.times >= FREEZE[1])
    assert frozen.failures(case, result(case, kept=thawed), Counter({"ranges repeat": 200})) == []
    assert len(frozen.failures(case, result(case), Counter())) == 2
    case = swapped.draw(0)
    assert swapped.failures(case, result(case, kept=slice(0)), Counter({"ambiguous": 600})) == []
    assert swapped.failures(case, result(case, off=5, sigma=5), Counter())
