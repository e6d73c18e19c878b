"""One tag's outputs."""

import math

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from sensor_msgs.msg import NavSatFix, NavSatStatus

from fsmdm_ros.core.body.pose import UNKNOWN_ANGLE_VARIANCE
from fsmdm_ros.core.estimator import HeadedFix
from fsmdm_ros.core.ids import tag_topic, topic_token
from fsmdm_ros.core.records import SINGLE_TAG, Array, Fix
from fsmdm_ros.files.globe import Globe
from fsmdm_ros.nodes.plumbing.base import BaseNode, reliable, to_stamp
from fsmdm_ros.nodes.plumbing.cdr import pack_pose
from fsmdm_ros.nodes.plumbing.transforms import TransformPublisher

_LEAST_COVARIANCE = 1e-6 * np.eye(3)  # m^2; robot_localization reads zero as near-total trust


class FixPublisher:
    def __init__(
        self,
        node: BaseNode,
        tag: str,
        frame: str,
        transforms: TransformPublisher | None,
        globe: Globe | None,
    ) -> None:
        self._frame, self._transforms, self._globe = frame, transforms, globe
        self._child = "tag" if tag == SINGLE_TAG else f"tag_{topic_token(tag)}"
        self._plain = node.create_publisher(PoseStamped, tag_topic(tag, "pose"), reliable())
        self._full = node.create_publisher(
            PoseWithCovarianceStamped, tag_topic(tag, "pose_with_covariance"), reliable()
        )
        if globe:
            topic = tag_topic(tag, "navsat_fix")
            self._navsat = node.create_publisher(NavSatFix, topic, reliable())
        self._covariance = np.diag([0.0] * 3 + [UNKNOWN_ANGLE_VARIANCE] * 3)

    def publish(self, fix: Fix) -> None:
        yaw, variance = 0.0, UNKNOWN_ANGLE_VARIANCE  # only odometry gives a tag a heading
        if isinstance(fix, HeadedFix):
            yaw, variance = fix.yaw, fix.yaw_variance
        rotation = 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)
        pose = fix.time, self._frame, fix.position.tolist()
        # Most robots read one of the two, and asking costs a fraction of publishing.
        if self._plain.get_subscription_count():
            self._plain.publish(pack_pose(*pose, rotation=rotation))
        if self._full.get_subscription_count():
            self._covariance[:3, :3] = fix.covariance + _LEAST_COVARIANCE
            self._covariance[5, 5] = variance
            self._full.publish(pack_pose(*pose, self._covariance.ravel().tolist(), rotation))
        if self._transforms:
            stamp = to_stamp(fix.time)
            self._transforms.send(stamp, self._frame, self._child, fix.position, rotation)
        if self._globe:
            covariance = fix.covariance + _LEAST_COVARIANCE
            self._publish_navsat(fix.time, *self._globe.fix(fix.position, covariance))

    def _publish_navsat(self, time: float, place: Array, covariance: Array) -> None:
        message = NavSatFix(position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN)
        message.header.stamp, message.header.frame_id = to_stamp(time), self._child
        message.status.status = NavSatStatus.STATUS_FIX
        message.latitude, message.longitude, message.altitude = place.tolist()
        message.position_covariance = covariance.ravel()
        self._navsat.publish(message)
