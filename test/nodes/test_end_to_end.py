"""The commands, on real DDS, as a separate subscriber sees them.

Poses are counted against the simulator's stamps, not the wall clock, so load does not matter.
"""

import math
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from live_graph import FSMDM, Probe, started, to_track
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import Range

from fsmdm_ros.cli.main import main
from fsmdm_ros.core.protocol.health import AWAITING
from fsmdm_ros.core.scoring import coverage, track_errors
from fsmdm_ros.files.anchors import read_anchors, write_anchors
from fsmdm_ros.files.ranges import read_ranges
from fsmdm_ros.files.tracks import read_track, write_track
from fsmdm_ros.nodes.plumbing.cdr import pack_range
from fsmdm_ros.nodes.sensor import SensorNode
from fsmdm_ros.sim.stream import SceneSettings, Simulation, draw_anchors, to_recording

SIM = (*FSMDM, "sim", "--no-rviz")
EPOCHS = 30


@pytest.mark.parametrize(
    ("layout", "executor"),
    [("--no-isolated", "auto"), ("--no-isolated", "basic"), ("--isolated", "auto")],
)
def test_the_default_simulation_gives_a_good_pose_for_nine_epochs_in_ten(ros, layout, executor):
    probe = Probe()
    poses, truths = probe.listen(PoseStamped, "pose"), probe.listen(PoseStamped, "ground_truth")

    def server_topics():
        return dict(probe.node.get_subscriber_names_and_types_by_node("server", "/fsmdm"))

    with started(*SIM, layout, "--executor", executor) as run:
        probe.until(lambda: poses and truths, run)
        first = len(truths)
        probe.until(lambda: len(truths) >= first + EPOCHS + 5, run)
        probe.meet("server", *(f"sensor_{n}" for n in range(1, 22)), run=run)
        probe.until(lambda: "/fsmdm/consensus/local" in server_topics(), run)
        heard, readers = server_topics(), probe.readers("/fsmdm/anchor_7/range")
        run.press_ctrl_c()
        assert run.wait() == 0
        assert run.output.startswith("profile fsmdm: ") and "Traceback" not in run.output

    estimate, truth = to_track(poses), to_track(truths)
    assert np.isin(truth.times[first : first + EPOCHS], estimate.times).mean() >= 0.9
    settled = track_errors(estimate, truth).vectors[-EPOCHS // 2 :]  # w lags after a slow start
    assert np.median(np.linalg.norm(settled, axis=1)) <= 0.2
    assert (np.diff(estimate.times) > 0).all()
    assert {pose.header.frame_id for pose in poses} == {"map"}

    assert readers == ["sensor_7"]
    assert not [topic for topic in heard if topic.endswith(("range", "ground_truth"))]
    assert ["sensor_msgs/msg/Range"] not in heard.values()


def test_outliers_can_be_switched_on_while_it_runs(ros):
    probe = Probe("lab/uwb")
    ranges = probe.listen(Range, "anchor_1/range")

    def set_probability(value):
        change = Parameter("outlier_probability", value=value).to_parameter_msg()
        request = SetParameters.Request(parameters=[change])
        return probe.call(SetParameters, "simulator/set_parameters", request).results[0]

    def spread():
        ranges.clear()
        probe.until(lambda: len(ranges) >= 30, run)
        return np.std([message.range for message in ranges[-20:]])

    static = ("--tag-speed", 0, "--outlier-probability", 0, "--anchor-count", 5, "--rate", 50)
    with started(*SIM, *static, "--namespace", "lab/uwb") as run:
        assert spread() < 0.3
        assert "from 0 to 1" in set_probability(2.0).reason
        assert set_probability(1).successful
        assert spread() > 10


def test_a_timed_simulation_reports_and_leaves_a_picture(tmp_path):
    with started(*SIM, "--duration", 5, "--picture", tmp_path / "run.png") as run:
        assert run.wait() == 0
        assert "poses/s, median error" in run.output and "of 21 anchors in use" in run.output
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_sensors_in_two_groups_and_a_server_work_together(ros, tmp_path):
    anchors = draw_anchors(SceneSettings(anchor_count=6))
    write_anchors(tmp_path / "anchors.csv", anchors)
    probe, tag = Probe(), np.array([1.0, 2.0, 3.0])
    poses = probe.listen(PoseStamped, "pose")
    radios = [probe.node.create_publisher(Range, f"anchor_{n}/range", 1) for n in anchors.ids]

    def measure():
        stamp = probe.node.get_clock().now().to_msg()
        for radio, position in zip(radios, anchors.positions, strict=True):
            message = Range(range=float(np.linalg.norm(position - tag)))
            message.header.stamp = stamp
            radio.publish(message)

    probe.node.create_timer(0.1, measure)
    sensor = (*FSMDM, "sensor", "--anchors", tmp_path / "anchors.csv", "--only")
    with started(*sensor, "1,2,3"), started(*FSMDM, "server") as run, started(*sensor, "4,5,6"):
        probe.until(lambda: len(poses) >= 5, run)
    assert to_track(poses).positions[-1] == pytest.approx(tag, abs=0.05)


def replay(folder, output, *options):
    files = (folder / "ranges.csv", "--anchors", folder / "anchors.csv")
    with started(*FSMDM, "replay", *files, "--no-rviz", "-o", output, *options) as run:
        assert run.wait() == 0
    return read_track(output)


@pytest.mark.parametrize("profile", ["robust", "fsmdm"])
def test_a_replay_ends_by_itself_with_a_track_in_the_recordings_time(tmp_path, profile):
    simulation = Simulation(SceneSettings(anchor_count=10))
    log, truth = to_recording(simulation.run(10))
    write_anchors(tmp_path / "anchors.csv", simulation.anchors)
    write_track(tmp_path / "truth.csv", truth)
    rows = np.column_stack([log.times, log.anchors + 1, log.ranges])
    np.savetxt(tmp_path / "ranges.csv", rows, "%g", ",", header="time,anchor,range", comments="")
    options = "--speed", 3, "--truth", tmp_path / "truth.csv", "--profile", profile
    track = replay(tmp_path, tmp_path / "t.csv", *options)
    # How much of the recording passes during the cold start depends on the machine.
    assert track.times[0] < 7 and set(range(int(track.times[0]), 10)) == set(
        track.times.astype(int)
    )
    assert track.times == pytest.approx(track.times.round(1), abs=1e-5)
    assert track_errors(track, truth).summary()["median"] < 0.2


def test_a_real_recording_through_the_nodes_agrees_with_locate(shared_data, tmp_path):
    folder = shared_data / "isas_walk1"
    files = [folder / "ranges.csv", "--anchors", folder / "anchors.csv"]
    assert main(["locate", *map(str, files), "-o", str(tmp_path / "offline.csv")]) == 0
    track = replay(folder, tmp_path / "nodes.csv", "--speed", 6)
    assert track_errors(track, read_track(folder / "truth.csv")).summary()["rmse"] <= 0.15
    assert coverage(track.times, read_ranges(files[0], read_anchors(files[2]))) >= 0.85
    assert track_errors(track, read_track(tmp_path / "offline.csv")).summary()["rmse"] <= 0.05


def test_from_a_cold_start_colluders_that_are_discovered_first_get_no_pose_out(ros, tmp_path):
    anchors, probe, place = draw_anchors(SceneSettings()), Probe(), np.array([1.0, 2.0, 3.0])
    write_anchors(path := tmp_path / "anchors.csv", anchors)
    poses, reports = (
        probe.listen(PoseStamped, "pose"),
        probe.listen(DiagnosticArray, "/diagnostics"),
    )
    radios = [probe.node.create_publisher(Range, f"anchor_{name}/range", 1) for name in anchors.ids]
    claims = np.where(np.arange(21)[:, None] < 4, place + np.array([10, 0, 0]), place)

    def measure():
        stamp = time.time()
        for radio, anchor, claim in zip(radios, anchors.positions, claims, strict=True):
            radio.publish(pack_range(stamp, "", math.dist(anchor, claim)))

    def awaiting():
        return sum(AWAITING in each.message for report in reports for each in report.status)

    def start_sensors(names):
        for name in names:
            values = {"anchor_id": name, "anchors": str(path)}
            probe.host(SensorNode(f"_sensor_{name}", values, namespace="fsmdm", light=True))

    probe.node.create_timer(0.1, measure)
    start_sensors(anchors.ids[:4])
    with started(*FSMDM, "server", "--anchors", path) as server:
        probe.until(lambda: awaiting() >= 3, server)  # seconds, and so longer than without anchors
        start_sensors(anchors.ids[4:])
        probe.until(lambda: len(poses) >= 10, server)
    assert abs(to_track(poses).positions - place).max() < 1
