"""The visualizer node: markers and paths for RViz, drawn only while something subscribes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from fsmdm_ros.core.ids import tag_topic
from fsmdm_ros.core.records import Array
from fsmdm_ros.nodes.plumbing.base import BaseNode, reliable, to_point, to_stamp
from fsmdm_ros.nodes.plumbing.settings import FrameSettings
from fsmdm_ros.nodes.start.hosting import run_node
from fsmdm_ros.nodes.view import markers
from fsmdm_ros.nodes.view.watching import Watcher

_PERIOD = 0.1  # s between two frames
_FRAMES_A_PATH = 5
_FRAMES_A_ROUND, _SHOWINGS = 4, 3  # of a cold start
_EARLY = 300  # frames, within which the first fix is expected
_POSES = 2000  # kept over all tags
TRAIL_POINTS = 200  # drawn of each trail; messages are slow to build in Python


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
        self._points = max(TRAIL_POINTS // len(self._paths), 10)
        self._frames = self._replayed = 0
        self._replaying = self._watcher.cold_start.rounds
        self._watcher.follow_sensors(True)
        self.every(_PERIOD, self._publish_markers)
        self.every(_PERIOD * _FRAMES_A_PATH, self._publish_paths)

    def _publish_markers(self) -> None:
        watched = self._markers.get_subscription_count() > 0
        # The first cold start is over before RViz has opened, so it is overheard in any case.
        self._frames += 1
        starting = self._frames < _EARLY and not any(map(self._watcher.has_fix, self._paths))
        self._watcher.follow_sensors(watched or starting)
        if not watched:
            return
        canvas = markers.Canvas(self._frame, self._watcher.anchors)
        verdicts = self._watcher.verdicts()
        # An anchor is an outlier only if no tag can use it.
        overall: dict[str, bool] = {}
        for tag in self._watcher.histories:
            overall |= {name: ok or overall.get(name, False) for name, ok in verdicts[tag].items()}
            estimates = self._watcher.local_estimates(tag)
            canvas.local_estimates(estimates, verdicts[tag], self._watcher.weights(tag))
            self._draw_tag(canvas, tag)
        canvas.anchors(overall)
        self._replay_cold_start(canvas)
        self._markers.publish(MarkerArray(markers=canvas.markers))

    def _replay_cold_start(self, canvas: markers.Canvas) -> None:
        """It lasts a frame or two in real time, so it is shown again slowly, a few times over."""
        rounds = self._watcher.cold_start.rounds
        if rounds is not self._replaying:
            self._replaying, self._replayed = rounds, 0
        showings, frame = divmod(self._replayed, _FRAMES_A_ROUND * (len(rounds) + 1))
        if rounds and showings < _SHOWINGS:
            canvas.cold_start(rounds, min(frame // _FRAMES_A_ROUND + 1, len(rounds)))
            self._replayed += 1

    def _draw_tag(self, canvas: markers.Canvas, tag: str) -> None:
        history = self._watcher.histories[tag]
        estimate, truth = history.estimate.track(), history.truth.track()
        since = estimate.times[0] if len(estimate.times) else -np.inf
        truths = truth.positions[truth.times >= since]
        canvas.trail("truth", truths[self._thin(truths)], markers.TRUTH, 1.2)
        canvas.trail(
            "estimate", estimate.positions[self._thin(estimate.times)], markers.ESTIMATE, 0.7
        )
        if not len(estimate.times):
            return
        position, label = estimate.positions[-1], "no fix"
        if (covariance := self._watcher.covariance(tag)) is not None:
            canvas.ellipsoid(position, covariance)
            errors = history.errors(last=3).vectors  # the newest pose may be ahead of the truth
            label = f"error {np.linalg.norm(errors[-1]):.2f} m" if len(errors) else ""
        if text := f"{tag} {label}".strip():
            canvas.text("status", position, text)

    def _publish_paths(self) -> None:
        for tag, publisher in self._paths.items():
            track = self._watcher.histories[tag].estimate.track()
            if not (len(track.times) and publisher.get_subscription_count()):
                continue
            poses = []
            for row in self._thin(track.times):
                header = Header(stamp=to_stamp(track.times[row]), frame_id=self._frame)
                poses.append(PoseStamped(header=header))
                poses[-1].pose.position = to_point(track.positions[row])
            publisher.publish(Path(header=header, poses=poses))

    def _thin(self, rows: Array) -> list[int]:
        """Evenly spaced rows and the last. They count from the first, so a trail holds still."""
        last = len(rows) - 1
        return [*range(0, last, last // (self._points - 1) + 1), last] if len(rows) else []


def main() -> int:
    return run_node(VisualizerNode, "visualizer")
