"""What RViz is sent, and the config that it is opened with."""

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseStamped
from live_graph import FSMDM, Probe, started
from nav_msgs.msg import Path
from transforms3d.quaternions import quat2mat
from visualization_msgs.msg import MarkerArray

from fsmdm_ros.nodes.start.plan import make_plan
from fsmdm_ros.nodes.start.rviz import rviz_command
from fsmdm_ros.nodes.view import markers
from fsmdm_ros.nodes.visualizer import TRAIL_POINTS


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
    for name in ("estimate", "truth", "covariance"):
        assert xyz(drawn[name].pose.position) == pytest.approx(position, abs=0.5)
    assert float(drawn["status"].text.split()[1]) < 0.5
    for trail in (drawn["estimate_trail"].points, drawn["truth_trail"].points, paths[-1].poses):
        assert TRAIL_POINTS / 2 <= len(trail) <= TRAIL_POINTS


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
