"""What RViz is sent, and the config that it is opened with."""

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseStamped
from live_graph import FSMDM, Probe, started
from nav_msgs.msg import Path
from transforms3d.quaternions import quat2mat
from visualization_msgs.msg import MarkerArray

from fsmdm_ros.core.protocol.messages import key
from fsmdm_ros.core.protocol.sensor import Sensor
from fsmdm_ros.core.protocol.server import Server
from fsmdm_ros.core.settings import EstimatorSettings, ProtocolSettings
from fsmdm_ros.nodes.start.plan import make_plan
from fsmdm_ros.nodes.start.rviz import rviz_command
from fsmdm_ros.nodes.view import markers
from fsmdm_ros.nodes.view.cold_start import ColdStartRecorder
from fsmdm_ros.nodes.visualizer import TRAIL_POINTS
from fsmdm_ros.sim.stream import Simulation


def xyz(point):
    return np.array([point.x, point.y, point.z])


def test_markers_show_the_sensors_agreeing_and_the_blocked_ones_in_red(ros):
    probe = Probe()
    poses = probe.listen(PoseStamped, "pose")
    blocked = ("--nlos-share", 3 / 21, "--nlos-bias", 20, "--outlier-probability", 0)
    with started(*FSMDM, "sim", "--no-rviz", "--tag-speed", 0, "--rate", 50, *blocked) as run:
        probe.until(lambda: len(poses) > TRAIL_POINTS + 20, run)
        readers = probe.node.get_subscriptions_info_by_topic("/fsmdm/consensus/local")
        assert [reader.node_name for reader in readers] == ["server"]  # nobody is looking yet
        frames, paths = probe.listen(MarkerArray, "markers"), probe.listen(Path, "path")
        probe.until(lambda: len(frames) >= 10 and paths, run)

    frame, position = frames[-1].markers, xyz(poses[-1].pose.position)
    drawn = {marker.ns: marker for marker in frame}
    assert len({(marker.ns, marker.id) for marker in frame}) == len(frame)
    assert {marker.header.frame_id for marker in frame} == {"map"}
    assert [each.text for each in frame if each.ns == "labels"] == [str(n) for n in range(1, 22)]
    assert sum(colour.r > colour.g for colour in drawn["anchors"].colors) == 3
    local = drawn["local_estimates"]
    far = [np.linalg.norm(xyz(point) - position) > 0.6 for point in local.points]
    assert far == [colour.r > colour.g for colour in local.colors] and len(far) == 21
    opacities = [colour.a for colour in drawn["rays"].colors[::2]]
    assert far == [each < 0.31 for each in opacities] and np.median(opacities) > 0.7
    for name in ("estimate", "truth", "covariance"):
        assert xyz(drawn[name].pose.position) == pytest.approx(position, abs=0.5)
    assert float(drawn["status"].text.split()[1]) < 0.5
    for trail in (drawn["estimate_trail"].points, drawn["truth_trail"].points, paths[-1].poses):
        assert TRAIL_POINTS / 2 <= len(trail) <= TRAIL_POINTS

    # The cold start was over long before anything subscribed, and is shown from its first round.
    captions = [each.text for one in frames for each in one.markers if "caption" in each.ns]
    assert "round 1 of" in captions[0] and "round 1 of" not in captions[-1]
    assert len(drawn["cold_start_proposals"].points) > 10


def test_the_recorded_cold_start_is_that_of_the_candidate_that_won():
    simulation, recorder = Simulation(), ColdStartRecorder(key(""))
    server = Server(EstimatorSettings("fsmdm"), ProtocolSettings(), session=1)
    anchors, epoch = simulation.anchors, simulation.sample(0)
    sensors = [
        Sensor(*each, incarnation=1) for each in zip(anchors.ids, anchors.positions, strict=True)
    ]
    for sensor, distance in zip(sensors, epoch.ranges[0], strict=True):
        server.on_local(sensor.on_range("", 1.0, distance, 0.0), 0.0)
    output = server.tick(1.0)
    while not output.fixes:
        recorder.on_global(output.broadcast)
        for reply in [sensor.on_global(output.broadcast, 1.0) for sensor in sensors]:
            recorder.on_local(reply)
            output = server.on_local(reply, 1.0) or output
    assert not recorder.rounds
    recorder.on_global(output.broadcast)

    first, last = (np.array([*recorder.rounds[row][1].values()]) for row in (0, -1))
    assert last.mean(axis=0) == pytest.approx(output.fixes[0][1].position)
    assert np.ptp(last, axis=0).max() < 0.1 * np.ptp(first, axis=0).max()
    pulls = np.linalg.norm(last - recorder.rounds[-1][0], axis=1)
    assert np.median(pulls[~epoch.inliers[0]]) < 0.05 * np.median(pulls[epoch.inliers[0]])


@pytest.mark.parametrize("seed", range(4))
def test_the_ellipsoid_is_the_covariances_95_percent_region(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(3, 3))
    canvas = markers.Canvas("map", {})
    canvas.ellipsoid(np.zeros(3), root @ root.T)
    (marker,) = canvas.markers
    turn = marker.pose.orientation
    samples = rng.normal(size=(20_000, 3)) @ root.T @ quat2mat([turn.w, *xyz(turn)])
    inside = np.linalg.norm(samples / (xyz(marker.scale) / 2), axis=1) < 1
    assert inside.mean() == pytest.approx(0.95, abs=0.006)


def test_rviz_looks_at_the_site_and_follows_the_namespace(tmp_path):
    plan = make_plan("sim", {"size": 4, "frame": "hall"})
    command = rviz_command(plan, tmp_path)
    manager = yaml.safe_load((tmp_path / "fsmdm.rviz").read_text())["Visualization Manager"]
    assert manager["Global Options"]["Fixed Frame"] == "hall"
    assert 4 < manager["Views"]["Current"]["Distance"] < 12
    topics = [each["Topic"]["Value"] for each in manager["Displays"] if "Topic" in each]
    assert "/fsmdm/markers" in topics
    assert all(f"{topic}:={topic.removeprefix('/fsmdm/')}" in command for topic in topics)
