"""A mixed model that tells the radios' biases from those of the places where they were measured.

    reading = distance + (offset + offset_a) + (scale + scale_a) (distance - typical distance)
              + blocked_a + place_p + noise

Only the offsets and scales carry to other places. Each kind of term has a zero-mean Gaussian
prior whose width is the one that the data makes likeliest (MacKay's evidence updates), so a kind
with no support shrinks to nothing. Where the tag's positions are unknown, they are fitted too.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fsmdm_ros.core.progress import steps
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import norm, polar
from fsmdm_ros.site.places import Places

_TAIL = 4.0  # degrees of freedom of the Student-t noise
_CLEAR = 1.5  # times an ordinary anchor's scatter; more than this betrays a blocked path
_BLOCKED_EXCESS = 3.0  # such a path's mean excess, over its extra scatter
_HIDDEN = 4.0  # more variance where places are fitted: they soak up multipath unseen
_SCALE_WIDTH = 0.1  # the widest prior on a scale
_NEGLIGIBLE = 1e-7
_FREE_STEPS, _SHRINKING_STEPS = 10, 20
SCALE_TERMS = ("scale", "scales")


@dataclass(frozen=True, eq=False)
class Biases:
    offsets: Array  # (L,)
    scales: Array  # (L,)
    sigmas: Array  # (L,) of an anchor's correction at the typical distance
    scatters: Array  # (L,) typical size of what is left of an anchor's errors; NaN if unheard
    noise: float  # the same for an ordinary anchor
    places: Array  # (P, 3) as fitted
    anchors: Array  # (L, 3) likewise
    significance: dict[str, float]  # the largest term of each kind, in its own sigmas


def fit_biases(
    places: Places,
    anchors: Array,
    hint: float,
    terms: Collection[str],
    *,
    movable: "Array | None" = None,
    shrink: bool = False,
) -> Biases:
    """Fit the named `terms`, and one anchor's coordinates that are 1 in `movable` (L, 3).

    The noise is learned first, from the rough `hint` on, with every term free. Only then are the
    terms shrunk: learning both at once lets a real bias pass for noise.
    """
    model = _Model(places, anchors, hint, terms, movable)
    for _ in steps(range(_FREE_STEPS), "fitting"):
        model.solve()
        model.learn_noise()
    for _ in range(_SHRINKING_STEPS if shrink else 0):
        model.learn_widths()
        model.solve()
    return model.biases()


class _Model:
    """One row for each reading of `places`."""

    def __init__(
        self,
        places: Places,
        anchors: Array,
        hint: float,
        terms: Collection[str],
        movable: "Array | None",
    ) -> None:
        self.place, self.anchor = np.nonzero(np.isfinite(places.readings))
        self.readings = places.readings[self.place, self.anchor]
        self.positions, self.anchors = places.positions.copy(), anchors.copy()
        self.free, self.movable, self.hint, self.terms = places.free, movable, hint, terms
        self.neighbour = _nearest_reading(self.positions[self.place], self.anchor)

        distances = norm(self.positions[self.place] - anchors[self.anchor])
        self.typical = float(np.median(distances))
        self.widest = dict.fromkeys(["offset", "offsets", "place"], self.typical + hint)
        self.widest |= dict.fromkeys(SCALE_TERMS, _SCALE_WIDTH)
        step = self.typical + hint
        self.widths = self.widest | {"blocked": _BLOCKED_EXCESS, "tag": step, "move": step}
        self.residuals = self.readings - distances - np.median(self.readings - distances)
        self.spare = np.ones(len(distances))  # the share of each residual that the fit left
        self.learn_noise()

    def solve(self) -> None:
        """One step of reweighted Gauss-Newton."""
        distances, directions = polar(self.positions[self.place] - self.anchors[self.anchor])
        blocks = self._blocks(distances, directions)
        self.kinds = np.repeat(list(blocks), [block.shape[1] for block in blocks.values()])
        prior = np.diag([self.widths[kind] ** -2 for kind in self.kinds])
        spread = np.fmax(self.scatters, self.noise)[self.anchor]
        weights = (_TAIL + 1) / (_TAIL * spread**2 + self.residuals**2)
        weights /= _redundancy(np.tanh(self.residuals / spread), self.neighbour)
        weights /= _HIDDEN if self.free.any() else 1

        design = sparse.hstack(list(blocks.values())).tocsr()
        weighted = design.multiply(weights[:, None]).tocsr()
        self.covariance = np.linalg.inv((design.T @ weighted).toarray() + prior)
        self.solution = self.covariance @ (weighted.T @ (self.readings - distances))
        self.residuals = self.readings - distances - design @ self.solution
        leverage = np.asarray(weighted.multiply(design @ self.covariance).sum(axis=1)).ravel()
        self.spare = np.maximum(1 - leverage, 1e-3)
        if self.free.any():
            self.positions += self.solution[self.kinds == "tag"].reshape(-1, 3)
        if self.movable is not None:
            self.anchors += self.movable * self.solution[self.kinds == "move"]

    def learn_noise(self) -> None:
        """Robust standard deviations. Where the fit leaves little to judge by, the hint takes
        over; a place's typical reading is taken to be twice as good as a single one."""
        sizes, spare = 1.48 * np.abs(self.residuals) / np.sqrt(self.spare), self.spare.sum()
        own = np.full(len(self.anchors), np.nan)
        for each in np.unique(self.anchor):
            own[each] = np.median(sizes[self.anchor == each])
        variance = (spare * np.nanmedian(own) ** 2 + (self.hint / 2) ** 2) / (spare + 1)
        freedom = np.bincount(self.anchor, self.spare, len(own))
        self.scatters = np.sqrt((freedom * own**2 + variance) / (freedom + 1))
        self.noise = float(np.sqrt(variance))

    def learn_widths(self) -> None:
        for kind in self.widest.keys() & self.terms:
            own = self.kinds == kind
            learned = np.sum(1 - np.diag(self.covariance)[own] / self.widths[kind] ** 2)
            width = norm(self.solution[own]) / np.sqrt(max(learned, 1e-9))
            self.widths[kind] = float(np.clip(width, _NEGLIGIBLE, self.widest[kind]))

    def biases(self) -> Biases:
        bias, slopes = self._sum_of("offset", "offsets"), self._sum_of(*SCALE_TERMS) @ self.solution
        sizes = np.abs(self.solution) / np.sqrt(np.diag(self.covariance))
        return Biases(
            bias @ self.solution - slopes * self.typical,
            1 + slopes,
            np.sqrt(np.sum(bias @ self.covariance * bias, axis=1)),
            self.scatters,
            self.noise,
            self.positions,
            self.anchors,
            {kind: float(sizes[self.kinds == kind].max()) for kind in self.terms},
        )

    def _blocks(self, distances: Array, directions: Array) -> dict[str, sparse.csr_matrix]:
        """The design matrix's columns, by kind of term."""
        ones, stretch = np.ones(len(distances)), distances - self.typical
        excess = np.fmax(self.scatters - _CLEAR * self.noise, 0)[self.anchor]
        shared = np.zeros_like(self.anchor), 1
        by_anchor, by_place = (self.anchor, len(self.anchors)), (self.place, len(self.positions))
        columns = {
            "offset": (ones, shared),
            "offsets": (ones, by_anchor),
            "scale": (stretch, shared),
            "scales": (stretch, by_anchor),
            "blocked": (excess, by_anchor),
            "place": (ones, by_place),
        }
        columns = {kind: each for kind, each in columns.items() if kind in self.terms}
        if self.free.any():
            columns["tag"] = directions * self.free, by_place
        if self.movable is not None:
            columns["move"] = -directions * self.movable[self.anchor], shared
        return {kind: _block(values, *groups) for kind, (values, groups) in columns.items()}

    def _sum_of(self, common: str, own: str) -> Array:
        """(L, parameters): picks a common term plus each anchor's own."""
        pick = np.tile(self.kinds == common, (len(self.anchors), 1)).astype(float)
        if own in self.terms:
            pick[:, self.kinds == own] = np.eye(len(self.anchors))
        return pick


def _block(values: Array, groups: Array, count: int) -> sparse.csr_matrix:
    """Design columns in which each row's `values`, (N,) or (N, 3), go to its group's own."""
    values = values.reshape(len(groups), -1)
    width = values.shape[1]
    columns = (groups[:, None] * width + np.arange(width)).ravel()
    starts = np.arange(len(groups) + 1) * width
    return sparse.csr_matrix((values.ravel(), columns, starts), (len(groups), count * width))


def _nearest_reading(positions: Array, anchor: Array) -> Array:
    """For each reading, the same anchor's reading from the nearest other place, or itself."""
    nearest = np.arange(len(anchor))
    for each in np.unique(anchor):
        rows = np.flatnonzero(anchor == each)
        gaps = norm(positions[rows, None] - positions[rows]) + np.diag(np.full(len(rows), np.inf))
        nearest[rows] = rows[gaps.argmin(axis=1)]
    return nearest


def _redundancy(residuals: Array, neighbour: Array) -> float:
    """How many places make one independent one, from how alike neighbours' residuals are."""
    paired = neighbour != np.arange(len(neighbour))
    likeness = (residuals * residuals[neighbour])[paired].sum() / (residuals @ residuals + 1e-12)
    likeness = np.clip(likeness, 0, 0.9)
    return float((1 + likeness) / (1 - likeness))
