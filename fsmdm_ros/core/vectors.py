"""Lengths and directions along the last axis of an array."""

import numpy as np

from fsmdm_ros.core.records import Array

_TINY = 1e-150  # its square is still a normal float


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def norm(vectors: Array) -> Array:
    return np.sqrt(dot(vectors, vectors))


def polar(vectors: Array) -> tuple[Array, Array]:
    """Return lengths and unit directions. A zero vector has a zero direction."""
    lengths = norm(vectors)
    return lengths, vectors / (lengths + _TINY)[..., None]


def shorten(vectors: Array, limit: "Array | float") -> Array:
    """Scale down the vectors that are longer than `limit`."""
    return vectors * np.minimum(1.0, limit / (norm(vectors) + _TINY))[..., None]
