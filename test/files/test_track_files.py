from dataclasses import replace

import numpy as np
import pytest

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.records import Track
from fsmdm_ros.files.odometry import read_odometry
from fsmdm_ros.files.tracks import read_track, write_track

COVARIANCE = np.array([[1, 2, 3], [2, 4, 5], [3, 5, 6]]) * 1e-4
TRACK = Track(
    1706702400.000001 + np.arange(3.0),
    np.array([[500000.125, 5400000.25, -1.5]]) + np.eye(3),
    np.tile(COVARIANCE, (3, 1, 1)),
)


@pytest.mark.parametrize("name", ["track.csv", "track.tum"])
def test_epoch_times_and_utm_positions_survive(tmp_path, name):
    write_track(tmp_path / name, TRACK)
    again = read_track(tmp_path / name)
    np.testing.assert_array_equal(again.times, TRACK.times)
    np.testing.assert_array_equal(again.positions, TRACK.positions)


def test_csv_carries_the_covariance(tmp_path):
    write_track(tmp_path / "track.csv", TRACK)
    columns = np.genfromtxt(tmp_path / "track.csv", delimiter=",", names=True)
    assert columns.dtype.names[:4] == ("time", "x", "y", "z")
    assert (columns["cov_xz"][0], columns["cov_yy"][0]) == pytest.approx((3e-4, 4e-4))


def test_tum_is_eight_numbers_between_single_spaces_with_a_unit_quaternion(tmp_path):
    write_track(tmp_path / "track.tum", TRACK)
    rows = [line.split(" ") for line in (tmp_path / "track.tum").read_text().splitlines()]
    np.testing.assert_array_equal(np.array(rows, float)[:, 4:], [[0, 0, 0, 1]] * 3)


@pytest.mark.parametrize(
    "text",
    [
        "# t tx ty tz qx qy qz qw\n2 4 5 6 0 0 0 1\n1.5 nan nan nan 0 0 0 1\n1\t1 2 3 0 0 0 1",
        "Z,Y,X,Timestamp [ms]\n6,5,4,2000\n,,,1500\n3,2,1,1000\n",
    ],
)
def test_truth_is_sorted_and_its_dropouts_are_skipped(tmp_path, caplog, text):
    (tmp_path / "truth.txt").write_text(text)
    truth = read_track(tmp_path / "truth.txt")
    assert (truth.times.tolist(), truth.positions.tolist()) == ([1, 2], [[1, 2, 3], [4, 5, 6]])
    assert "skipped 1 rows" in caplog.text


@pytest.mark.parametrize("text", ["time,x,y\n0,1,2\n", "time,x,y,z\n0,1,2,\n", "0 1 2 0 0 0 0 1\n"])
def test_a_truth_in_the_plane_is_at_the_tags_height(tmp_path, text):
    (tmp_path / "truth").write_text(text)
    truth = read_track(tmp_path / "truth", height=0.4)
    assert truth.positions.tolist() == [[1, 2, 0.4]] and not truth.planar


def test_a_cut_line_does_not_cost_the_truth(tmp_path, caplog):
    (tmp_path / "truth").write_text("0 1 2 3 0 0 0 1\n1 1 2 3 0 0 0 1\n2 1 2")
    assert read_track(tmp_path / "truth").times.tolist() == [0, 1]
    assert "1 bad line, line 3" in caplog.text


@pytest.mark.parametrize("name", ["track.csv", "track.tum"])
def test_a_track_with_yaws_reads_back_as_odometry_that_is_unwrapped(tmp_path, name):
    write_track(tmp_path / name, replace(TRACK, yaws=np.array([2.0, 3.0, 4.0 - 2 * np.pi])))
    odometry = read_odometry(tmp_path / name)
    np.testing.assert_array_equal(odometry.times, TRACK.times)
    np.testing.assert_allclose(odometry.poses, np.c_[TRACK.positions[:, :2], [2, 3, 4]], 0, 1e-6)


def test_a_yaw_in_degrees_is_converted_if_stated_and_refused_if_evident(tmp_path):
    rows = "".join(f"{step / 10},0,0,{3 * step}\n" for step in range(30))
    (tmp_path / "odom.csv").write_text("time,x,y,Yaw (deg)\n" + rows)
    assert read_odometry(tmp_path / "odom.csv").poses[-1, 2] == pytest.approx(np.radians(87))
    (tmp_path / "odom.csv").write_text("time,x,y,yaw\n" + rows)
    with pytest.raises(InputError, match="too fast for radians"):
        read_odometry(tmp_path / "odom.csv")
