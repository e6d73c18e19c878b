"""The replay node: a recording's ranges, and its ground truth, as if they were happening now."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from std_msgs.msg import Float64MultiArray

from fsmdm_ros.core.cadence import lifetime
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.records import SINGLE_TAG, Anchors, RangeLog, Track
from fsmdm_ros.files.tracks import write_track
from fsmdm_ros.nodes.plumbing import wire
from fsmdm_ros.nodes.plumbing.base import (
    BaseNode,
    best_effort,
    position_covariance,
    reliable,
    to_seconds,
)
from fsmdm_ros.nodes.plumbing.settings import DurationSettings, PlaybackSettings
from fsmdm_ros.nodes.plumbing.source import RangeOutlet

_TICK = 0.005  # s
_MOST_A_TICK = 0.1  # s of the recording; on a busy machine replay slows down, and never bursts
_LOOP_GAP = 3.0  # s between two passes at the least, so that the old track is given up
_TRUTH_PERIOD = 0.02  # s; motion capture is often far denser than anything here needs


class ReplayNode(BaseNode):
    """Stamps keep the recording's spacing at any speed, since the estimator runs on them."""

    def __init__(
        self,
        name: str,
        values: Mapping[str, Any] | None = None,
        *,
        anchors: Anchors,
        log: RangeLog,
        truth: Track | None = None,
        **options: Any,
    ) -> None:
        super().__init__(name, values, **options)
        self._playback = self.declare_settings(PlaybackSettings)
        self._remaining = self.declare_settings(DurationSettings).duration or math.inf
        self._log, self._truth = log, _thinned(truth)
        self._origin = anchors.origin
        self._poses: list[list[float]] = []
        if self._playback.output:
            self.subscribe(
                PoseWithCovarianceStamped, "pose_with_covariance", self._keep_pose, reliable(1000)
            )
        self._speed = self._playback.speed
        if self._speed > 1:
            self.subscribe(
                Float64MultiArray, wire.GLOBAL_TOPIC, self._keep_pace, best_effort(1), raw=True
            )
        self._outlet = RangeOutlet(self, anchors.ids, [SINGLE_TAG])
        self._outlet.when_heard(self._start)

    def _start(self) -> None:
        self._rewind(first_stamp=self.now())
        self._ticked = time.monotonic()
        self._timer = self.every(_TICK, self._step)

    def _rewind(self, first_stamp: float) -> None:
        self._position = float(self._log.times[0])  # everything before it has been sent
        self._shift = round(first_stamp - self._position, 6)

    def _step(self) -> None:
        now = time.monotonic()
        step = min((now - self._ticked) * self._speed, _MOST_A_TICK, self._remaining)
        self._ticked, self._remaining = now, self._remaining - step
        span = (self._position, self._position + step)
        self._position += step

        log, truth = self._log, self._truth
        for row in range(*np.searchsorted(truth.times, span)):
            self._outlet.send_truth(truth.times[row] + self._shift, 0, truth.positions[row])
        for row in range(*np.searchsorted(log.times, span)):
            stamp = log.times[row] + self._shift
            self._outlet.send_range(stamp, 0, log.anchors[row], float(log.ranges[row]))

        ended = self._position > log.times[-1]
        if self._remaining <= 0 or (ended and not self._playback.loop):
            self._timer.cancel()
            self._outlet.finish()
        elif ended:
            last_stamp = self._position + self._shift
            gap = max(_LOOP_GAP, lifetime(_typical_period(log)))
            self._rewind(first_stamp=last_stamp + gap)
            self._position -= gap  # the gap is played too, so stamps stay near the clock

    def _keep_pace(self, packed: bytes) -> None:
        """A search takes its rounds in real time, and racing past it would lose poses."""
        self._speed = 1.0 if wire.decode_global(packed).probes else self._playback.speed

    def _keep_pose(self, message: PoseWithCovarianceStamped) -> None:
        point = message.pose.pose.position
        covariance = position_covariance(message)
        moment = to_seconds(message.header.stamp) - self._shift
        self._poses.append([moment, point.x, point.y, point.z, *covariance.flat])

    def close(self) -> None:
        if not (output := self._playback.output):
            return
        if not self._poses:
            raise InputError(f"no pose came, so {output} is not written: `fsmdm locate` says why")
        rows = np.array(sorted(self._poses))
        track = Track(rows[:, 0], rows[:, 1:4], rows[:, 4:].reshape(-1, 3, 3))
        write_track(output, track, origin=self._origin)
        print(f"wrote {len(rows)} poses to {output}", flush=True)


def _typical_period(log: RangeLog) -> float:
    """Between two ranges of one anchor."""
    order = np.argsort(log.anchors, kind="stable")
    gaps = np.diff(log.times[order])[np.diff(log.anchors[order]) == 0]
    return float(np.median(gaps)) if len(gaps) else 0.0


def _thinned(truth: Track | None) -> Track:
    if truth is None:
        return Track(np.empty(0), np.empty((0, 3)))
    _, rows = np.unique(np.floor(truth.times / _TRUTH_PERIOD), return_index=True)
    return Track(truth.times[rows], truth.positions[rows])
