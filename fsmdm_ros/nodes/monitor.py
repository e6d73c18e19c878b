"""The monitor node: a status line while the run lasts, and a summary and a picture at its end."""

import sys
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.nodes.plumbing.base import BaseNode
from fsmdm_ros.nodes.plumbing.settings import MonitorSettings
from fsmdm_ros.nodes.view.watching import Watcher

_POSES = 20_000  # kept for the summary and the picture, over all tags
_VERDICTS = 1500  # about as many as the picture has columns for


class MonitorNode(BaseNode):
    def __init__(self, name: str, values: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(name, values, **options)
        self._settings = self.declare_settings(MonitorSettings)
        anchors = self.declare_anchors()
        self._watcher = Watcher(self, anchors, _POSES)
        self._histories = list(self._watcher.histories.values())
        self._verdicts: deque[tuple[float, Mapping[str, bool]]] = deque(maxlen=_VERDICTS)
        self._counts = [0] * len(self._histories)
        self._since = time.monotonic()
        self._on_terminal = sys.stdout.isatty()
        if self._settings.status:
            self.every(1.0 if self._on_terminal else 5.0, self._print_status)
        if self._settings.picture:
            self._learns_anchors = anchors is None
            self._watcher.follow_sensors(True)  # until the first pose, for the cold start
            self.every(0.1, self._note_verdicts)

    def _note_verdicts(self) -> None:
        """The picture shows the first tag's."""
        tag, history = next(iter(self._watcher.histories.items()))
        self._watcher.follow_sensors(self._learns_anchors or not self._verdicts)
        for stamp in history.estimate.track(last=1).times.tolist():
            if self._verdicts and stamp < self._verdicts[-1][0]:  # a bag has looped
                self._verdicts.clear()
            if not self._verdicts or stamp > self._verdicts[-1][0]:
                self._verdicts.append((stamp, self._watcher.verdicts()[tag]))

    def _print_status(self) -> None:
        now, counts = time.monotonic(), [each.estimate.count for each in self._histories]
        fresh = np.subtract(counts, self._counts)
        if not fresh.any() and any(map(self._watcher.has_fix, self._watcher.histories)):
            return  # the site is slower than the status line
        line = "no poses: /diagnostics says why"
        if fresh.any():
            verdicts = self._watcher.verdicts().values()
            in_use = {name for each in verdicts for name, agreed in each.items() if agreed}
            known = self._watcher.anchors or {name for each in verdicts for name in each}
            line = (
                f"{fresh.mean() / (now - self._since):.1f} poses/s"
                + _error_text(self._distances(fresh.tolist()))
                + f", {len(in_use)} of {len(known)} anchors in use"
            )
        self._counts, self._since = counts, now
        # A line that ends in a carriage return is overwritten by the next, or by a log message.
        print(f"\033[K{line}\r" if self._on_terminal else f"{line}\n", end="", flush=True)

    def _distances(self, lasts: list[int | None]) -> Array:
        errors = [each.errors(last) for each, last in zip(self._histories, lasts, strict=True)]
        return np.linalg.norm(np.concatenate([each.vectors for each in errors]), axis=1)

    def close(self) -> None:
        total = sum(each.estimate.count for each in self._histories)
        tracks = [(each.estimate.track(), each.truth.track()) for each in self._histories]
        tracks = [(estimate, truth) for estimate, truth in tracks if len(estimate.times)]
        summary = f"{total} poses" + _error_text(self._distances([None] * len(self._histories)))
        if total > (kept := sum(len(estimate.times) for estimate, _ in tracks)):
            summary += f" (the last {kept})"
        if self._settings.status:
            print("\033[K" * self._on_terminal + summary, flush=True)
        if self._settings.picture and not tracks:
            self.get_logger().warning(f"no pose came, so {self._settings.picture} is not drawn")
        elif self._settings.picture:
            from fsmdm_ros.reports.picture import draw_run  # Matplotlib is as big as all the nodes

            anchors, cold_start = self._watcher.anchors, self._watcher.cold_start.rounds
            draw_run(self._settings.picture, summary, anchors, tracks, self._verdicts, cold_start)
            print(f"wrote {self._settings.picture}", flush=True)


def _error_text(distances: Array) -> str:
    return f", median error {np.median(distances):.3f} m" if len(distances) else ""
