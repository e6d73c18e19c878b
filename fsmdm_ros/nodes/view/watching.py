"""What the visualizer and the monitor know of a run, all of it from its topics."""

import time
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from std_msgs.msg import Float64MultiArray

from fsmdm_ros.core.cadence import Pulse
from fsmdm_ros.core.ids import tag_topic
from fsmdm_ros.core.limits import MAX_ANCHORS
from fsmdm_ros.core.protocol.messages import REPORT_COLUMNS, GlobalMessage, key
from fsmdm_ros.core.records import Anchors, Array
from fsmdm_ros.nodes.plumbing import wire
from fsmdm_ros.nodes.plumbing.base import BaseNode, best_effort
from fsmdm_ros.nodes.plumbing.cdr import unpack_pose
from fsmdm_ros.nodes.plumbing.settings import TagSettings
from fsmdm_ros.nodes.view.cold_start import ColdStartRecorder
from fsmdm_ros.nodes.view.history import History
from fsmdm_ros.nodes.view.rays import Ray, RayRecorder

_QUEUE = 100


class Watcher:
    """Keeps about `capacity` poses over all tags. Unknown anchors are learnt from the sensors."""

    def __init__(self, node: BaseNode, anchors: Anchors | None, capacity: int) -> None:
        self._node = node
        tags = node.declare_settings(TagSettings).ids
        self.histories = {tag: History(capacity // len(tags)) for tag in tags}
        self.anchors = dict(zip(anchors.ids, anchors.positions, strict=True)) if anchors else {}
        self._tags = {key(tag): tag for tag in tags}
        self._poses: dict[str, tuple[float, ...]] = {}
        self._rays = {tag: RayRecorder(key(tag)) for tag in tags}
        self._fixes = {tag: Pulse() for tag in tags}
        self.cold_start = ColdStartRecorder(key(tags[0]))  # the first tag stands for all
        self._broadcast: bytes | None = None
        self._sensors: Any = None

        queue = best_effort(_QUEUE)
        for tag in tags:
            poses, truths = tag_topic(tag, "pose_with_covariance"), tag_topic(tag, "ground_truth")
            node.subscribe(
                PoseWithCovarianceStamped, poses, partial(self._on_pose, tag), queue, raw=True
            )
            node.subscribe(PoseStamped, truths, partial(self._on_truth, tag), queue, raw=True)
        node.subscribe(
            Float64MultiArray, wire.GLOBAL_TOPIC, self._on_global, best_effort(_QUEUE), raw=True
        )

    def follow_sensors(self, wanted: bool) -> None:
        """Hearing every sensor costs much of what the server does, so it is done on request."""
        if wanted and self._sensors is None:
            self._sensors = self._node.subscribe(
                Float64MultiArray, wire.LOCAL_TOPIC, self._on_local, best_effort(_QUEUE), raw=True
            )
        elif not wanted and self._sensors is not None:
            self._node.destroy_subscription(self._sensors)
            self._sensors = None

    def covariance(self, tag: str) -> "Array | None":
        """Of the tag's position, while it has a fix."""
        return np.reshape(self._poses[tag][7:], (6, 6))[:3, :3] if self.has_fix(tag) else None

    def verdicts(self) -> dict[str, dict[str, bool]]:
        """By tag and anchor, whether the current fix agrees with its range; silent ones are out."""
        names = {key(name): name for name in self.anchors}
        signed = news.verdicts if (news := self._news()) else {}
        return {
            tag: {
                names.get(int(abs(each)), f"#{abs(each):.0f}"): each > 0
                for each in signed.get(number, ())
                if self.has_fix(tag)
            }
            for number, tag in self._tags.items()
        }

    def rays(self, tag: str) -> dict[str, Ray]:
        return self._rays[tag].rays(time.monotonic())

    def has_fix(self, tag: str) -> bool:
        return time.monotonic() < self._fixes[tag].expiry

    def _news(self) -> GlobalMessage | None:
        with suppress(wire.WireError):  # the sensors report it
            return wire.decode_global(self._broadcast) if self._broadcast else None
        return None

    def _on_pose(self, tag: str, packed: bytes) -> None:
        stamp, self._poses[tag] = unpack_pose(packed, with_covariance=True)
        self._fixes[tag].beat(time.monotonic())
        self.histories[tag].estimate.add(stamp, *self._poses[tag][:3])

    def _on_truth(self, tag: str, packed: bytes) -> None:
        stamp, values = unpack_pose(packed)
        self.histories[tag].truth.add(stamp, *values[:3])

    def _on_global(self, packed: bytes) -> None:
        self._broadcast = packed  # decoded only when needed
        if self._sensors is not None and (news := self._news()):
            self.cold_start.on_global(news)
            for recorder in self._rays.values():
                recorder.on_global(news)

    def _on_local(self, packed: bytes) -> None:
        try:
            message = wire.decode_local(packed)
        except wire.WireError:  # the server reports it
            return
        if message.sender not in self.anchors and len(self.anchors) >= MAX_ANCHORS:
            return
        self.anchors[message.sender] = np.array(message.anchor)
        self.cold_start.on_local(message)
        for number in self._tags.keys() & {*message.reports[::REPORT_COLUMNS], *message.answers}:
            self._rays[self._tags[int(number)]].on_local(message, time.monotonic())
