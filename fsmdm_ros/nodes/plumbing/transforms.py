"""Publishing on /tf without tf2_ros, and doing without where tf2_msgs is not installed."""

from collections.abc import Iterable

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

_DEPTH = 100  # as tf2_ros.TransformBroadcaster
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class TransformPublisher:
    def __init__(self, node: Node, *, static: bool = False) -> None:
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            self._publisher = None
            node.get_logger().warning("tf2_msgs is not installed: everything runs but TF")
        else:
            self._message = TFMessage
            topic, qos = ("/tf_static", _LATCHED) if static else ("/tf", _DEPTH)
            self._publisher = node.create_publisher(TFMessage, topic, qos)

    def send(
        self,
        stamp: Time,
        parent: str,
        child: str,
        translation: Iterable[float],
        quaternion_xyzw: Iterable[float] = (0.0, 0.0, 0.0, 1.0),
    ) -> None:
        """Publish the pose of the frame `child` in the frame `parent`."""
        if self._publisher is None:
            return
        stamped = TransformStamped(child_frame_id=child)
        stamped.header.stamp = stamp
        stamped.header.frame_id = parent
        x, y, z = map(float, translation)
        stamped.transform.translation = Vector3(x=x, y=y, z=z)
        x, y, z, w = map(float, quaternion_xyzw)
        stamped.transform.rotation = Quaternion(x=x, y=y, z=z, w=w)
        self._publisher.publish(self._message(transforms=[stamped]))
