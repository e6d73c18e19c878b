"""Tell a radio that sends its last range again from a parked tag whose range rightly repeats."""

import math

import numpy as np

from fsmdm_ros.core.search.judge import Spheres
from fsmdm_ros.core.tracking.filter import Filter
from fsmdm_ros.core.tracking.motion import VELOCITY
from fsmdm_ros.core.vectors import dot, polar

_SAME = 1e-6  # m; what rounding does to a radius
_FINEST_STEP = 0.001  # m
_NOISELESS = 0.0025  # m; a source with less jitter, such as a simulator, may always repeat
_RARE, _RARE_RUN = 0.08, 1e-12  # probabilities below which a repeat, or a run of them, is no news
_CHANGES = 10  # that it takes to know a radio's step, and that the jitter remembers
_FIRST_CHANGES, _PATIENCE = 4, 1.05  # before so many, only a repeat of so many seconds counts


class Repeats:
    """The chance that a new measurement repeats is the radio's step over the change to expect."""

    def __init__(self, count: int) -> None:
        self._radii = np.full(count, np.nan)  # each sensor's newest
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
        unseen = spheres.select(np.isnan(self._radii[spheres.sensors]))
        self._radii[unseen.sensors], self._since[unseen.sensors] = unseen.radii, unseen.stamps

    def news(self, spheres: Spheres, state: Filter, moving: bool) -> Spheres:
        """The spheres that are measurements. `moving` is whether the track's velocity holds."""
        sensors = spheres.sensors
        changes = spheres.radii - self._radii[sensors]
        self._radii[sensors] = spheres.radii
        changed = np.flatnonzero(abs(changes) >= _SAME)
        if len(changed):
            self._learn(sensors.item(changed[0]), changes.item(changed[0]), state.links.scale)
        noiseless = self._changes >= _CHANGES and self._jitter < _NOISELESS
        if len(changed) == len(sensors) or noiseless:
            self._since[sensors], self._runs[sensors] = spheres.stamps, 1.0
            return spheres

        repeated = abs(changes) < _SAME
        self._since[sensors] = since = np.where(repeated, self._since[sensors], spheres.stamps)
        directions, motion = polar(state.position - spheres.centres)[1], state.motion
        doubt = dot(directions @ motion.covariance[VELOCITY, VELOCITY], directions)
        rates = np.sqrt(np.maximum((directions @ motion.mean[VELOCITY]) ** 2 - 4 * doubt, 0.0))
        expected = np.hypot(self._jitter, 4 * moving * rates * (spheres.stamps - since))
        chances = np.minimum(max(self._step, _FINEST_STEP) / (expected + 1e-9), 1.0)
        self._runs[sensors] = runs = np.where(repeated, self._runs[sensors] * chances, 1.0)
        news = ~repeated | ((chances > _RARE) & (runs > _RARE_RUN))
        if self._changes < _FIRST_CHANGES:  # only time tells a coarse radio from a slow one
            news &= ~repeated | (spheres.stamps - since > _PATIENCE)
        return spheres.select(news)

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
