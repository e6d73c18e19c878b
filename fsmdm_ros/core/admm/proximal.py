"""The closed forms of FSMDM's subproblems: argmin f(x) + |x - point|^2 / (2 step).

Points are `(..., n)`; ranges and steps broadcast against `(...)`.
"""

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import polar


def prox_overshoot(point: Array, anchor: Array, distance: Array, step: "Array | float") -> Array:
    """f = Gamma = 2 max(0, |x - anchor| - distance), the convex part of the loss (eq19)."""
    length, direction = polar(point - anchor)
    return point - np.minimum(np.maximum(length - distance, 0.0), 2 * step)[..., None] * direction


def prox_negative_envelope(
    point: Array, anchor: Array, smoothing: "Array | float", step: "Array | float"
) -> Array:
    """f = minus the Moreau envelope of |x - anchor| (eq23). Needs `step < smoothing`."""
    length, direction = polar(point - anchor)
    return point + (step * np.minimum(length / (smoothing - step), 1.0))[..., None] * direction


def prox_smooth_abs(value: Array, smoothing: "Array | float", step: "Array | float") -> Array:
    """f = |x| with its corner rounded over `smoothing` (eq12), element by element."""
    return value - step * np.minimum(np.maximum(value / (smoothing + step), -1.0), 1.0)


def prox_range_error(point: Array, anchor: Array, distance: Array, step: "Array | float") -> Array:
    """f = ||x - anchor| - distance|, the whole loss: towards the sphere, by at most `step`."""
    length, direction = polar(point - anchor)
    return point + np.minimum(np.maximum(distance - length, -step), step)[..., None] * direction
