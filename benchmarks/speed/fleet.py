"""A hall with 100 anchors and 50 tags, each of which ranges to its nearest 8."""

import numpy as np

from fsmdm_ros.core.offline.logs import track_log
from fsmdm_ros.core.records import Anchors, Array, RangeLog, Track
from fsmdm_ros.core.scoring import track_errors
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.sim.radio import Obstacles, RadioSettings, measure

TAGS, _SIDE, _IN_REACH = 50, 10, 8
_SPACING, _HEIGHTS = 10.0, (0.5, 6.0)  # m; of a square grid, whose anchors are at any height
_CIRCLE, _SPEED = 8.0, 1.5  # m and m/s; each tag drives round a circle of its own


class Hall:
    rate = 10.0

    def __init__(self, seconds: float, seed: int = 0) -> None:
        rng = np.random.default_rng(seed)
        grid = np.indices((_SIDE, _SIDE)).reshape(2, -1).T * _SPACING
        positions = np.column_stack([grid, rng.uniform(*_HEIGHTS, len(grid))])
        self.anchors = Anchors.uncalibrated(tuple(map(str, range(len(grid)))), positions)
        self._centres = rng.uniform(_CIRCLE, grid.max() - _CIRCLE, (TAGS, 2))
        self._phases = rng.uniform(0, 2 * np.pi, TAGS)
        self.times = np.arange(0, seconds, 1 / self.rate)
        distances = np.linalg.norm(self.places(self.times)[:, :, None] - positions, axis=-1)
        obstacles = Obstacles.draw(rng, distances.shape)
        ranges, _ = measure(rng, distances, RadioSettings(), obstacles, grid.max() * 2**0.5)
        in_reach = distances.argsort().argsort() < _IN_REACH
        self.ranges = np.where(in_reach, ranges, np.nan)  # (times, tags, anchors)

    def places(self, times: Array) -> Array:
        """`(times, tags, 3)`"""
        angles = self._phases + times[:, None] * _SPEED / _CIRCLE
        plane = self._centres + _CIRCLE * np.dstack([np.cos(angles), np.sin(angles)])
        return np.dstack([plane, np.ones_like(angles)])

    def alone(self, tag: int) -> Track:
        """What the estimator makes of this tag's ranges with no other tag, and no hurry."""
        steps, anchors = np.nonzero(~np.isnan(self.ranges[:, tag]))
        log = RangeLog(self.times[steps], anchors, self.ranges[steps, tag, anchors])
        return track_log(self.anchors, log, EstimatorSettings()).track

    def score(self, tracks: list[Track], start: float) -> tuple[float, float]:
        """The share of the epochs from `start` on that have a fix, and the horizontal RMSE."""
        truth, errors = self.places(self.times), []
        for tag, track in enumerate(tracks):
            each = track_errors(track, Track(self.times, truth[:, tag]))
            _, firsts = np.unique(np.round(each.times * self.rate), return_index=True)
            errors.append(each.horizontal[firsts][each.times[firsts] >= start])
        pooled = np.concatenate(errors)
        return len(pooled) / TAGS / np.sum(self.times >= start), float(np.mean(pooled**2) ** 0.5)
