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

from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import norm, polar
from fsmdm_ros.site.places import Places

_TAIL = 4.0  # degrees of freedom of the Student-t noise
_BLOCKED_EXCESS = 2.0  # a blocked path's mean excess, over the extra scatter that betrays it
_SCALE_WIDTH = 0.1  # the widest prior on a scale
_NEGLIGIBLE = 1e-7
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
    significance: dict[str, float]  # the squared size of each kind of term, in its own sigmas


def fit_biases(
    places: Places,
    anchors: Array,
    hint: float,
    terms: Collection[str],
    *,
    movable: int | None = None,
    shrink: bool = True,
    steps: int = 25,
) -> Biases:
    """Fit the named `terms`, and the position of the anchor `movable`. `hint` is a rough noise."""
    place, anchor = np.nonzero(np.isfinite(places.readings))
    readings, count = places.readings[place, anchor], len(anchors)
    positions, anchors = places.positions.copy(), anchors.copy()
    typical = float(np.median(norm(positions[place] - anchors[anchor])))
    heard = np.bincount(anchor, minlength=count)
    neighbour = _nearest_reading(positions[place], anchor)

    widest = dict.fromkeys(["offset", "offsets", "place", "tag", "move"], typical + hint)
    widest |= dict.fromkeys(SCALE_TERMS, _SCALE_WIDTH)
    widths = dict(widest)
    residuals = readings - norm(positions[place] - anchors[anchor])
    residuals -= np.median(residuals)
    scatters, noise = _scatters(residuals, np.ones(len(anchor)), anchor, count, hint)
    for _ in range(steps):
        distances, directions = polar(positions[place] - anchors[anchor])
        ones, stretch, single = np.ones(len(anchor)), distances - typical, np.zeros_like(anchor)
        excess = np.sqrt(np.fmax(scatters**2 - noise**2, 0))
        blocks = {
            "offset": _block(ones, single, 1),
            "offsets": _block(ones, anchor, count),
            "scale": _block(stretch, single, 1),
            "scales": _block(stretch, anchor, count),
            "blocked": _block(excess[anchor], anchor, count),
            "place": _block(ones, place, len(positions)),
        }
        blocks = {name: block for name, block in blocks.items() if name in terms}
        if places.free.any():
            blocks["tag"] = _block(directions * places.free, place, len(positions))
        if movable is not None:
            blocks["move"] = _block(-directions * (anchor == movable)[:, None], single, 1)
        kinds = np.repeat(list(blocks), [block.shape[1] for block in blocks.values()])
        prior = np.array([widths.get(kind, _BLOCKED_EXCESS) for kind in kinds]) ** 2

        spread = np.fmax(scatters, noise)[anchor]
        weights = (_TAIL + 1) / (_TAIL * spread**2 + residuals**2)
        weights /= _redundancy(np.tanh(residuals / spread), neighbour)
        design = sparse.hstack(list(blocks.values())).tocsr()
        weighted = design.multiply(weights[:, None]).tocsr()
        covariance = np.linalg.inv((design.T @ weighted).toarray() + np.diag(1 / prior))
        solution = covariance @ (weighted.T @ (readings - distances))
        residuals = readings - distances - design @ solution

        leverage = np.asarray(weighted.multiply(design @ covariance).sum(axis=1)).ravel()
        scatters, noise = _scatters(residuals, np.maximum(1 - leverage, 1e-3), anchor, count, hint)
        learned = 1 - np.diag(covariance) / prior
        for kind in set(blocks) - {"blocked", "tag", "move"} if shrink else ():
            width = norm(solution[kinds == kind]) / np.sqrt(max(learned[kinds == kind].sum(), 1e-9))
            widths[kind] = float(np.clip(width, _NEGLIGIBLE, widest[kind]))
        if places.free.any():
            positions += solution[kinds == "tag"].reshape(-1, 3)
        if movable is not None:
            anchors[movable] += solution[kinds == "move"]

    def total(common: str, own: str) -> Array:
        """(L, parameters): picks the sum of a common term and each anchor's own."""
        pick = np.tile(kinds == common, (count, 1)).astype(float)
        if own in blocks:
            pick[:, kinds == own] = np.eye(count)
        return pick

    bias, slope = total("offset", "offsets"), total(*SCALE_TERMS) @ solution
    sigmas = np.sqrt(np.sum(bias @ covariance * bias, axis=1))
    sizes = solution**2 / np.diag(covariance)
    return Biases(
        bias @ solution - slope * typical,
        1 + slope,
        sigmas,
        np.where(heard > 0, scatters, np.nan),
        noise,
        positions,
        anchors,
        {kind: float(sizes[kinds == kind].max()) for kind in blocks},
    )


def _block(values: Array, groups: Array, count: int) -> sparse.csr_matrix:
    """Design columns in which each row's `values`, (N,) or (N, 3), go to its group's own."""
    values = values.reshape(len(groups), -1)
    width = values.shape[1]
    columns = (groups[:, None] * width + np.arange(width)).ravel()
    starts = np.arange(len(groups) + 1) * width
    return sparse.csr_matrix((values.ravel(), columns, starts), (len(groups), count * width))


def _scatters(
    residuals: Array, spare: Array, anchor: Array, count: int, hint: float
) -> tuple[Array, float]:
    """Robust standard deviations: each anchor's, and an ordinary anchor's.

    `spare` is the share of each residual that the fit did not use up. Where little is left, the
    hint takes over; a place's typical reading is taken to be twice as good as a single one.
    """
    sizes = 1.48 * np.abs(residuals) / np.sqrt(spare)
    own = np.full(count, np.nan)
    for each in np.unique(anchor):
        own[each] = np.median(sizes[anchor == each])
    noise = np.sqrt((spare.sum() * np.nanmedian(own) ** 2 + (hint / 2) ** 2) / (spare.sum() + 1))
    freedom = np.bincount(anchor, spare, count)
    return np.sqrt((freedom * own**2 + noise**2) / (freedom + 1)), float(noise)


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
