"""What the simulator and the replay share: they stand in for the radios, and know the truth."""

import time
from collections.abc import Callable, Sequence

from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import Range

from fsmdm_ros.core.ids import anchor_frame, range_topic, tag_topic
from fsmdm_ros.core.records import Array
from fsmdm_ros.nodes.plumbing.base import BaseNode, reliable
from fsmdm_ros.nodes.plumbing.cdr import pack_pose, pack_range
from fsmdm_ros.nodes.plumbing.settings import FrameSettings

SETTLE = 0.5  # s for the other side of a match to see it too, or for the last poses to arrive
_PATIENCE = 30.0  # s to wait for the next sensor before starting without it


class RangeOutlet:
    def __init__(self, node: BaseNode, anchor_ids: Sequence[str], tags: Sequence[str]) -> None:
        self._node = node
        self._frame = node.declare_settings(FrameSettings).frame
        self._frames = [anchor_frame(name) for name in anchor_ids]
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
        missing, since = len(self._frames), time.monotonic()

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

    def send_range(self, stamp: float, tag: int, anchor: int, reading: float) -> None:
        self._ranges[tag][anchor].publish(pack_range(stamp, self._frames[anchor], reading))

    def send_truth(self, stamp: float, tag: int, position: Array) -> None:
        self._truths[tag].publish(pack_pose(stamp, self._frame, position.tolist()))

    def finish(self) -> None:
        """End the run, once the last ranges have had time to become poses."""
        self._node.every(SETTLE, lambda: setattr(self._node, "finished", True))
