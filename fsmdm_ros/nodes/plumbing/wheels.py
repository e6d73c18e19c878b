"""The simulated robot's odometry, as a base driver would publish it."""

import numpy as np
from nav_msgs.msg import Odometry

from fsmdm_ros.core.records import Array
from fsmdm_ros.nodes.plumbing.base import BaseNode, reliable, to_stamp
from fsmdm_ros.nodes.plumbing.poses import to_pose, xyzw
from fsmdm_ros.nodes.plumbing.transforms import TransformPublisher
from fsmdm_ros.sim.odometry import DriftingOdometry

RATE = 30.0  # Hz
_TWIST_COVARIANCE = np.diag([0.05**2, 0.02**2, 1e3, 1e3, 1e3, 0.05**2]).ravel()


class OdometryOutlet:
    def __init__(self, node: BaseNode, topic: str, seed: int, *, with_tf: bool) -> None:
        self._odometry = DriftingOdometry(np.random.default_rng([seed, 2]))
        self._publisher = node.create_publisher(Odometry, topic, reliable())
        self._transforms = TransformPublisher(node) if with_tf else None

    def send(self, time: float, position: Array, yaw: float) -> None:
        """`position` and `yaw` are the true ones."""
        last, pose = self._odometry.pose, self._odometry.follow(time, position, yaw)
        if (elapsed := pose.stamp - last.stamp) <= 0:
            return
        place = np.array([pose.place.real, pose.place.imag, pose.z])
        message = Odometry(child_frame_id="base_link")
        message.header.stamp, message.header.frame_id = to_stamp(time), "odom"
        message.pose.pose = to_pose(place, (0.0, 0.0, pose.yaw))
        message.twist.twist.linear.x = float(last.shift_to(pose).real / elapsed)
        message.twist.twist.angular.z = float((pose.yaw - last.yaw) / elapsed)
        message.twist.covariance = _TWIST_COVARIANCE
        self._publisher.publish(message)
        if self._transforms:
            rotation = xyzw(0.0, 0.0, pose.yaw)
            self._transforms.send(message.header.stamp, "odom", "base_link", place, rotation)
