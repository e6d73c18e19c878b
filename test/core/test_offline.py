import dataclasses

import numpy as np
import pytest

from fsmdm_ros.core.offline.logs import track_log
from fsmdm_ros.core.records import RangeLog
from fsmdm_ros.core.scoring import availability, track_errors
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.files.anchors import read_anchors
from fsmdm_ros.files.ranges import read_ranges
from fsmdm_ros.files.tracks import read_track
from fsmdm_ros.sim.stream import SceneSettings, Simulation, to_recording

DEFAULTS = EstimatorSettings()


@pytest.fixture(scope="module")
def recording():
    simulation = Simulation()
    return simulation.anchors, *to_recording(simulation.run(15))


def rmse(result, truth):
    return track_errors(result.track, truth).summary()["rmse_3d"]


def rows(log, which):
    return RangeLog(log.times[which], log.anchors[which], log.ranges[which])


def test_it_is_causal(recording):
    anchors, log, _ = recording
    whole = track_log(anchors, log, DEFAULTS).track
    half = track_log(anchors, rows(log, log.times < 7), DEFAULTS).track
    assert len(half.times) == 70
    assert (half.positions == whole.positions[:70]).all()


@pytest.mark.parametrize("height", [None, 2.0])
def test_smoothing_helps(height):
    simulation, settings = Simulation(height=height), EstimatorSettings(height=height)
    log, truth = to_recording(simulation.run(15))
    causal, smooth = (track_log(simulation.anchors, log, settings, smooth=s) for s in (False, True))
    assert (smooth.track.times == causal.track.times).all()
    assert rmse(smooth, truth) < 0.75 * rmse(causal, truth)


def test_a_repeated_row_is_used_once(recording):
    anchors, log, _ = recording
    twice = rows(log, np.repeat(np.arange(len(log.times)), 2))
    result = track_log(anchors, twice, DEFAULTS)
    assert (result.track.positions == track_log(anchors, log, DEFAULTS).track.positions).all()


def test_calibration_is_applied(recording):
    anchors, log, _ = recording
    offsets, scales = np.linspace(-0.5, 2, 21), np.linspace(0.9, 1.1, 21)
    raw = dataclasses.replace(log, ranges=log.ranges * scales[log.anchors] + offsets[log.anchors])
    calibrated = dataclasses.replace(anchors, offsets=offsets, scales=scales)
    keep = raw.ranges > 0
    expected = track_log(anchors, rows(log, keep), DEFAULTS).track.positions
    assert track_log(calibrated, raw, DEFAULTS).track.positions == pytest.approx(expected, abs=1e-6)


def test_ranges_within_a_burst_count_at_their_own_stamps():
    simulation = Simulation(SceneSettings(tag_speed=10, size=200))
    times = (np.arange(100)[:, None] / 10 + np.linspace(0, 0.038, 21)).ravel()
    epochs = [simulation.sample(time) for time in times]
    log, truth = to_recording(epochs)
    log = rows(log, log.anchors == np.repeat(np.arange(len(times)) % 21, 21))
    assert rmse(track_log(simulation.anchors, log, DEFAULTS), truth) < 0.1


def test_the_paper_profile_starts_cold_at_every_fix(recording):
    anchors, log, truth = recording
    result = track_log(
        anchors, rows(log, log.times < 0.25), EstimatorSettings(profile="paper"), smooth=True
    )
    assert result.notes == ["the track is not smoothed: that takes the robust profile"]
    assert len(result.track.times) == 3
    assert result.rounds >= 1000
    assert rmse(result, truth) < 0.5


@pytest.mark.parametrize(
    ("name", "options", "best_peer"),
    [
        ("ghent_iiot19", {"height": 1.5}, 0.201),
        ("intel_ftm_office6", {"height": 1.4, "range_noise": 2}, 5.671),
        ("hanyang_nlos_a1", {"height": 1}, 0.735),
        ("plaza2", {"height": 0, "range_noise": 0.5}, 0.755),
        ("isas_walk1", {}, 0.134),
    ],
)
def test_real_recordings(shared_data, name, options, best_peer):
    """The longer ones are left to the benchmark."""
    anchors, log, truth = recorded(shared_data / name)
    result = track_log(anchors, log, EstimatorSettings(**options))
    errors = track_errors(result.track, truth)
    assert errors.summary()["rmse"] < 1.05 * best_peer
    assert availability(errors.times, log, truth) >= 0.9
    assert errors.in_ellipse > 0.8 and errors.claimed < 3


def test_anchors_within_centimetres_of_a_line_give_no_fix(shared_data):
    anchors, log, _ = recorded(shared_data / "inha_drone5")
    result = track_log(anchors, log, EstimatorSettings(side="above"))
    assert not len(result.track.times)
    assert ["a whole circle fits" in note for note in result.notes] == [True]


def recorded(folder):
    anchors = read_anchors(folder / "anchors.csv")
    return anchors, read_ranges(folder / "ranges.csv", anchors), read_track(folder / "truth.csv")
