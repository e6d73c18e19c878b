"""What a running visualizer sends to RViz. `view/` has the tests of how that looks."""

import generated_messages
import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from live_graph import FSMDM, Probe, started
from nav_msgs.msg import Path
from rclpy.qos import DurabilityPolicy, QoSProfile
from visualization_msgs.msg import MarkerArray

from fsmdm_ros.nodes.view.painter import TRAIL_POINTS


def xyz(point):
    return np.array([point.x, point.y, point.z])


def test_markers_show_the_sensors_agreeing_and_the_blocked_ones_in_red(ros):
    probe = Probe()
    poses = probe.listen(PoseStamped, "pose")
    blocked = ("--nlos-share", 3 / 21, "--nlos-bias", 20, "--outlier-probability", 0)
    with started(*FSMDM, "sim", "--no-rviz", "--tag-speed", 0, "--rate", 50, *blocked) as run:
        probe.until(lambda: len(poses) > TRAIL_POINTS + 20, run)
        assert probe.readers("/fsmdm/consensus/local") == ["server"]  # nobody is looking yet
        frames, paths = probe.listen(MarkerArray, "markers"), probe.listen(Path, "path")
        probe.until(lambda: len(frames) >= 10 and paths, run)

    frame, position = frames[-1].markers, xyz(poses[-1].pose.position)
    drawn = {marker.ns: marker for marker in frame}
    assert len({(marker.ns, marker.id) for marker in frame}) == len(frame)
    assert {marker.header.frame_id for marker in frame} == {"map"}
    assert [each.text for each in frame if each.ns == "labels"] == [str(n) for n in range(1, 22)]
    assert sum(colour.r > colour.g for colour in drawn["anchors"].colors) == 3
    rays = drawn["rays"]
    far = [np.linalg.norm(xyz(point) - position) > 0.6 for point in rays.points[1::2]]
    assert far == [colour.r > colour.g for colour in rays.colors[1::2]] and len(far) == 21
    assert sum(colour.r < colour.g for colour in drawn["local_estimates"].colors) == 18
    starts, ends = np.reshape([colour.a for colour in rays.colors], (-1, 2)).T
    assert far == list(ends / starts < 0.35) and np.median(ends / starts) > 0.7
    assert max(starts) < 0.999  # or RViz would draw every ray opaque whenever the last is red
    for name in ("estimate", "truth", "covariance"):
        assert xyz(drawn[name].pose.position) == pytest.approx(position, abs=0.5)
    assert float(drawn["status"].text.split()[1]) < 0.5
    for trail in (drawn["estimate_trail"].points, paths[-1].poses):
        assert TRAIL_POINTS / 2 <= len(trail) <= TRAIL_POINTS

    # The cold start was over long before anything subscribed, and is shown from its first round.
    captions = [each.text for one in frames for each in one.markers if "caption" in each.ns]
    assert "round 1 of" in captions[0] and "round 1 of" not in captions[-1]
    assert len(drawn["cold_start_proposals"].points) > 10


def test_each_tag_has_a_status_and_the_view_outlasts_the_run(ros):
    probe, tags = Probe(), "abcdef"
    frames, transforms = probe.listen(MarkerArray, "markers"), []
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    site = ("--anchor-count", 8, "--outlier-probability", 0, "--rate", 2, "--profile", "robust")
    options = ("--no-rviz", "--no-publish-tf", "--tags", ",".join(tags), "--frame", "hall", *site)

    def errors(frame):
        return sorted(each.text.split(":")[0] for each in frame.markers if "error" in each.text)

    with started(*FSMDM, "sim", *options, env=generated_messages.environment("tf2_msgs")) as run:
        probe.until(lambda: frames and errors(frames[-1]) == list(tags), run)
        kind = generated_messages.load("tf2_msgs").TFMessage
        probe.node.create_subscription(kind, "/tf_static", transforms.append, latched)
        probe.until(lambda: transforms, run)
        assert all(marker.lifetime.sec for marker in frames[-1].markers)
        run.press_ctrl_c()
        probe.until(lambda: not any(marker.lifetime.sec for marker in frames[-1].markers))

    assert transforms[0].transforms[0].header.frame_id == "hall"
    assert errors(frames[-1]) == list(tags)
    assert "the run has ended" in [marker.text for marker in frames[-1].markers]
