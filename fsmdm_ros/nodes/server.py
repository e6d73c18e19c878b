"""The node that forms the consensus and publishes poses. It reads no range and no truth."""

import math
import secrets
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from fsmdm_ros.core.body.pose import UNKNOWN_ANGLE_VARIANCE
from fsmdm_ros.core.ids import tag_topic, topic_token
from fsmdm_ros.core.limits import MAX_ANCHORS, MAX_COORDINATE
from fsmdm_ros.core.protocol.server import Output, Server
from fsmdm_ros.core.records import SINGLE_TAG, Fix
from fsmdm_ros.core.settings import EstimatorSettings, ProtocolSettings
from fsmdm_ros.nodes.plumbing import wire
from fsmdm_ros.nodes.plumbing.alarm import Alarm
from fsmdm_ros.nodes.plumbing.base import BaseNode, best_effort, reliable, to_stamp
from fsmdm_ros.nodes.plumbing.cdr import pack_pose
from fsmdm_ros.nodes.plumbing.diagnostics import ServerDiagnostics
from fsmdm_ros.nodes.plumbing.settings import FrameSettings, ServerSettings, TagSettings
from fsmdm_ros.nodes.plumbing.transforms import TransformPublisher
from fsmdm_ros.nodes.start.hosting import run_node

_LEAST_COVARIANCE = 1e-6 * np.eye(3)  # m^2; robot_localization reads zero as near-total trust


class ServerNode(BaseNode):
    def __init__(self, name: str, values: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(name, values, **options)
        self._settings = self.declare_settings(EstimatorSettings)
        tags = self.declare_settings(TagSettings).ids
        self._frame = self.declare_settings(FrameSettings).frame
        self._server = Server(
            self._settings,
            self.declare_settings(ProtocolSettings),
            session=1 + secrets.randbits(wire.TOKEN_BITS),
            tags=tags,
        )
        publish_tf = self.declare_settings(ServerSettings).publish_tf
        transforms = TransformPublisher(self) if publish_tf else None
        self._poses = {tag: _PosePublisher(self, tag, self._frame, transforms) for tag in tags}
        self._diagnostics = ServerDiagnostics(self, self._server)
        self._publisher = self.create_publisher(Float64MultiArray, wire.GLOBAL_TOPIC, best_effort())
        self._alarm = Alarm(self, self._on_alarm)
        self._alarm.no_later_than(time.monotonic())
        queue = best_effort(2 * MAX_ANCHORS)
        self.subscribe(Float64MultiArray, wire.LOCAL_TOPIC, self._on_local, queue, raw=True)
        self.subscribe(PoseWithCovarianceStamped, "/initialpose", self._on_hint, best_effort(1))
        self.create_service(Trigger, "reset", self._on_reset)
        self.every(1.0, self._mention_findings)

    def _on_local(self, packed: bytes) -> None:
        now = time.monotonic()
        try:
            message = wire.decode_local(packed)
        except wire.WireError as error:
            name = wire.sender(packed)
            self._server.roster.blame(name, str(error), now)
            self.warn("wire", f"ignoring sensor {name}, which {error}")
            return
        self._step(self._server.on_local, message, now)

    def _on_alarm(self) -> None:
        self._step(self._server.tick, time.monotonic())

    def _step(self, advance: Callable[..., Output | None], *arguments: Any) -> None:
        try:
            output = advance(*arguments)
        except Exception:
            self._server.reset()  # a search that has raised would raise at every deadline
            raise
        finally:
            self._alarm.no_later_than(self._server.deadline)
        if output:
            for tag, fix in output.fixes:
                self._poses[tag].publish(fix)
                self._diagnostics.record(tag, fix)
            self._publisher.publish(wire.encode_global(output.broadcast))

    def _on_hint(self, hint: PoseWithCovarianceStamped) -> None:
        place = np.array([hint.pose.pose.position.x, hint.pose.pose.position.y])
        if hint.header.frame_id not in ("", self._frame) or not all(abs(place) < MAX_COORDINATE):
            self.warn("hint", f"ignoring initialpose: give a finite position in {self._frame}")
            return
        self._server.reset(place)

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._server.reset()
        response.success, response.message = True, "searching for the tag again"
        return response

    def _mention_findings(self) -> None:
        for tag in self._server.tags.values():
            for subject, note in tag.estimator.findings().notes.items():
                self.warn(subject, note, period=math.inf)


class _PosePublisher:
    """One tag's outputs."""

    def __init__(
        self, node: BaseNode, tag: str, frame: str, transforms: TransformPublisher | None
    ) -> None:
        self._frame, self._transforms = frame, transforms
        self._child = "tag" if tag == SINGLE_TAG else f"tag_{topic_token(tag)}"
        self._plain = node.create_publisher(PoseStamped, tag_topic(tag, "pose"), reliable())
        self._full = node.create_publisher(
            PoseWithCovarianceStamped, tag_topic(tag, "pose_with_covariance"), reliable()
        )
        self._covariance = np.diag([0.0] * 3 + [UNKNOWN_ANGLE_VARIANCE] * 3)  # a tag has no heading

    def publish(self, fix: Fix) -> None:
        pose = fix.time, self._frame, fix.position.tolist()
        self._plain.publish(pack_pose(*pose))
        self._covariance[:3, :3] = fix.covariance + _LEAST_COVARIANCE
        self._full.publish(pack_pose(*pose, self._covariance.ravel().tolist()))
        if self._transforms:
            self._transforms.send(to_stamp(fix.time), self._frame, self._child, fix.position)


def main() -> int:
    return run_node(ServerNode, "server")
