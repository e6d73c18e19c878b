"""Nodes that pass messages on and compute nothing: the limit that DDS and rclpy set.

The echo has the product's nodes, topics, QoS and message sizes, and like it moves raw bytes. The
ping-pong is the round that one would write first: message objects, and no ranges or poses.
"""

from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Range
from std_msgs.msg import Float64MultiArray

from fsmdm_ros.core.ids import range_topic, tag_topic
from fsmdm_ros.nodes.plumbing.base import BaseNode, best_effort, reliable
from fsmdm_ros.nodes.plumbing.cdr import pack_array

LOCAL, GLOBAL = "consensus/local", "consensus/global"
_REPORT, _BEACON = {"robust": 6, "fsmdm": 10}, {"robust": 9, "fsmdm": 12}  # values a tag


class EchoSensor(BaseNode):
    """Reports once it has a range of every tag. One that is out of range does not listen."""

    def __init__(
        self,
        name: str,
        anchor: str,
        tags: Sequence[str],
        in_range: bool,
        profile: str,
        **options: Any,
    ) -> None:
        super().__init__(name, **options)
        self._tags, self._count = len(tags), 0
        self._report = pack_array(anchor, [0.0] * (19 + _REPORT[profile] * len(tags)))
        self._publisher = self.create_publisher(Float64MultiArray, LOCAL, best_effort())
        for tag in tags:
            self.create_subscription(
                Range, range_topic(anchor, tag), self._on_range, best_effort(50), raw=True
            )
        if in_range:
            self.create_subscription(
                Float64MultiArray, GLOBAL, lambda _: None, best_effort(1), raw=True
            )

    def _on_range(self, _: bytes) -> None:
        self._count += 1
        if self._count % self._tags == 0:
            self._publisher.publish(self._report)


class EchoServer(BaseNode):
    def __init__(self, sensors: int, tags: Sequence[str], profile: str, **options: Any) -> None:
        super().__init__("server", **options)
        self._sensors, self._count = sensors, 0
        self._outputs = [
            (
                self.create_publisher(kind, tag_topic(tag, topic), reliable()),
                serialize_message(kind()),
            )
            for tag in tags
            for kind, topic in (
                (PoseStamped, "pose"),
                (PoseWithCovarianceStamped, "pose_with_covariance"),
            )
        ]
        beacon = pack_array("server", [0.0] * (7 + (_BEACON[profile] + 2 + sensors) * len(tags)))
        self._outputs.append(
            (self.create_publisher(Float64MultiArray, GLOBAL, best_effort()), beacon)
        )
        self.create_subscription(
            Float64MultiArray, LOCAL, self._on_local, best_effort(2000), raw=True
        )

    def _on_local(self, _: bytes) -> None:
        self._count += 1
        if self._count % self._sensors == 0:
            for publisher, message in self._outputs:
                publisher.publish(message)


class PongSensor(BaseNode):
    def __init__(self, anchor: str, **options: Any) -> None:
        super().__init__(f"sensor_{anchor}", **options)
        publisher = self.create_publisher(Float64MultiArray, LOCAL, best_effort())
        self.create_subscription(
            Float64MultiArray, GLOBAL, lambda ping: publisher.publish(ping), best_effort(1)
        )


class PingServer(BaseNode):
    """Has the interface of the benchmark's radios: `fire` starts a round, `poses` counts them."""

    def __init__(self, sensors: int, **options: Any) -> None:
        super().__init__("server", **options)
        self._sensors, self._count, self.poses = sensors, 0, 0
        self._publisher = self.create_publisher(Float64MultiArray, GLOBAL, best_effort())
        self.create_subscription(Float64MultiArray, LOCAL, self._on_local, best_effort(2000))

    def prepare(self, count: int, rate: float) -> None:
        """There are no ranges to prepare."""

    def heard(self) -> bool:
        return self._publisher.get_subscription_count() >= self._sensors

    def fire(self) -> None:
        self._count = 0
        self._publisher.publish(Float64MultiArray(data=[0.0] * 8))

    def _on_local(self, _: Float64MultiArray) -> None:
        self._count += 1
        self.poses += self._count == self._sensors
