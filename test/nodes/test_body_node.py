"""The body node over DDS, and the shipped configs against what it publishes."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from generated_messages import load
from geometry_msgs.msg import Point, PoseStamped, PoseWithCovarianceStamped, Quaternion
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import Imu

from fsmdm_ros.core.body.pose import UNKNOWN_ANGLE_VARIANCE
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.nodes.body import BodyNode
from fsmdm_ros.nodes.plumbing.base import to_seconds, to_stamp

CONFIG = Path(__file__).resolve().parents[2] / "config"
FACING_Y = Quaternion(z=0.5**0.5, w=0.5**0.5)
TWO_TAGS = {"tags": "front,rear", "tag_positions": "1, 0, 0.5, 0, 0, 0.5"}
FRONT, REAR = "tag_front/pose_with_covariance", "tag_rear/pose_with_covariance"


class Rig:
    """A body node, and a second node that plays the server, the IMU and the user."""

    def __init__(self, values):
        self.body = BodyNode("body", values, namespace="fsmdm")
        self.probe = Node("probe", namespace="fsmdm")
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.body)
        self.executor.add_node(self.probe)
        self.publishers = {}
        self.stamp = 100.0
        self.poses = self.listen(PoseStamped, "base_link/pose")
        self.full = self.listen(PoseWithCovarianceStamped, "base_link/pose_with_covariance")

    def listen(self, kind, topic):
        received = []
        self.probe.create_subscription(kind, topic, received.append, 100)
        return received

    def drive(self, messages, until):
        """Publish `messages` (topic: message), stamped 0.1 s later each time, until `until()`."""
        deadline = time.monotonic() + 20
        while not until():
            assert time.monotonic() < deadline
            self.stamp += 0.1
            for topic, message in messages.items():
                if topic not in self.publishers:
                    self.publishers[topic] = self.probe.create_publisher(type(message), topic, 10)
                message.header.stamp = to_stamp(self.stamp)
                self.publishers[topic].publish(message)
            for _ in range(10):
                self.executor.spin_once(timeout_sec=0.002)


@pytest.fixture
def rig(ros):
    rigs = []
    yield lambda values: rigs.append(Rig(values)) or rigs[-1]
    for each in rigs:
        each.executor.shutdown()
        each.body.destroy_node()
        each.probe.destroy_node()


def fix(x, y, z):
    message = PoseWithCovarianceStamped()
    message.header.frame_id = "map"
    message.pose.pose.position = Point(x=float(x), y=float(y), z=float(z))
    message.pose.covariance = np.diag([0.01] * 3 + [UNKNOWN_ANGLE_VARIANCE] * 3).ravel()
    return message


def parts(value, names="xyz"):
    return [getattr(value, name) for name in names]


def test_two_tags_give_what_the_ekf_config_expects(rig):
    robot = rig(TWO_TAGS)
    params = yaml.safe_load((CONFIG / "robot_localization.yaml").read_text())
    ekf = params["ekf_map"]["ros__parameters"]
    fused = robot.listen(PoseWithCovarianceStamped, ekf["pose0"])
    messages = {FRONT: fix(3, 5, 0.5), REAR: fix(3, 4, 0.5)}
    robot.drive(messages, lambda: len(fused) >= 10 and len(robot.poses) >= 10)

    for pose in robot.poses[-1].pose, fused[-1].pose.pose:
        assert parts(pose.position) == pytest.approx([3, 4, 0], abs=1e-6)
        assert parts(pose.orientation, "xyzw") == pytest.approx(parts(FACING_Y, "xyzw"), abs=1e-6)
    assert fused[-1].header.frame_id == ekf["world_frame"] == ekf["map_frame"]
    assert np.diff([to_seconds(each.header.stamp) for each in fused]).min() > 0
    variances = np.diag(fused[-1].pose.covariance.reshape(6, 6))
    assert list(variances == UNKNOWN_ANGLE_VARIANCE) == [False] * 3 + [True, True, False]
    selected = variances[ekf["pose0_config"][:6]]
    assert len(selected) == 2 and (selected > 0).all() and (selected < 0.1).all()


def test_the_configs_follow_rep_105():
    params = yaml.safe_load((CONFIG / "robot_localization.yaml").read_text())
    local, world = (params[name]["ros__parameters"] for name in ("ekf_odom", "ekf_map"))
    assert (local["world_frame"], world["world_frame"]) == ("odom", "map")
    assert "pose0" not in local
    assert not world["pose0_differential"] and not world["pose0_relative"]
    for key, mask in [*local.items(), *world.items()]:
        if key.endswith("_config"):
            assert [type(value) for value in mask] == [bool] * 15
            assert key == "pose0_config" or not any(mask[:6])  # one source of absolute pose
    noise = np.reshape(params["/**"]["ros__parameters"]["process_noise_covariance"], (15, 15))
    assert noise.dtype == float and np.linalg.eigvalsh(noise)[0] > 0
    assert local["print_diagnostics"] and world["print_diagnostics"]
    nav2 = yaml.safe_load((CONFIG / "nav2.yaml").read_text())
    for costmap, ekf in ("local_costmap", local), ("global_costmap", world):
        values = nav2[costmap][costmap]["ros__parameters"]
        assert values["global_frame"] == ekf["world_frame"]
        assert values["robot_base_frame"] == ekf["base_link_frame"]


def test_one_tag_has_no_heading_until_the_imu_gives_one(rig, capfd):
    robot = rig({"tag_positions": "1,0,0.5", "imu_topic": "/imu", "yaw_offset": np.pi / 2})
    messages = {"pose_with_covariance": fix(3, 5, 0.5), "/imu": Imu()}
    messages["/imu"].orientation_covariance[0] = -1
    robot.drive(messages, lambda: len(robot.full) >= 10)
    assert not robot.poses
    assert robot.full[-1].pose.covariance[35] == UNKNOWN_ANGLE_VARIANCE
    assert robot.full[-1].pose.covariance[0] > 0.5  # the lever arm may point anywhere
    assert capfd.readouterr().err.count("this IMU gives no orientation") == 1

    robot.drive({**messages, "/imu": Imu()}, lambda: robot.poses)
    assert parts(robot.poses[-1].pose.position) == pytest.approx([3, 4, 0], abs=1e-6)


def test_a_lone_tag_is_told_once_how_to_come_by_a_heading(rig, capfd):
    robot = rig({"tag_positions": "0,0,0.5"})
    robot.drive({"pose_with_covariance": fix(1, 2, 3)}, lambda: len(robot.full) >= 10)
    assert capfd.readouterr().err.count("no heading from one tag") == 1
    assert not robot.body._troubled_updates


def test_broken_fixes_are_skipped(rig):
    robot = rig({"tag_positions": "0,0,0.5"})
    negative = fix(9, 9, 9)
    negative.pose.covariance[0] = -1
    for broken in fix(np.nan, 0, 0), fix(1e300, 0, 0), negative:
        robot.drive({"pose_with_covariance": fix(1, 2, 3)}, lambda: robot.full)
        robot.drive({"pose_with_covariance": broken}, lambda end=robot.stamp + 1: robot.stamp > end)
        assert all(each.pose.pose.position.x == pytest.approx(1) for each in robot.full)
        robot.full.clear()


def test_map_to_odom_is_refused_without_a_heading(ros):
    with pytest.raises(InputError, match="needs a heading"):
        BodyNode("body", {"tag_positions": "0,0,1", "publish_map_to_odom": True})


def test_map_to_odom_takes_the_odometry_to_the_measured_pose(rig):
    tf_message = load("tf2_msgs").TFMessage
    robot = rig({**TWO_TAGS, "odom_topic": "/odom", "publish_map_to_odom": True})
    transforms = robot.listen(tf_message, "/tf")
    odometry = Odometry(child_frame_id="base_link")
    odometry.header.frame_id = "odom"
    odometry.pose.pose.position = Point(x=2.0, y=1.0)

    robot.drive({"/odom": odometry, FRONT: fix(3, 5, 0.5)}, lambda: len(robot.full) >= 10)
    assert transforms and not robot.poses  # one tag that stands still gives only a position

    messages = {"/odom": odometry, FRONT: fix(3, 5, 0.5), REAR: fix(3, 4, 0.5)}
    robot.drive(messages, lambda: len(robot.poses) >= 5)
    transforms.clear()
    robot.drive({}, lambda: len(transforms) >= 8)  # it goes on with no news at all
    stamps = [to_seconds(each.transforms[0].header.stamp) for each in transforms[3:]]
    assert np.diff(stamps).min() > 0
    assert stamps[0] > to_seconds(robot.poses[-1].header.stamp) + 0.25
    [stamped] = transforms[-1].transforms
    assert (stamped.header.frame_id, stamped.child_frame_id) == ("map", "odom")
    assert parts(stamped.transform.translation) == pytest.approx([4, 2, 0], abs=1e-6)
    assert parts(stamped.transform.rotation, "xyzw") == pytest.approx(parts(FACING_Y, "xyzw"))


SEND_TWICE = """
import sys
sys.modules["tf2_msgs.msg"] = None  # makes the import fail, also where it is installed
import rclpy
from fsmdm_ros.nodes.plumbing.base import to_stamp
from fsmdm_ros.nodes.plumbing.transforms import TransformPublisher
rclpy.init()
transforms = TransformPublisher(rclpy.create_node("alone"))
for time in 1, 2:
    transforms.send(to_stamp(time), "map", "tag", [1, 2, 3])
"""


def test_without_tf2_msgs_one_line_says_so_and_the_rest_runs():
    run = subprocess.run([sys.executable, "-c", SEND_TWICE], capture_output=True, text=True)
    assert run.returncode == 0
    assert run.stderr.count("tf2_msgs is not installed") == 1
