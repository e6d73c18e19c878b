"""Tell a radio that sends its last range again from a parked tag whose range rightly repeats."""

import math

import numpy as np

from fsmdm_ros.core.search.judge import Spheres
from fsmdm_ros.core.tracking.filter import Filter
from fsmdm_ros.native import kernels

_FINEST_STEP = 0.001  # m
_NOISELESS = 0.0025  # m; a source with less jitter, such as a simulator, may always repeat
_CHANGES = 10  # that it takes to know a radio's step, and that the jitter remembers
_FIRST_CHANGES, _PATIENCE = 4, 1.05  # before so many, only a repeat of so many seconds counts


class Repeats:
    """The chance that a new measurement repeats is the radio's step over the change to expect."""

    def __init__(self, count: int) -> None:
        self.radii = np.full(count, np.nan)  # each sensor's newest
        self._runs = np.ones(count)  # the probability of each sensor's run of repeats
        self._since = np.zeros(count)  # when that run began
        self._steps: dict[int, tuple[int, float, float]] = {}  # changes, their divisor, the last
        self._changes, self._step, self._jitter = 0, math.inf, 0.0  # of the most changeable one

    @property
    def step(self) -> float:
        """The radios' resolution, as far as it is known."""
        return self._step if self._changes >= _CHANGES else 0.0

    def begin(self, spheres: Spheres) -> None:
        """Take the ranges of a search, where no report has shown any."""
        unseen = spheres.select(np.isnan(self.radii[spheres.sensors]))
        self.radii[unseen.sensors], self._since[unseen.sensors] = unseen.radii, unseen.stamps

    def news(self, spheres: Spheres, state: Filter, moving: bool) -> Spheres:
        """The spheres that are measurements. `moving` is whether the track's velocity holds."""
        fresh, stale = kernels.news(self, spheres, state.motion, moving, state.links.scale)
        return spheres.select(fresh) if stale else spheres

    @property
    def _noiseless(self) -> bool:
        return self._changes >= _CHANGES and self._jitter < _NOISELESS

    @property
    def _resolution(self) -> float:
        return max(self._step, _FINEST_STEP)

    @property
    def _patience(self) -> float:
        """At first, only time tells a coarse radio from a slow one."""
        return _PATIENCE if self._changes < _FIRST_CHANGES else -math.inf

    def _learn(self, sensor: int, change: float, noise: float) -> None:
        count, step, last = self._steps.get(sensor, (0, abs(change), 0.0))
        jitter = min(abs(change - last) / 2, 3 * noise)  # steady motion and outliers are none
        self._jitter += (jitter - self._jitter) / min(self._changes + 1, _CHANGES)
        step, rest = sorted((step, abs(change)))
        # Euclid's algorithm, with a tolerance.
        while step > _FINEST_STEP and (left := abs(math.remainder(rest, step))) > 0.02 * step:
            step, rest = left, step
        self._steps[sensor] = count + 1, step, change
        if count >= self._changes:
            self._changes, self._step = count + 1, step
