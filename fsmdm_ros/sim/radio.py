"""What a radio reads, given the true distance."""

from dataclasses import dataclass

import numpy as np

from fsmdm_ros.core.limits import MAX_RANGE
from fsmdm_ros.core.parameters import Settings, parameter
from fsmdm_ros.core.records import Array


@dataclass(frozen=True)
class RadioSettings(Settings):
    gaussian_noise: float = parameter(
        0.1, "standard deviation of the noise on every range", unit="m", bounds=(0, 1e3)
    )
    cauchy_scale: float = parameter(
        0.0, "scale of the Cauchy noise on every range", unit="m", bounds=(0, 1e3)
    )
    outlier_probability: float = parameter(
        0.2, "chance that a range is uniform between 0 and the site's diagonal", bounds=(0, 1)
    )
    nlos_share: float = parameter(
        0.0, "share of the anchors whose path is blocked, and stays so", bounds=(0, 1)
    )
    nlos_bias: float = parameter(
        1.0, "mean of the constant excess on a blocked path", unit="m", bounds=(0, 1e3)
    )
    dropout_probability: float = parameter(0.0, "chance that a range is lost", bounds=(0, 1))
    radio_range: float | None = parameter(
        None,
        "distance past which an anchor is silent (unset: none is)",
        kind=float,
        unit="m",
        bounds=(0, MAX_RANGE),
    )


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Each path's lasting luck, so that raising `nlos_share` only ever blocks more paths."""

    order: Array  # (..., L) evenly spread over (0, 1); blocked where below `nlos_share`
    depth: Array  # (..., L) the path's excess, as a multiple of `nlos_bias`

    @classmethod
    def draw(cls, rng: np.random.Generator, shape: tuple[int, ...]) -> "Obstacles":
        order = (rng.random(shape).argsort(axis=-1) + 0.5) / shape[-1]
        return cls(order, rng.uniform(0.5, 1.5, shape))


def measure(
    rng: np.random.Generator,
    distances: Array,
    radio: RadioSettings,
    obstacles: Obstacles,
    diagonal: float,
) -> tuple[Array, Array]:
    """Return the ranges (NaN where there is none) and which are neither outliers nor blocked.

    Noise can make a range negative. It is left so, as real radios leave it. Every setting uses
    the same random numbers, so runs with one seed differ only by the settings.
    """
    shape = distances.shape
    blocked = obstacles.order < radio.nlos_share
    ranges = (
        distances
        + radio.gaussian_noise * rng.standard_normal(shape)
        + radio.cauchy_scale * rng.standard_cauchy(shape)
        + radio.nlos_bias * obstacles.depth * blocked
    )
    outliers = rng.random(shape) < radio.outlier_probability
    ranges = np.where(outliers, rng.uniform(0, diagonal, shape), ranges)
    silent = np.less(rng.random(shape), radio.dropout_probability)
    if radio.radio_range is not None:
        silent |= distances > radio.radio_range
    return np.where(silent, np.nan, ranges), ~(outliers | blocked | silent)
