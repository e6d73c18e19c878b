"""One frame of markers after another, from what a watcher knows."""

from functools import lru_cache
from typing import Any

import numpy as np
from visualization_msgs.msg import Marker

from fsmdm_ros.nodes.view import panel, scene
from fsmdm_ros.nodes.view.camera import first_view
from fsmdm_ros.nodes.view.markers import Canvas
from fsmdm_ros.nodes.view.watching import Watcher

TRAIL_POINTS = 200  # drawn over all tags' trails; messages are slow to build in Python

_RECENT = 20  # errors in a close-up
_FRAMES_A_ROUND, _SHOWINGS = 4, 3  # of a cold start


class Painter:
    def __init__(self, watcher: Watcher, frame: str) -> None:
        self._watcher, self._frame = watcher, frame
        self.trail_points = max(TRAIL_POINTS // len(watcher.histories), 10)
        self._backdrop = lru_cache(maxsize=1)(_backdrop)
        self._replaying, self._replayed = watcher.cold_start.rounds, 0

    def next_frame(self, *, last: bool = False) -> list[Marker]:
        watcher = self._watcher
        if not watcher.anchors:
            return []
        anchors = tuple((name, *position.tolist()) for name, position in watcher.anchors.items())
        has_truth = any(history.truth.count for history in watcher.histories.values())
        backdrop = self._backdrop(self._frame, anchors, has_truth)
        canvas = Canvas(self._frame, backdrop.camera)
        self._draw_ranges(canvas)
        panel.draw_close_ups(canvas, self._draw_tags(canvas), None if last else self._cold_start())
        if last:
            canvas.text("notice", canvas.camera.place(-0.4, 0.92), "the run has ended", size=3.0)
        return backdrop.markers + canvas.markers

    def _draw_ranges(self, canvas: Canvas) -> None:
        anchors = self._watcher.anchors
        overall: dict[str, bool] = {}
        opacity = 0.6 / len(self._watcher.histories) ** 0.5
        for tag, verdicts in self._watcher.verdicts().items():
            rays = self._watcher.rays(tag)
            scene.draw_rays(canvas, anchors, rays, opacity)
            verdicts |= {name: ray.inlier for name, ray in rays.items() if ray.inlier is not None}
            # An anchor is an outlier only if no tag can use it.
            overall |= {name: ok or overall.get(name, False) for name, ok in verdicts.items()}
        scene.draw_anchors(canvas, anchors, overall)

    def _draw_tags(self, canvas: Canvas) -> list[panel.TagStatus]:
        """Returns the first few, for the panel. The others carry their status in their labels."""
        close_ups: list[panel.TagStatus] = []
        for tag, history in self._watcher.histories.items():
            covariance = self._watcher.covariance(tag)
            scene.draw_tag(canvas, history, covariance, self.trail_points)
            status = panel.TagStatus(tag, covariance, history.errors(_RECENT).vectors)
            if in_panel := len(close_ups) < panel.MOST_TAGS:
                close_ups.append(status)
            for position in history.estimate.track(last=1).positions if tag else ():
                canvas.label("tag_labels", position, tag if in_panel else status.text, 2.6, 3.8)
        return close_ups

    def _cold_start(self) -> panel.ColdStartRound | None:
        """It lasts a frame or two in real time, so it is shown again slowly, a few times over."""
        recorder = self._watcher.cold_start
        if (rounds := recorder.rounds) is not self._replaying:
            self._replaying, self._replayed = rounds, 0
        showings, frame = divmod(self._replayed, _FRAMES_A_ROUND * (len(rounds) + 1))
        if not rounds or showings == _SHOWINGS:
            return None
        self._replayed += 1
        shown = min(frame // _FRAMES_A_ROUND, len(rounds) - 1)
        return panel.ColdStartRound(rounds, shown, recorder.weights[shown])


def _backdrop(frame: str, anchors: tuple[tuple[Any, ...], ...], has_truth: bool) -> Canvas:
    """The text that seldom changes, which would take half of each frame's time to build."""
    positions = np.array([position for _, *position in anchors])
    canvas = Canvas(frame, first_view(positions))
    for (name, *_), position in zip(anchors, positions, strict=True):
        canvas.label("labels", position, name)
    panel.draw_legend(canvas, has_truth)
    return canvas
