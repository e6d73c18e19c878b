"""Odometry, a live height and the globe, through the real nodes."""

import numpy as np
import pytest
from generated_messages import environment, load
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from live_graph import FSMDM, Probe, started, to_track
from nav_msgs.msg import Odometry
from pyproj import Geod
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import NavSatFix, Range
from std_msgs.msg import Float64

from fsmdm_ros.core.scoring import positions_at
from fsmdm_ros.nodes.plumbing.base import to_seconds

SIM = (*FSMDM, "sim", "--no-rviz", "--no-visualizer", "--anchor-count", 6, "--size", 12)


def stamps(messages):
    return np.array([to_seconds(message.header.stamp) for message in messages])


def test_the_robots_pose_and_the_transform_outlast_the_radios(ros):
    probe = Probe()
    given, fused = probe.listen(Odometry, "/odom"), probe.listen(Odometry, "base_link/odometry")
    transforms = probe.listen(load("tf2_msgs").TFMessage, "/tf")
    truths, ranges = (
        probe.listen(PoseStamped, "ground_truth"),
        probe.listen(Range, "anchor_1/range"),
    )
    flags = "--use-odometry", "--publish-map-to-odom", "--height", 0, "--outlier-probability", 0.1
    with started(*SIM, *flags, "--tag-speed", 1, env=environment("tf2_msgs")) as run:
        probe.until(lambda: len(truths) >= 50 and fused, run)
        change = Parameter("dropout_probability", value=1.0).to_parameter_msg()
        probe.call(
            SetParameters, "simulator/set_parameters", SetParameters.Request(parameters=[change])
        )
        silenced = len(truths)
        probe.until(lambda: len(truths) >= silenced + 25, run)
        assert run.output.startswith("profile robust: ") and "Traceback" not in run.output

    truth = to_track(truths)
    start, end = stamps(ranges)[-1], truth.times[-3]
    assert end - start > 1.5
    wanted = [stamp for stamp in stamps(given) if start < stamp < end]
    late = [message for message in fused if start < to_seconds(message.header.stamp) < end]
    assert np.isin(wanted, stamps(late)).mean() > 0.9
    places = [(each.pose.pose.position.x, each.pose.pose.position.y) for each in late]
    assert abs(places - positions_at(truth, stamps(late))[:, :2]).max() < 0.5
    assert late[-1].twist.twist.linear.x == pytest.approx(1, abs=0.3)
    assert (late[-1].header.frame_id, late[-1].child_frame_id) == ("map", "base_link")
    sent = [each for m in transforms for each in m.transforms if each.child_frame_id == "odom"]
    assert stamps(sent).max() > end


def test_a_live_height_is_the_poses_z_and_an_origin_puts_it_on_the_globe(ros):
    probe = Probe()
    poses = probe.listen(PoseWithCovarianceStamped, "pose_with_covariance")
    fixes = probe.listen(NavSatFix, "navsat_fix")
    barometer = probe.node.create_publisher(Float64, "/altitude", 10)
    probe.node.create_timer(0.05, lambda: barometer.publish(Float64(data=0.02)))
    flags = "--height", 1, "--height-topic", "/altitude", "--origin", "63.4,10.4,50"
    with started(*SIM, *flags, "--profile", "robust", "--outlier-probability", 0) as run:
        probe.until(lambda: sum(p.pose.pose.position.z == 1.02 for p in poses) >= 5, run)
        pose = poses[-1]
        probe.until(lambda: pose.header.stamp in [fix.header.stamp for fix in fixes], run)

    [fix] = [fix for fix in fixes if fix.header.stamp == pose.header.stamp]
    bearing, _, distance = Geod(ellps="WGS84").inv(10.4, 63.4, fix.longitude, fix.latitude)
    place, bearing = pose.pose.pose.position, np.radians(bearing)
    expected = distance * np.sin(bearing), distance * np.cos(bearing), fix.altitude - 50
    assert (place.x, place.y, place.z) == pytest.approx(expected, abs=1e-3)
    assert fix.position_covariance[8] == pytest.approx(0.5**2, rel=0.01)
