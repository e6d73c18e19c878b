"""`robust` on one seeded draw of each simulated site, and what it says about them."""

import functools
import re

import pytest

from benchmarks.accuracy.sites import SITES
from fsmdm_ros.core.offline.logs import track_log
from fsmdm_ros.core.scoring import track_errors

# One draw each guards against regressions. The benchmark counts how many draws are right.
SEARCHED_THROUGHOUT = "swapped_ids", "tunnel_nearly_one_wall_biased"  # which is slow
ROUGH = "wifi_default_noise"


@functools.cache
def located(name, smooth=False):
    case = SITES[name].draw(0)
    if name in SEARCHED_THROUGHOUT:
        case = case.first(len(case.log.times) // 3)
    return case, track_log(case.anchors, case.log, case.settings, smooth=smooth)


@pytest.mark.parametrize("name", [name for name in SITES if name != ROUGH])
def test_the_result_is_right(name):
    case, result = located(name)
    assert SITES[name].failures(case, result.track, result.withheld) == []


def test_noise_ten_times_the_default_is_learned_within_half_a_minute():
    case, result = located(ROUGH)
    errors = track_errors(result.track, case.truth)
    assert errors.summary()["rmse"] < SITES[ROUGH].rmse
    assert (errors.normalised(2)[errors.times > 30] < 13.8).mean() > 0.97


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("esp32_three_anchors", "uncalibrated.*fsmdm calibrate"),
        ("scale_error", r"scale of 1\.0[45]"),
        ("stuck_one_of_four", r"anchor \d got stuck"),
        ("tunnel_nearly_one_wall_biased", "give bounds"),
        ("swapped_ids", "ids may be swapped"),
        (ROUGH, "set range_noise to 1$"),
    ],
)
def test_the_cause_is_named_with_its_cure(name, words):
    [note] = located(name)[1].notes
    assert re.search(words, note)


@pytest.mark.parametrize(
    "name", ["held_between_updates", "quantised_dm_park_and_go", "polled_1_a_second", "forklift"]
)
def test_a_sound_site_gets_no_warning(name):
    assert located(name)[1].notes == []


def test_what_was_learned_is_what_the_radios_do():
    learned = located("esp32_three_anchors")[1].learned
    assert 0.5 < float(learned["range offset (m)"]) < 0.75
    assert float(learned["range scale"]) == pytest.approx(1, abs=0.01)
    assert float(learned["range noise (m)"]) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize(
    ("name", "gain"), [("esp32_three_anchors_parked", 1.1), ("held_between_updates", 0.7)]
)
def test_smoothing_averages_noise_away_and_not_biases(name, gain):
    case, causal = located(name)
    before, after = (track_errors(r.track, case.truth) for r in (causal, located(name, True)[1]))
    assert after.summary()["rmse"] < gain * before.summary()["rmse"]
    assert after.in_ellipse > 0.9
