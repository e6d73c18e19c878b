"""The visualizer node: markers and paths for RViz, drawn only while something subscribes."""

from collections.abc import Mapping
from typing import Any

from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from fsmdm_ros.core.ids import tag_topic
from fsmdm_ros.nodes.plumbing.base import BaseNode, reliable, to_point, to_stamp
from fsmdm_ros.nodes.plumbing.settings import FrameSettings
from fsmdm_ros.nodes.plumbing.transforms import TransformPublisher
from fsmdm_ros.nodes.start.hosting import run_node
from fsmdm_ros.nodes.view.history import thin
from fsmdm_ros.nodes.view.painter import Painter
from fsmdm_ros.nodes.view.watching import Watcher

_PERIOD = 0.1  # s between two frames
_FRAMES_A_PATH = 5
_EARLY = 300  # frames, within which the first fix is expected
_POSES = 2000  # kept over all tags


class VisualizerNode(BaseNode):
    def __init__(self, name: str, values: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(name, values, **options)
        self._frame = self.declare_settings(FrameSettings).frame
        self._watcher = Watcher(self, self.declare_anchors(), _POSES)
        self._markers = self.create_publisher(MarkerArray, "markers", reliable(1))
        self._paths = {
            tag: self.create_publisher(Path, tag_topic(tag, "path"), reliable(1))
            for tag in self._watcher.histories
        }
        self._painter = Painter(self._watcher, self._frame)
        self._transforms: TransformPublisher | None = None
        self._frames = 0
        self._watcher.follow_sensors(True)
        self.every(_PERIOD, self._publish_markers)
        self.every(_PERIOD * _FRAMES_A_PATH, self._publish_paths)

    def _publish_markers(self) -> None:
        watched = self._markers.get_subscription_count() > 0
        # The first cold start is over before RViz has opened, so it is overheard in any case.
        self._frames += 1
        starting = self._frames < _EARLY and not any(map(self._watcher.has_fix, self._paths))
        self._watcher.follow_sensors(watched or starting)
        if watched:
            self._announce_frame()
            self._markers.publish(MarkerArray(markers=self._painter.next_frame()))

    def _announce_frame(self) -> None:
        """RViz reports an error until some transform names its fixed frame."""
        if self._transforms is None:
            self._transforms = TransformPublisher(self, static=True)
            self._transforms.send(Time(), self._frame, f"{self._frame}_view", (0, 0, 0))

    def close(self) -> None:
        if self._markers.get_subscription_count():
            self.guarded(lambda _: self._publish_last_frame(), "last frame")(None)

    def _publish_last_frame(self) -> None:
        """RViz may outlast the run, so these markers do not expire."""
        markers = self._painter.next_frame(last=True)
        for marker in markers:
            marker.lifetime = Duration()
        self._markers.publish(MarkerArray(markers=markers))

    def _publish_paths(self) -> None:
        for tag, publisher in self._paths.items():
            track = self._watcher.histories[tag].estimate.track()
            if not (len(track.times) and publisher.get_subscription_count()):
                continue
            poses = []
            for row in thin(len(track.times), self._painter.trail_points):
                header = Header(stamp=to_stamp(track.times[row]), frame_id=self._frame)
                poses.append(PoseStamped(header=header))
                poses[-1].pose.position = to_point(track.positions[row])
            publisher.publish(Path(header=header, poses=poses))


def main() -> int:
    return run_node(VisualizerNode, "visualizer")
