"""A tag on a route among anchors, and the faults that real radios add to its ranges."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.accuracy.routes import Point, Route
from benchmarks.accuracy.streams import Case
from fsmdm_ros.core.records import Anchors, Array, RangeLog, Track
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.sim.radio import Obstacles, RadioSettings, measure

Box = tuple[Point, Point]  # the lowest corner and the highest
Which = int | np.integer | slice  # of the anchors
ALL = slice(None)


class Scene:
    """E rounds of ranges to L anchors, `stagger` seconds apart. Each fault returns the scene.

    `options` are all that the estimator is told, besides the anchors and the ranges.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        anchors: "Sequence[Point] | Array",
        route: Route,
        *,
        duration: float = 60.0,
        rate: float = 10.0,
        stagger: float = 0.0,
        noise: float = 0.05,
        **options: Any,
    ) -> None:
        self._rng, self._route, self._options = rng, route, options
        self._anchors = np.array(anchors, dtype=float)
        rounds = np.arange(round(duration * rate)) / rate
        self._times = np.round(rounds[:, None] + stagger * np.arange(len(anchors)), 3)  # (E, L)
        self._sight = self._anchors - route(self._times)  # (E, L, 3) from the tag to each anchor
        self._distances = np.linalg.norm(self._sight, axis=-1)
        radio = RadioSettings(gaussian_noise=noise, outlier_probability=0)
        obstacles = Obstacles.draw(rng, (len(anchors),))
        self._ranges, _ = measure(rng, self._distances, radio, obstacles, diagonal=0.0)

    def case(self) -> Case:
        order = np.argsort(self._times, axis=None, kind="stable")
        rows = order[self._ranges.flat[order] > 0]  # NaN is silence
        count = len(self._anchors)
        log = RangeLog(self._times.flat[rows], rows % count, self._ranges.flat[rows].round(3))
        stamps = np.unique(self._times)
        anchors = Anchors.uncalibrated(tuple(str(n + 1) for n in range(count)), self._anchors)
        truth = Track(stamps, self._route(stamps))
        return Case(anchors, log, truth, EstimatorSettings(**self._options))

    def biased(self, offsets: "Array | float" = 0.0, scale: float = 1.0) -> "Scene":
        self._ranges = scale * self._ranges + offsets
        return self

    def quantised(self, step: float) -> "Scene":
        self._ranges = step * np.round(self._ranges / step)
        return self

    def lossy(self, share: float) -> "Scene":
        self._ranges[self._rng.random(self._ranges.shape) < share] = np.nan
        return self

    def within(self, reach: float) -> "Scene":
        self._ranges[self._distances > reach] = np.nan
        return self

    def with_outliers(self, share: float, longest: float) -> "Scene":
        wrong = self._rng.random(self._ranges.shape) < share
        self._ranges[wrong] = self._rng.uniform(0, longest, np.count_nonzero(wrong))
        return self

    def nearest(self, count: int, start: float = 0.0) -> "Scene":
        further = self._distances.argsort().argsort() >= count
        self._ranges[further & (self._times >= start)] = np.nan
        return self

    def silent(self, which: Which, start: float, end: float) -> "Scene":
        self._ranges[self._during(which, start, end)] = np.nan
        return self

    def garbled(self, which: int, longest: float) -> "Scene":
        self._ranges[:, which] = self._rng.uniform(0, longest, len(self._ranges))
        return self

    def stuck(self, which: Which, start: float, end: float = np.inf) -> "Scene":
        return self._repeating(self._during(which, start, end))

    def held(self, rounds: int) -> "Scene":
        """Measure each range anew only once in so many `rounds`, the anchors in turn."""
        steps, anchors = np.indices(self._ranges.shape)
        return self._repeating(steps % rounds != anchors * rounds // len(self._anchors))

    def shadowed(self) -> "Scene":
        """The carrier's body adds about a metre to a range from straight behind."""
        ahead = (self._route(self._times + 0.01) - self._route(self._times))[..., :2]
        sight = self._sight[..., :2]
        lengths = np.linalg.norm(ahead, axis=-1) * np.linalg.norm(sight, axis=-1)
        behind = np.maximum(-np.sum(ahead * sight, axis=-1) / lengths, 0)
        self._ranges += np.sqrt(behind) * (0.7 + self._rng.exponential(0.3, behind.shape))
        return self

    def obstructed(self, boxes: Sequence[Box], excess: float, loss: float) -> "Scene":
        """Each box on a path lengthens it by about `excess`, and loses a share `loss` of ranges."""
        shape = self._ranges.shape
        for box in boxes:
            with np.errstate(divide="ignore"):
                faces = (self._anchors - np.array(box)[:, None, None]) / self._sight
            enters, leaves = faces.min(axis=0).max(axis=-1), faces.max(axis=0).min(axis=-1)
            crossed = np.maximum(enters, 0) < np.minimum(leaves, 1)
            lasting = self._rng.uniform(0.4, 1.2, shape[1])
            self._ranges += crossed * excess * (lasting + self._rng.exponential(0.2, shape))
            self._ranges[crossed & (self._rng.random(shape) < loss)] = np.nan
        return self

    def swapped(self, first: int, second: int) -> "Scene":
        """List each of two anchors at the other's position."""
        self._anchors[[first, second]] = self._anchors[[second, first]]
        return self

    def _during(self, which: Which, start: float, end: float) -> Array:
        chosen = np.zeros(len(self._anchors), bool)
        chosen[which] = True
        return chosen & (start <= self._times) & (self._times < end)

    def _repeating(self, stale: Array) -> "Scene":
        """Send an anchor's last range again wherever `stale` (E, L) is true."""
        measured = np.maximum.accumulate(np.where(stale, 0, np.indices(stale.shape)[0]))
        self._ranges = np.take_along_axis(self._ranges, measured, axis=0)
        return self
