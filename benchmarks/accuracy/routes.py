"""Where a simulated tag goes. A route maps times (...) to positions (..., 3)."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from fsmdm_ros.core.records import Array

Route = Callable[[Array], Array]
Point: TypeAlias = "Sequence[float] | Array"


def parked(place: Point) -> Route:
    return lambda times: np.broadcast_to(place, (*np.shape(times), 3))


def figure_of_eight(rng: np.random.Generator, low: Point, high: Point, speed: float) -> Route:
    """Fill the box at a mean `speed` in plan view, from any start and either way round."""
    centre, reach = np.add(high, low) / 2, np.subtract(high, low) / 2

    def point(phase: Array) -> Array:
        return centre + reach * np.sin(phase[..., None] * [1, 2, 1] + [0, 0, 1])

    lap = np.hypot(*np.diff(point(np.linspace(0, 2 * np.pi, 200)), axis=0).T[:2]).sum()
    start, turning = rng.uniform(0, 2 * np.pi), rng.choice([-1, 1]) * 2 * np.pi * speed / lap
    return lambda times: point(start + turning * times)


def weaving(rng: np.random.Generator, low: Point, high: Point) -> Route:
    """Along x from one end of the box at 1 m/s, swaying between its sides."""
    start, heading = (low[0], 1) if rng.random() < 0.5 else (high[0], -1)
    phase = rng.uniform(0, 2 * np.pi)

    def route(times: Array) -> Array:
        y = low[1] + (high[1] - low[1]) * (1 + np.sin(phase + times / 4)) / 2
        return np.stack([start + heading * times, y, np.full_like(y, low[2])], axis=-1)

    return route


def stop_and_go(stops: Sequence[Point], speed: float, acceleration: float, pause: float) -> Route:
    """Straight from stop to stop, speeding up and braking at `acceleration`."""
    corners = np.array(stops, dtype=float)
    legs = np.diff(corners, axis=0)
    lengths = np.linalg.norm(legs, axis=1)
    peaks = np.minimum(speed, np.sqrt(acceleration * lengths))
    ramps, until_braking = peaks / acceleration, lengths / peaks
    spans = pause + until_braking + ramps
    starts = np.cumsum(spans) - spans + pause

    def gained(since: Array) -> Array:
        """The distance covered by speeding up to each leg's peak and holding it."""
        speeding = np.clip(since, 0, ramps)
        return acceleration * speeding**2 / 2 + peaks * np.maximum(since - ramps, 0)

    def route(times: Array) -> Array:
        since = times[..., None] - starts
        return corners[0] + ((gained(since) - gained(since - until_braking)) / lengths) @ legs

    return route


def waiting(route: Route, until: float) -> Route:
    return lambda times: route(np.maximum(times - until, 0))


def lifted(route: Route, during: tuple[float, float], by: float) -> Route:
    """Rise steadily `by` metres `during` those seconds, and stay there."""
    return lambda times: route(times) + np.interp(times, during, (0, by))[..., None] * [0, 0, 1]
