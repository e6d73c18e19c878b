"""The node that forms the consensus and publishes poses. It reads no range and no truth."""

import math
import secrets
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from fsmdm_ros.core import odometry
from fsmdm_ros.core.body.pose import BodySettings
from fsmdm_ros.core.limits import MAX_ANCHORS, MAX_COORDINATE
from fsmdm_ros.core.protocol.height import LiveHeight
from fsmdm_ros.core.protocol.server import Output, Server
from fsmdm_ros.core.protocol.tag import Aids
from fsmdm_ros.core.settings import EstimatorSettings, ProtocolSettings
from fsmdm_ros.core.tracking.rolling import Wheels
from fsmdm_ros.files.globe import Globe, GlobeSettings
from fsmdm_ros.nodes.plumbing import wire
from fsmdm_ros.nodes.plumbing.alarm import Alarm
from fsmdm_ros.nodes.plumbing.backlog import backlog
from fsmdm_ros.nodes.plumbing.base import BaseNode, best_effort, to_seconds
from fsmdm_ros.nodes.plumbing.diagnostics import ServerDiagnostics
from fsmdm_ros.nodes.plumbing.fixes import FixPublisher
from fsmdm_ros.nodes.plumbing.height import HeightInput
from fsmdm_ros.nodes.plumbing.poses import read_position, read_yaw
from fsmdm_ros.nodes.plumbing.settings import FrameSettings, ServerSettings, TagSettings
from fsmdm_ros.nodes.plumbing.transforms import TransformPublisher
from fsmdm_ros.nodes.start.hosting import run_node


class ServerNode(BaseNode):
    def __init__(self, name: str, values: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(name, values, **options)
        self._settings = self.declare_settings(EstimatorSettings)
        tags = self.declare_settings(TagSettings)
        self._frame = self.declare_settings(FrameSettings).frame
        own = self.declare_settings(ServerSettings)
        anchors = self.declare_anchors()
        self._server = Server(
            self._settings,
            self.declare_settings(ProtocolSettings),
            session=1 + secrets.randbits(wire.TOKEN_BITS),
            tags=tags.ids,
            expected=anchors.ids if anchors else (),
            aids=self._aids(tags, own.height_topic),
        )
        origin = anchors.origin if anchors else self.declare_settings(GlobeSettings).origin
        outputs = (
            TransformPublisher(self) if own.publish_tf else None,
            Globe(origin) if origin else None,
        )
        self._poses = {tag: FixPublisher(self, tag, self._frame, *outputs) for tag in tags.ids}
        self._diagnostics = ServerDiagnostics(self, self._server)
        self._publisher = self.create_publisher(Float64MultiArray, wire.GLOBAL_TOPIC, best_effort())
        self._alarm = Alarm(self, self._on_alarm)
        self._alarm.no_later_than(time.monotonic())
        queue = best_effort(2 * MAX_ANCHORS), lambda: 2 * len(self._server.roster.members)
        self.subscribe(Float64MultiArray, wire.LOCAL_TOPIC, self._on_local, *queue, raw=True)
        self.subscribe(PoseWithCovarianceStamped, "/initialpose", self._on_hint, best_effort(1))
        self.create_service(Trigger, "reset", self._on_reset)
        self.every(1.0, self._mention_findings)

    def _aids(self, tags: TagSettings, height_topic: str) -> dict[str, Aids]:
        """Subscribe to the odometry and the height, which hold for the tags on the robot."""
        body, height = self.declare_settings(BodySettings, "use_odometry", "body_tags"), None
        if height_topic:
            height = LiveHeight(self._settings)
            HeightInput(self, height_topic, height)
        if not body.use_odometry:
            return dict.fromkeys(body.body_tags or tags.ids, Aids(height=height))
        self._settings.check_odometry()
        names = "use_odometry", "body_tags", "odom_topic", "tag_positions"
        body = self.declare_settings(BodySettings, *names)  # only now are these of use here
        self._path = odometry.Odometry()
        self.subscribe(Odometry, body.odom_topic, self._on_odometry, best_effort(100))
        arms = body.layout(tags.tags).items()
        return {tag: Aids(Wheels(self._path, complex(*arm[:2])), height) for tag, arm in arms}

    def _on_odometry(self, message: Odometry) -> None:
        stamp, pose = to_seconds(message.header.stamp) or self.now(), message.pose.pose
        x, y, z = read_position(pose.position).tolist()
        if self._path.add(stamp, x, y, z, read_yaw(pose.orientation)):
            self._step(self._server.coast, time.monotonic())

    def _on_local(self, packed: bytes) -> None:
        now = time.monotonic()
        try:
            message = wire.decode_local(packed)
        except wire.WireError as error:
            name = wire.sender(packed)
            self._server.roster.blame(name, str(error), now)
            self.warn("wire", f"ignoring sensor {name}, which {error}")
            return
        if message.reports and not message.answers:
            tag, stamp = message.reports[:2]
            if backlog.skips((message.sender, tag), stamp):
                return
        self._server.hurried = now < backlog.strained_until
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
            if output.broadcast:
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


def main() -> int:
    return run_node(ServerNode, "server")
