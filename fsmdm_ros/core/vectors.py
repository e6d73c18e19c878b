"""Lengths and directions along the last axis of an array."""

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.native import kernels

_TINY = 1e-150  # its square is still a normal float


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def norm(vectors: Array) -> Array:
    lengths: Array = kernels.lengths(vectors.reshape(-1, vectors.shape[-1]))
    return lengths.reshape(vectors.shape[:-1])[()]


def polar(vectors: Array) -> tuple[Array, Array]:
    """Return lengths and unit directions. A zero vector has a zero direction."""
    lengths, directions = kernels.polar(vectors.reshape(-1, vectors.shape[-1]))
    return lengths.reshape(vectors.shape[:-1])[()], directions.reshape(vectors.shape)


def median(values: Array) -> Array:
    """Along the first axis. NumPy's takes ten times as long for a few values."""
    ordered = np.sort(values, axis=0)
    middle: Array = (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
    return middle


def shorten(vectors: Array, limit: "Array | float") -> Array:
    """Scale down the vectors that are longer than `limit`."""
    return vectors * np.minimum(1.0, limit / (norm(vectors) + _TINY))[..., None]
