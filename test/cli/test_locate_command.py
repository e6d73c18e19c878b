import fcntl
import gzip
import io
import logging
import os
import pty
import re
import struct
import subprocess
import sys
import termios
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np
import printed
import pytest
from rosbags.highlevel import AnyReader

from fsmdm_ros.cli.main import main
from fsmdm_ros.core.records import Anchors, Track
from fsmdm_ros.core.scoring import track_errors
from fsmdm_ros.files.anchors import write_anchors
from fsmdm_ros.files.tables import write_table
from fsmdm_ros.files.tracks import read_track, write_track

ANCHORS = {"7": (0, 0, 0), "007": (9, 0, 3), "0x1151": (9, 7, 0), "DW-1A2B": (0, 7, 3)}
ANCHORS |= {"E": (4, -1, 5), "F": (4, 8, 5)}
TIMES = np.arange(40) / 10
TRUTH = Track(TIMES, np.outer(TIMES, [0.5, 0.25, 0]) + np.array([3, 2, 1]))
LOCATE = ["locate", "ranges.csv", "--anchors", "anchors.csv"]


def write_ranges(names=tuple(ANCHORS), factor=1.0, steps=slice(None)):
    noise = np.random.default_rng(0)
    rows = [
        (time, name, factor * (np.linalg.norm(at - ANCHORS[name]) + noise.normal(0, 0.03)))
        for time, at in zip(TIMES[steps], TRUTH.positions[steps], strict=True)
        for name in names
    ]
    write_table("ranges.csv", ["time", "anchor", "range"], rows)


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    positions = np.array(list(ANCHORS.values()), float)
    write_anchors("anchors.csv", Anchors.uncalibrated(tuple(ANCHORS), positions))
    write_track("truth.csv", TRUTH)
    write_ranges()


def rmse(path, truth=TRUTH):
    return track_errors(read_track(path), truth).summary()["rmse"]


def test_the_printed_error_is_the_written_tracks(capsys):
    assert main([*LOCATE, "--truth", "truth.csv", "-o", "track.csv"]) == 0
    printed = float(re.search(r"RMSE ([\d.]+) m", capsys.readouterr().out)[1])
    assert printed == pytest.approx(rmse("track.csv"), abs=6e-4)
    assert printed < 0.08
    assert len(read_track("track.csv").times) >= 38


def test_the_summary_leads_with_availability_and_gives_the_share_withheld(capsys):
    with Path("ranges.csv").open("a") as file:  # four later seconds, each with a lone range
        file.writelines(f"{time},E,5\n" for time in (1000, 2000, 3000, 4000))
    assert main(LOCATE) == 0
    lines = capsys.readouterr().out.splitlines()
    given = int(lines[1].split()[0])
    assert lines[0].startswith("availability 0.500")
    assert lines[2].startswith(f"withheld {1 - given / 44:.1%} of the fixes: ")


def test_a_value_may_start_with_a_minus():
    assert main([*LOCATE, "--bounds", "-5,-5,9,9", "--height", "-1e-1", "-o", "track.csv"]) == 0
    assert set(read_track("track.csv").positions[:, 2]) == {-0.1}


@pytest.mark.parametrize("bounds", ["[0, 0, 5]", "5,0,0,5", "[0, 0, five, 5]", "[[0, 0], [5, 5]]"])
def test_bad_bounds_in_a_config_get_one_line(bounds, capsys):
    Path("robot.yaml").write_text(f"bounds: {bounds}")
    assert main([*LOCATE, "--config", "robot.yaml"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "bounds is" in line and ": give " in line


def test_smoothing_helps_and_the_report_is_written(tmp_path):
    assert main([*LOCATE, "-o", "causal.tum"]) == 0
    assert main([*LOCATE, "-o", "smooth.tum", "--smooth", "--report", "run.html"]) == 0
    assert rmse("smooth.tum") < rmse("causal.tum")
    assert "DW-1A2B" in (tmp_path / "run.html").read_text(encoding="utf-8")


def test_the_robots_config_serves_and_flags_override_it(tmp_path):
    write_ranges(factor=1000)
    anchors = "".join(f"  {name}: {list(position)}\n" for name, position in ANCHORS.items())
    config = f"anchors:\n{anchors}range_unit: mm\nheight: 2\nframe: hall\n"
    (tmp_path / "robot.yaml").write_text(config)
    assert (
        main(["locate", "ranges.csv", "--config", "robot.yaml", "--height", "1", "-o", "t.csv"])
        == 0
    )
    assert set(read_track("t.csv").positions[:, 2]) == {1}
    assert rmse("t.csv") < 0.08


@pytest.mark.parametrize(
    ("log", "flags", "message"),
    [
        ({}, ["--anchors", "absent.csv"], "cannot read absent.csv"),
        ({}, ["--anchors", "truth.csv"], "truth.csv, line 1 has no anchor column"),
        ({}, ["--range-noise", "0"], "--range-noise is '0'"),
        ({}, ["--truth", "truth.csv", "-o", "truth.csv"], "also an input"),
        ({}, ["--report", "./track.csv"], "its own name"),
        ({}, ["--report", "run.pdf", "--anchors", "absent.csv"], "end it in .html"),
        ({}, ["-o", "track.xlsx", "--anchors", "absent.csv"], "end it in .csv"),
        ({}, ["--odom-topic", "/odom"], "ranges.csv is no bag"),
        ({}, ["--anchors", "-", "--truth", "-"], "two inputs are -"),
        ({"names": ("7", "007")}, [], "ranges to 2 of the anchors: too few"),
        ({"factor": 1000, "steps": slice(3)}, [], "give --range-unit mm"),
        ({"factor": 1 / 0.3048, "steps": slice(9)}, [], "give --range-unit ft"),
    ],
)
def test_failure_is_one_line_and_leaves_no_track(tmp_path, capsys, log, flags, message):
    write_ranges(**log)
    assert main([*LOCATE, "-o", "track.csv", *flags]) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "track.csv").exists()


@pytest.mark.parametrize("log", [{"factor": 1000, "steps": slice(3)}, {"names": ("DW-1A2B",)}])
def test_with_no_track_the_report_shows_what_was_heard_whatever_the_logs_name(log, monkeypatch):
    # pytest-xdist cannot carry a log record with this name.
    monkeypatch.setattr(logging.getLogger("fsmdm_ros"), "propagate", False)
    write_ranges(**log)
    name = Path("ranges.csv").rename(os.fsdecode(b"K\xfcche.csv"))
    with redirect_stderr(io.StringIO()) as errors:
        assert main(["locate", str(name), "--anchors", "anchors.csv", "--report", "run.html"]) == 2
    page = Path("run.html").read_text(encoding="utf-8")
    assert errors.getvalue().split(": ")[-1].strip() in page
    assert "What was heard" in page and "<td>DW-1A2B</td>" in page


def test_a_truth_in_the_plane_is_at_the_height_or_scored_in_the_plane(capsys):
    write_table("plan.csv", ["time", "x", "y"], np.column_stack([TIMES, TRUTH.positions[:, :2]]))
    assert main([*LOCATE, "--truth", "plan.csv", "--height", "1"]) == 0
    assert float(re.search(r"3D error: RMSE (\S+)", capsys.readouterr().out)[1]) < 0.08
    assert main([*LOCATE, "--truth", "plan.csv"]) == 0
    assert "3D error" not in capsys.readouterr().out


def test_it_is_a_filter(capsys, monkeypatch):
    packed = gzip.compress(Path("ranges.csv").read_bytes())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(packed)))
    assert main(["locate", "-", "--anchors", "anchors.csv", "-o", "-"]) == 0
    streams = capsys.readouterr()
    Path("track.csv").write_text(streams.out)
    assert rmse("track.csv") < 0.08
    assert streams.err.startswith("availability 1.000")
    assert not Path("-").exists()


def test_a_devices_log_that_prints_its_anchors_needs_no_file_and_can_be_put_on_the_globe():
    Path("shell.txt").write_text(f"{printed.les()}\n" * 20)
    assert (
        main(["locate", "shell.txt", "--rate", "5", "--origin", "-33,151,40", "-o", "t.csv"]) == 0
    )
    last = np.genfromtxt("t.csv", delimiter=",", names=True)[-1]
    assert [last[name] for name in "xyz"] == pytest.approx(printed.TAG, abs=0.05)
    assert (last["time"], last["alt"]) == pytest.approx((3.8, 40 + last["z"]))
    assert (last["lat"], last["lon"]) == pytest.approx((-32.999982, 151.000016), abs=1e-6)


def test_odometry_gives_the_robots_yaw_and_carries_the_track_on_one_anchor():
    driven = np.column_stack([TIMES, np.outer(TIMES, [np.hypot(0.5, 0.25), 0, 0])])
    write_table("odom.csv", ["time", "x", "y", "yaw"], driven)
    lines = Path("ranges.csv").read_text().splitlines(keepends=True)
    Path("ranges.csv").write_text("".join(lines[:181] + lines[181::6]))
    flags = "--height 1 --odometry odom.csv --tag-positions 0.2,0,1 -o track.csv"
    assert main([*LOCATE, *flags.split()]) == 0
    last = np.genfromtxt("track.csv", delimiter=",", names=True)[-1]
    assert (last["time"], last["x"], last["y"]) == pytest.approx((3.9, 4.95, 2.975), abs=0.1)
    assert last["yaw"] == pytest.approx(np.arctan2(0.25, 0.5), abs=0.1)


def test_truth_on_another_clock_is_refused(capsys):
    write_track("truth.csv", Track(TIMES + 1e9, TRUTH.positions))
    assert main([*LOCATE, "--truth", "truth.csv"]) == 2
    assert "put both on one clock" in capsys.readouterr().err


def test_it_imports_no_ros_and_draws_a_bar_only_on_a_terminal():
    code = (
        "import sys; from fsmdm_ros.cli.main import main; status = main(); "
        "assert not {'rclpy', 'rosbags', 'matplotlib'} & set(sys.modules); sys.exit(status)"
    )
    command = [sys.executable, "-c", code, *LOCATE]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    subprocess.run(command, stderr=terminal, check=True)
    os.close(terminal)
    assert b"0/240" in os.read(screen, 4096)
    os.close(screen)


def test_the_real_ros1_bag_yields_a_track_that_agrees_with_its_vicon(shared_data):
    bag = shared_data / "rosbag1_ntu" / "excerpt.bag"
    places, vicon = {}, []
    with AnyReader([bag]) as reader:
        for connection, _, data in reader.messages():
            message = reader.deserialize(data, connection.msgtype)
            if connection.topic == "/uwb_endorange_info":
                at = message.responder_location
                places[str(message.responder_id)] = at.x, at.y, at.z
            else:
                stamp, at = message.header.stamp, message.pose.position
                vicon.append((stamp.sec + stamp.nanosec / 1e9, at.x, at.y, at.z))
    write_anchors("ntu.csv", Anchors.uncalibrated(tuple(places), np.array(list(places.values()))))
    flags = "--driver-topic /uwb_endorange_info --anchor-field responder_id --range-field distance"
    assert main(["locate", str(bag), "--anchors", "ntu.csv", "-o", "t.csv", *flags.split()]) == 0
    assert np.ptp(read_track("t.csv").times) > 12
    assert rmse("t.csv", Track(np.array(vicon)[:, 0], np.array(vicon)[:, 1:])) < 0.15
