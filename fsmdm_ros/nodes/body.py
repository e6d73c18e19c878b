"""The robot's own pose, from the server's fixes of the tags on it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, PoseWithCovarianceStamped, Quaternion
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from std_msgs.msg import Header
from transforms3d.euler import euler2quat
from transforms3d.quaternions import quat2mat

from fsmdm_ros.core.body.pose import BodyPose, BodySettings
from fsmdm_ros.core.body.tracker import BodyTracker
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.ids import tag_topic
from fsmdm_ros.core.limits import MAX_COORDINATE
from fsmdm_ros.core.records import Array
from fsmdm_ros.nodes.plumbing.base import (
    BaseNode,
    best_effort,
    position_covariance,
    reliable,
    to_point,
    to_seconds,
    to_stamp,
)
from fsmdm_ros.nodes.plumbing.settings import TagSettings
from fsmdm_ros.nodes.plumbing.transforms import TransformPublisher
from fsmdm_ros.nodes.start.hosting import run_node

_QUIET_UPDATES = 5  # a problem that lasts fewer updates, as at start-up, is not worth a log line


class BodyNode(BaseNode):
    def __init__(self, name: str, values: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(name, values, **options)
        settings = self.declare_settings(BodySettings)
        self._tracker = BodyTracker(settings, self.declare_settings(TagSettings).tags)
        self._map_frame = self._odom_frame = ""  # as the messages name them
        self._troubled_updates = 0

        self._pose = self.create_publisher(PoseStamped, "base_link/pose", reliable())
        self._pose_with_covariance = self.create_publisher(
            PoseWithCovarianceStamped, "base_link/pose_with_covariance", reliable()
        )
        self._transforms = TransformPublisher(self) if settings.publish_map_to_odom else None
        for tag in self._tracker.arms:
            topic = tag_topic(tag, "pose_with_covariance")
            self.subscribe(PoseWithCovarianceStamped, topic, partial(self._on_fix, tag), reliable())
        if settings.imu_topic:
            self.subscribe(Imu, settings.imu_topic, self._on_imu, best_effort(100))
        if settings.odom_topic:
            self.subscribe(Odometry, settings.odom_topic, self._on_odometry, best_effort(100))

    def _on_fix(self, tag: str, message: PoseWithCovarianceStamped) -> None:
        covariance = position_covariance(message)
        if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance)[0] < -1e-9:
            raise InputError("its covariance is not finite and positive")
        position = _position(message.pose.pose.position)
        self._map_frame = message.header.frame_id
        self._tracker.add_fix(tag, self._time(message.header), position, covariance)
        self._publish_updates()

    def _on_imu(self, message: Imu) -> None:
        if message.orientation_covariance[0] == -1:  # sensor_msgs/Imu's mark for "none"
            raise InputError("this IMU gives no orientation: filter it first, or use odom_topic")
        variances = _variances(message.orientation_covariance)
        self._tracker.add_imu(self._time(message.header), _rotation(message.orientation), variances)
        self._publish_updates()

    def _on_odometry(self, message: Odometry) -> None:
        pose = message.pose.pose
        self._tracker.add_odometry(
            self._time(message.header),
            _position(pose.position),
            _rotation(pose.orientation),
            _variances(message.pose.covariance),
        )
        self._odom_frame = message.header.frame_id or "odom"
        self._publish_updates()

    def _time(self, header: Header) -> float:
        return to_seconds(header.stamp) or self.now()

    def _publish_updates(self) -> None:
        for update in self._tracker.updates():
            self._troubled_updates = self._troubled_updates + 1 if update.problem else 0
            if self._troubled_updates >= _QUIET_UPDATES:
                self.warn("problem", update.problem)
            header = Header(stamp=to_stamp(update.time), frame_id=self._map_frame)
            if update.pose:
                self._publish_pose(header, update.pose)
            if self._transforms and update.map_to_odom:
                self._publish_transform(self._transforms, header, *update.map_to_odom)

    def _publish_pose(self, header: Header, body: BodyPose) -> None:
        pose = Pose(position=to_point(body.position))
        pose.orientation = Quaternion(**dict(zip("xyzw", _xyzw(*body.angles), strict=True)))
        message = PoseWithCovarianceStamped(header=header)
        message.pose.pose = pose
        message.pose.covariance = body.covariance.ravel()
        self._pose_with_covariance.publish(message)
        if body.has_heading:  # with no covariance to say otherwise, any yaw would look measured
            self._pose.publish(PoseStamped(header=header, pose=pose))

    def _publish_transform(
        self, transforms: TransformPublisher, header: Header, translation: Array, yaw: float
    ) -> None:
        if self._odom_frame == header.frame_id:
            self.warn("frames", f"odom_topic is already in {header.frame_id}: give the local one")
            return
        rotation = _xyzw(0.0, 0.0, yaw)
        transforms.send(header.stamp, header.frame_id, self._odom_frame, translation, rotation)


def _position(point: Point) -> Array:
    position = np.array([point.x, point.y, point.z])
    if not (np.abs(position) <= MAX_COORDINATE).all():
        raise InputError("its position is not finite, or is far too large")
    return position


def _rotation(quaternion: Quaternion) -> Array:
    wxyz = np.array([quaternion.w, quaternion.x, quaternion.y, quaternion.z])
    if not 0.9 < np.linalg.norm(wxyz) < 1.1:
        raise InputError("its orientation is not a unit quaternion")
    return quat2mat(wxyz)


def _variances(covariance: Array) -> Array:
    """Those of the angles, which come last in a flat, square covariance."""
    side = round(len(covariance) ** 0.5)
    return np.diag(np.reshape(covariance, (side, side)))[-3:]


def _xyzw(roll: float, pitch: float, yaw: float) -> list[float]:
    return list(map(float, np.roll(euler2quat(roll, pitch, yaw), -1)))


def main() -> int:
    return run_node(BodyNode, "body")
