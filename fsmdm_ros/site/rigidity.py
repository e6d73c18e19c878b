"""Whether a graph of distances fixes a shape, and which anchors it leaves loose.

A graph is globally rigid for almost every layout exactly when, at random positions, a random
equilibrium stress matrix has only the affine functions in its kernel (Connelly 2005; Gortler,
Healy and Thurston 2010). The test catches parts that flex and parts that can only flip.
"""

import itertools

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_matrix

from fsmdm_ros.core.records import Array

_ZERO = 1e-7


def loose_anchors(pairs: Array, known: Array) -> Array:
    """Return the anchors that can move or flip without changing any distance in `pairs` (M, 2).

    `known` (L, 3) holds the given coordinates, and NaN for the rest.
    """
    count = len(known)
    linked = np.zeros((count + 1, count + 1), bool)
    linked[pairs[:, 0], pairs[:, 1]] = True
    placed = np.flatnonzero(np.isfinite(known[:, 0]))
    linked[np.ix_(placed, placed)] = True
    # A known height acts as a distance to one more vertex, far overhead. It takes three heights
    # to place that vertex, so only a fourth says anything about the shape.
    linked[count, :count] = np.isfinite(known[:, 2])
    if linked[count].sum() < 4:
        linked = linked[:count, :count]
    linked = linked | linked.T
    np.fill_diagonal(linked, False)
    return np.flatnonzero(~_largest_rigid_part(linked)[:count])


def _largest_rigid_part(linked: Array) -> Array:
    count = len(linked)
    if linked.sum() == count * (count - 1):
        return np.ones(count, bool)
    rng = np.random.default_rng(0)
    points = rng.normal(size=(count, 3))
    kernel = _stress_kernel(linked, points, rng)
    affine = np.column_stack([points, np.ones(count)])

    # A rigid part is a set of vertices on which the whole kernel is affine. Four vertices fix an
    # affine function, so each vertex with three of its neighbours proposes one part.
    best = np.zeros(count, bool)
    for vertex in np.argsort(-linked.sum(axis=1), kind="stable"):
        for trio in itertools.combinations(np.flatnonzero(linked[vertex])[:6], 3):
            seed = [vertex, *trio]
            if best[seed].all():
                continue
            misfit = kernel - affine @ np.linalg.solve(affine[seed], kernel[seed])
            part = np.abs(misfit).max(axis=1) < 100 * _ZERO
            if part.sum() > max(best.sum(), 4) or (
                not best.any() and linked[np.ix_(seed, seed)].sum() == 12
            ):
                best = part
    return best


def _stress_kernel(linked: Array, points: Array, rng: np.random.Generator) -> Array:
    count = len(linked)
    first, second = np.nonzero(np.triu(linked))
    spans = points[first] - points[second]
    columns = np.hstack([3 * first[:, None] + np.arange(3), 3 * second[:, None] + np.arange(3)])
    entries = np.hstack([spans, -spans]).ravel(), columns.ravel(), 6 * np.arange(len(first) + 1)
    rigidity = csr_matrix(entries, shape=(len(first), 3 * count))
    stiffnesses, modes = np.linalg.eigh((rigidity.T @ rigidity).toarray())
    stiff = stiffnesses > 1e-12 * stiffnesses.max()
    stiffnesses, modes = stiffnesses[stiff], modes[:, stiff]

    stress = rng.normal(size=len(first))
    for _ in range(3):  # keep what no motion can relieve; repeats remove the rounding
        stress -= rigidity @ (modes @ (rigidity.T @ stress @ modes / stiffnesses))
    matrix = np.zeros((count, count))
    matrix[first, second] = matrix[second, first] = -stress
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    values, vectors = eigh(matrix)
    return vectors[:, np.abs(values) < _ZERO]
