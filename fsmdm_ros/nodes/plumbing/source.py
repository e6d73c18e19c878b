"""What the simulator and the replay share: they stand in for the radios, and know the truth."""

import time
from collections.abc import Callable, Sequence

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import Range

from fsmdm_ros.core.ids import range_topic, tag_topic, topic_token
from fsmdm_ros.core.limits import MAX_RANGE
from fsmdm_ros.core.records import Array
from fsmdm_ros.nodes.plumbing.base import BaseNode, reliable, to_point
from fsmdm_ros.nodes.plumbing.settings import FrameSettings

SETTLE = 0.5  # s for the other side of a match to see it too, or for the last poses to arrive
_PATIENCE = 30.0  # s to wait for the next sensor before starting without it


class RangeOutlet:
    def __init__(self, node: BaseNode, anchor_ids: Sequence[str], tags: Sequence[str]) -> None:
        self._node = node
        self._frame = node.declare_settings(FrameSettings).frame
        self._messages = [Range(max_range=MAX_RANGE) for _ in anchor_ids]
        for message, name in zip(self._messages, anchor_ids, strict=True):
            message.header.frame_id = f"anchor_{topic_token(name)}"
        self._ranges = [
            [
                node.create_publisher(Range, range_topic(name, tag), reliable())
                for name in anchor_ids
            ]
            for tag in tags
        ]
        self._truths = [
            node.create_publisher(PoseStamped, tag_topic(tag, "ground_truth"), reliable(100))
            for tag in tags
        ]

    def when_heard(self, start: Callable[[], object]) -> None:
        """Call `start` once the sensors listen and ROS time runs, so that no range is lost."""
        missing, since = len(self._messages), time.monotonic()

        def check() -> None:
            nonlocal missing, since
            unheard = sum(not each.get_subscription_count() for each in self._ranges[-1])
            if unheard != missing:
                missing, since = unheard, time.monotonic()
            if not self._node.now():
                self._node.warn("clock", "use_sim_time is set: waiting for /clock")
            elif time.monotonic() - since > (_PATIENCE if missing else SETTLE):
                if missing:
                    self._node.warn("missing", f"starting without {missing} silent sensors")
                timer.cancel()
                start()

        timer = self._node.every(0.1, check)

    def send_range(self, stamp: Time, tag: int, anchor: int, reading: float) -> None:
        message = self._messages[anchor]
        message.header.stamp, message.range = stamp, reading
        self._ranges[tag][anchor].publish(message)

    def send_truth(self, stamp: Time, tag: int, position: Array) -> None:
        message = PoseStamped()
        message.header.stamp, message.header.frame_id = stamp, self._frame
        message.pose.position = to_point(position)
        self._truths[tag].publish(message)

    def finish(self) -> None:
        """End the run, once the last ranges have had time to become poses."""
        self._node.every(SETTLE, lambda: setattr(self._node, "finished", True))
