"""Fit a layout to anchor-to-anchor distances, some of them wrong.

The cost of a layout is the sum of its squared, noise-scaled distance errors, each capped at
`GATE`^2. It has many local minima, so the search starts from several embeddings of the graph,
narrows a Cauchy loss from each, and then tries every anchor in the other places that it fits.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.sparse.csgraph import shortest_path

from fsmdm_ros.core.progress import steps
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import norm, polar
from fsmdm_ros.site import frames

GATE = 4.0  # standard deviations past which a distance is wrong
_STARTS = 8
_SEATS = 48  # minimal sets of links tried for each anchor
_BRACING = 30  # links
_RETRIALS = 8  # rejected links that get a second hearing


@dataclass(frozen=True, eq=False)
class Network:
    pairs: Array  # (M, 2) anchor indices
    lengths: Array  # (M,)
    shares: Array  # (M,) a pair whose readings disagree has several links, sharing one vote
    known: Array  # (L, 3) given coordinates, NaN for the rest
    noise: float

    @cached_property
    def ends(self) -> Array:
        """`pairs` as (2, M), which is faster to index with."""
        return np.ascontiguousarray(self.pairs.T)

    def only(self, links: Array) -> "Network":
        """The same anchors with just these links, each at full weight."""
        lengths = self.lengths[links]
        return replace(self, pairs=self.pairs[links], lengths=lengths, shares=np.ones(len(lengths)))

    def errors(self, positions: Array) -> Array:
        return self.lengths - _lengths(_offsets(positions, self.ends))

    def cost(self, positions: Array) -> float:
        return float(_capped(self.errors(positions) / self.noise) @ self.shares)

    def spare_links(self, positions: Array) -> int:
        """How many more links there are than it takes to hold the layout."""
        normal, _ = _normal_equations(self, positions, self.shares)
        return len(self.lengths) - int(np.sum(np.linalg.eigvalsh(normal) > 1e-9))


def separations(positions: Array, pairs: Array) -> Array:
    return _lengths(_offsets(positions, pairs.T))


def adjust(network: Network, start: Array, width: float = 1e9, most: int = 60) -> Array:
    """Levenberg-Marquardt on a Cauchy loss of this `width`; by default, least squares."""

    def loss(positions: Array) -> tuple[float, Array]:
        squares = (network.errors(positions) / width) ** 2
        return float(np.log1p(squares) @ network.shares), network.shares / (1 + squares)

    free = np.isnan(network.known)
    positions = np.where(free, start, network.known)
    (current, weights), damping = loss(positions), 1e-3
    for _ in range(most):
        normal, gradient = _normal_equations(network, positions, weights)
        while True:
            moved = positions.copy()
            moved.T[free.T] += _damped_step(normal, gradient, damping)
            lowered, weights = loss(moved)
            if lowered <= current or damping > 1e6:
                break
            damping *= 8
        settled = current - lowered <= 1e-4 * current
        positions, current, damping = moved, lowered, max(damping / 4, 1e-6)
        if settled:
            break
    return positions


def settle(network: Network, start: Array) -> Array:
    """The nearest layout that is a least-squares fit to the distances it agrees with."""
    positions = adjust(network, start, 2 * network.noise, most=20)
    return adjust(network.only(agreeing(network, positions)), positions)


def agreeing(network: Network, positions: Array) -> Array:
    return np.abs(network.errors(positions)) < GATE * network.noise


def search(network: Network, rng: np.random.Generator) -> list[Array]:
    """Return the local minima found, the best first."""
    found = list(_descents(network, _odd_links(network), rng))
    for _ in range(len(network.known)):
        best = min(found, key=network.cost)
        found += _variations(network, best, rng)
        if min(map(network.cost, found)) > network.cost(best) - 1:
            break
    return sorted(found, key=network.cost)


def is_braced(network: Network, positions: Array) -> bool:
    """Whether each anchor is held by so many others that no part can fold, and no link matters."""
    count = len(positions)
    links = np.bincount(network.pairs[agreeing(network, positions)].ravel(), minlength=count)
    return bool(links.min() >= max(_BRACING, count / 4))


def flattened(network: Network, positions: Array) -> Array:
    """The minimum nearest to `positions` laid level, in a `network` that gives every height."""
    plan = (positions @ frames.principal_axes(positions).T)[:, :2]
    if len(placed := np.flatnonzero(np.isfinite(network.known[:, 0]))):
        plan = frames.align(plan, network.known[:, :2], placed)
    return _anneal(network, np.column_stack([plan, network.known[:, 2]]))


def _descents(network: Network, doubts: Array, rng: np.random.Generator) -> Iterator[Array]:
    """The minimum below each embedding, until a braced one has been reached twice."""
    costs: list[float] = []
    for start in steps(_embeddings(network, doubts, rng), "fitting layouts", _STARTS):
        yield (found := _anneal(network, start))
        cost = network.cost(found)
        if abs(cost - min(costs, default=np.inf)) < 1 and is_braced(network, found):
            return
        costs.append(cost)


def _variations(network: Network, best: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Minima near `best`: unfolded, with an anchor elsewhere, or with another link to blame."""
    errors, good = network.errors(best), agreeing(network, best)
    braced = is_braced(network, best)
    if not braced:
        yield from _descents(network, ~good * np.where(errors < 0, 1.0, 0.3), rng)
    for anchor in steps(np.flatnonzero(np.isnan(network.known[:, 0])).tolist(), "moving anchors"):
        if (moved := _reseat(network, best, anchor, rng)) is not None:
            moved = settle(network, adjust(network, moved, 6 * network.noise, most=8))
            best = min(best, moved, key=network.cost)
            yield moved
    if braced:
        return
    rejected = np.flatnonzero(~good)
    for link in steps(rejected[np.argsort(np.abs(errors[rejected]))[:_RETRIALS]], "retrying links"):
        insisting = replace(network, shares=network.shares + 20 * (np.arange(len(good)) == link))
        yield settle(network, adjust(insisting, best, abs(errors[link]) / 4, most=12))


def _anneal(network: Network, positions: Array) -> Array:
    width = 0.2 * float(np.median(network.lengths))
    while width > 3 * network.noise:
        positions = adjust(network, positions, width, most=12)
        width /= 2.5
    return settle(network, positions)


def _odd_links(network: Network) -> Array:
    """The share of each link's triangles that cannot close."""
    count = len(network.known)
    lengths = np.full((count, count), np.nan)
    lengths[tuple(network.pairs.T)] = lengths[tuple(network.pairs.T[::-1])] = network.lengths
    odd = []
    for links in np.array_split(np.arange(len(network.lengths)), 1 + len(network.lengths) // 256):
        (one, other), own = lengths[network.ends[:, links]], network.lengths[links, None]
        gaps = np.maximum(abs(one - other) - own, own - one - other)
        open_ = np.count_nonzero(gaps > GATE * network.noise, axis=1)
        odd.append(open_ / np.maximum(np.isfinite(gaps).sum(axis=1), 1))
    return np.concatenate(odd)


def _embeddings(network: Network, doubts: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Classical scaling of shortest paths. One wrong, short link folds the whole embedding, so
    the paths shun each link with a chance that grows with its doubt, from 0 to 1."""
    known, count = network.known, len(network.known)
    placed, given = np.flatnonzero(np.isfinite(known[:, 0])), np.isfinite(known[:, 2])
    typical = float(np.median(network.lengths))
    for attempt in range(_STARTS):
        stretched = rng.random(len(network.lengths)) < 2 * doubts + 0.2 * attempt / _STARTS
        graph = np.zeros((count, count))
        graph[tuple(network.pairs.T)] = network.lengths + 3 * typical * stretched
        graph[np.ix_(placed, placed)] = np.linalg.norm(known[placed, None] - known[placed], axis=2)
        squares = shortest_path(graph, directed=False) ** 2
        squares[np.isinf(squares)] = typical**2
        centring = np.eye(count) - 1 / count
        values, vectors = np.linalg.eigh(-0.5 * centring @ squares @ centring)
        positions = vectors[:, :-4:-1] * np.sqrt(np.abs(values[:-4:-1]))
        if attempt % 2:  # most sites are flat, and their third axis is an artefact of the paths
            positions[:, 2] = rng.normal(0, 0.1 * typical, count)
            positions[:, 2] += np.median(known[given, 2]) if given.any() else 0
        else:
            positions = frames.level(positions * [1, 1, rng.choice([-1, 1])], known)
        if len(placed):
            positions[:, :2] = frames.align(positions[:, :2], known[:, :2], placed)
        yield positions


def _reseat(
    network: Network, positions: Array, anchor: int, rng: np.random.Generator
) -> "Array | None":
    """The layout with one anchor moved to the next best place for it, if there is a fair one."""
    links = np.flatnonzero((network.ends[0] == anchor) | (network.ends[1] == anchor))
    neighbours = positions[network.pairs[links].sum(axis=1) - anchor]
    lengths, free = network.lengths[links], np.isnan(network.known[anchor])
    chosen = np.argsort(rng.random((_SEATS, len(lengths))), axis=1)[:, : free.sum()]
    seats = positions[anchor] + free * rng.normal(0, np.median(lengths), (_SEATS, 3))
    for _ in range(12):
        distances, directions = polar(seats[:, None] - neighbours[chosen])
        rows = (free * directions).transpose(0, 2, 1)
        normal = rows @ rows.transpose(0, 2, 1) + 1e-3 * np.eye(3)
        seats += np.linalg.solve(normal, rows @ (lengths[chosen] - distances)[..., None])[..., 0]

    seats = np.vstack([positions[anchor], seats])
    errors = lengths - norm(seats[:, None] - neighbours)
    # The neighbours have bent to suit the present seat, so judge the others leniently.
    costs = _capped(errors / (3 * network.noise)) @ network.shares[links]
    elsewhere = norm(seats - seats[0]) > 3 * GATE * network.noise
    fair = np.flatnonzero(elsewhere & (costs < costs[0] + GATE**2))
    if not len(fair):
        return None
    moved = positions.copy()
    moved[anchor] = seats[fair[np.argmin(costs[fair])]]
    return moved


def _normal_equations(network: Network, positions: Array, weights: Array) -> tuple[Array, Array]:
    """J^T W J and J^T W e over the unknown coordinates, all x first, then y, then z.

    For each two axes, J^T W J is the Laplacian of the graph with the link weights w u_a u_b.
    """
    count, (first, second) = len(positions), network.ends
    offsets = _offsets(positions, network.ends)
    distances = np.maximum(_lengths(offsets), 1e-12)
    free = np.isnan(network.known).T
    axes = np.flatnonzero(free.any(axis=1))
    directions = offsets[axes] / distances
    weighted, cells = directions * weights, first * count + second
    normal: Array = np.empty((len(axes), count, len(axes), count))
    for a, b in itertools.combinations_with_replacement(range(len(axes)), 2):
        block = np.bincount(cells, -weighted[a] * directions[b], count**2).reshape(count, count)
        block = block + block.T
        np.fill_diagonal(block, -block.sum(axis=1))
        normal[a, :, b] = normal[b, :, a] = block
    pulls = weighted * (network.lengths - distances)
    gradient = np.ravel(
        [np.bincount(first, p, count) - np.bincount(second, p, count) for p in pulls]
    )
    normal, unknown = normal.reshape(len(gradient), len(gradient)), free[axes].ravel()
    if unknown.all():
        return normal, gradient
    return normal[np.ix_(unknown, unknown)], gradient[unknown]


def _damped_step(normal: Array, gradient: Array, damping: float) -> Array:
    if not len(gradient):
        return gradient
    damped = normal.copy().T  # in LAPACK's order
    damped[np.diag_indices(len(damped))] += damping
    return dposv(damped, gradient, lower=True, overwrite_a=True)[1]


def _offsets(positions: Array, ends: Array) -> Array:
    """(3, M) from each link's second anchor to its first."""
    return positions.T.take(ends[0], axis=1) - positions.T.take(ends[1], axis=1)


def _lengths(offsets: Array) -> Array:
    return np.sqrt(np.einsum("am,am->m", offsets, offsets))


def _capped(scaled: Array) -> Array:
    return np.minimum(scaled**2, GATE**2)
