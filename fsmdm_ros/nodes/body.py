"""The robot's own pose, from the server's fixes of the tags on it."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from std_msgs.msg import Header

from fsmdm_ros.core.body.pose import MAX_KNOWN_VARIANCE, BodyPose, BodySettings
from fsmdm_ros.core.body.tracker import BodyTracker
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.ids import tag_topic
from fsmdm_ros.core.records import Array
from fsmdm_ros.nodes.plumbing.base import (
    BaseNode,
    best_effort,
    position_covariance,
    reliable,
    to_seconds,
    to_stamp,
)
from fsmdm_ros.nodes.plumbing.poses import read_position, read_rotation, read_yaw, to_pose, xyzw
from fsmdm_ros.nodes.plumbing.settings import TagSettings
from fsmdm_ros.nodes.plumbing.transforms import TransformPublisher
from fsmdm_ros.nodes.start.hosting import run_node

_QUIET_UPDATES = 5  # a problem that lasts fewer updates, as at start-up, is not worth a log line
_AHEAD = 0.3  # s by which map -> odom is dated ahead, so that a controller never waits for it
_TRANSFORM_PERIOD = 0.04  # s
_LATE = 2.0  # s; until then, a fix may only be on its way


class BodyNode(BaseNode):
    def __init__(self, name: str, values: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(name, values, **options)
        settings = self.declare_settings(BodySettings)
        self._tracker = BodyTracker(settings, self.declare_settings(TagSettings).tags)
        self._map_frame = self._odom_frame = ""  # as the messages name them
        self._troubled_updates = 0
        self._odometry_came = self._sent = 0.0  # in ROS time; the last transform's stamp

        self._pose = self.create_publisher(PoseStamped, "base_link/pose", reliable())
        self._pose_with_covariance = self.create_publisher(
            PoseWithCovarianceStamped, "base_link/pose_with_covariance", reliable()
        )
        for tag in self._tracker.arms:
            topic = tag_topic(tag, "pose_with_covariance")
            self.subscribe(PoseWithCovarianceStamped, topic, partial(self._on_fix, tag), reliable())
        if settings.imu_topic:
            self.subscribe(Imu, settings.imu_topic, self._on_imu, best_effort(100))
        if settings.odom_topic:
            self._odometry = self.create_publisher(Odometry, "base_link/odometry", reliable())
            self.subscribe(Odometry, settings.odom_topic, self._on_odometry, best_effort(100))
            self.subscribe(PoseWithCovarianceStamped, "/initialpose", self._on_hint, best_effort(1))
        if settings.publish_map_to_odom:
            self._transforms = TransformPublisher(self)
            self.every(_TRANSFORM_PERIOD, self._publish_transform)

    def _on_fix(self, tag: str, message: PoseWithCovarianceStamped) -> None:
        covariance, pose = position_covariance(message), message.pose.pose
        if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance)[0] < -1e-9:
            raise InputError("its covariance is not finite and positive")
        position, variance = read_position(pose.position), float(message.pose.covariance[-1])
        headed = 0 < variance < MAX_KNOWN_VARIANCE
        heading = (read_yaw(pose.orientation), variance) if headed else None
        self._map_frame = message.header.frame_id
        self._tracker.add_fix(tag, self._time(message.header), position, covariance, heading)
        self._publish_updates()

    def _on_imu(self, message: Imu) -> None:
        if message.orientation_covariance[0] == -1:  # sensor_msgs/Imu's mark for "none"
            raise InputError("this IMU gives no orientation: filter it first, or use odom_topic")
        rotation, stamp = read_rotation(message.orientation), self._time(message.header)
        self._tracker.add_imu(stamp, rotation, _variances(message.orientation_covariance))
        self._publish_updates()

    def _on_odometry(self, message: Odometry) -> None:
        pose, variances = message.pose.pose, _variances(message.pose.covariance)
        place = read_position(pose.position), read_rotation(pose.orientation)
        if self._tracker.add_odometry(self._time(message.header), *place, variances):
            self._odom_frame, self._odometry_came = message.header.frame_id or "odom", self.now()
            self._publish_updates()
            self._publish_odometry(message)

    def _on_hint(self, hint: PoseWithCovarianceStamped) -> None:
        if hint.header.frame_id in ("", self._map_frame):
            self._tracker.reckoner.suppose(read_yaw(hint.pose.pose.orientation))

    def _time(self, header: Header) -> float:
        return to_seconds(header.stamp) or self.now()

    def _publish_updates(self) -> None:
        for update in self._tracker.updates():
            self._troubled_updates = self._troubled_updates + 1 if update.problem else 0
            if self._troubled_updates >= _QUIET_UPDATES:
                self.warn("problem", update.problem)
            if update.advice:
                self.warn("advice", update.advice, period=math.inf)
            if update.pose:
                self._publish_pose(update.time, update.pose)

    def _publish_pose(self, stamp: float, body: BodyPose) -> None:
        header = Header(stamp=to_stamp(stamp), frame_id=self._map_frame)
        message = PoseWithCovarianceStamped(header=header)
        message.pose.pose = pose = to_pose(body.position, body.angles)
        message.pose.covariance = body.fusable_covariance.ravel()
        self._pose_with_covariance.publish(message)
        if body.has_heading:  # with no covariance to say otherwise, any yaw would look measured
            self._pose.publish(PoseStamped(header=header, pose=pose))

    def _publish_odometry(self, given: Odometry) -> None:
        reckoner, path = self._tracker.reckoner, self._tracker.path
        if (body := reckoner.pose()) is None:
            if reckoner.age > _LATE:
                self.warn(
                    "vague", "no base_link/odometry: the robot has driven too far with no fix"
                )
            return
        message = Odometry(child_frame_id=given.child_frame_id or "base_link", twist=given.twist)
        message.header.stamp, message.header.frame_id = to_stamp(path.stamp), self._map_frame
        message.pose.pose = to_pose(body.position, body.angles)
        message.pose.covariance = body.fusable_covariance.ravel()
        if (twist := message.twist.twist) == Twist():  # some sources give only a pose
            twist.linear.x, twist.linear.y = path.newest.velocity.real, path.newest.velocity.imag
            twist.angular.z = path.newest.yaw_rate
        self._odometry.publish(message)

    def _publish_transform(self) -> None:
        """With news or without, as AMCL does. Its stamp is by the odometry's clock."""
        if not (transform := self._tracker.reckoner.map_to_odom()):
            return
        stamp = self._tracker.path.stamp + self.now() - self._odometry_came + _AHEAD
        if self._odom_frame == self._map_frame:
            self.warn("frames", f"odom_topic is already in {self._map_frame}: give the local one")
        elif not self._sent - _AHEAD < stamp <= self._sent + 1e-5:  # TF refuses a repeated stamp
            self._sent, (translation, yaw) = stamp, transform
            frames = self._map_frame, self._odom_frame
            self._transforms.send(to_stamp(stamp), *frames, translation, xyzw(0.0, 0.0, yaw))


def _variances(covariance: Array) -> Array:
    """Those of the angles, which come last in a flat, square covariance."""
    side = round(len(covariance) ** 0.5)
    return np.diag(np.reshape(covariance, (side, side)))[-3:]


def main() -> int:
    return run_node(BodyNode, "body")
