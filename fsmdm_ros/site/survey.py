"""Anchor positions, and how sure they are, from the distances between the anchors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import chi2

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.progress import steps
from fsmdm_ros.core.records import Array
from fsmdm_ros.site import frames
from fsmdm_ros.site.diagnosis import known_doubt
from fsmdm_ros.site.network import (
    GATE,
    Network,
    adjust,
    agreeing,
    flattened,
    is_braced,
    search,
    separations,
    settle,
)
from fsmdm_ros.site.rigidity import loose_anchors
from fsmdm_ros.site.settings import SurveySettings

MAX_SURVEYED = 250  # the adjustment is dense, and its time grows with the cube of this
_RIVAL_COST = 9.0  # a layout that costs only this much more than the best is not ruled out
_RESAMPLES = 60


@dataclass(frozen=True, eq=False)
class Survey:
    positions: Array  # (L, 3)
    sigmas: Array  # (L, 3) standard deviations
    noise: float  # of a good distance, as the fit found it
    errors: Array  # (M,) each reading less the fitted distance
    suspects: Array  # (M,) the readings that were left out
    notes: list[str]  # what was assumed


def survey(
    ids: tuple[str, ...],
    pairs: Array,
    readings: Array,
    known: "Array | None" = None,
    settings: SurveySettings | None = None,
) -> Survey:
    """Survey from `readings` (M,) between the anchors `pairs` (M, 2), indices into `ids`.

    A row of `known` (L, 3) is a position, a height after two NaNs, or three NaNs.
    """
    settings = settings or SurveySettings()
    known = np.full((len(ids), 3), np.nan) if known is None else known
    if not 3 <= len(ids) <= MAX_SURVEYED:
        raise InputError(
            f"the distances name {len(ids)} anchors, and a survey takes 3 to {MAX_SURVEYED}: "
            "survey a larger site in parts, and tie them together with --known"
        )
    corners = _named_corners(ids, settings.corners)
    doubt = known_doubt(pairs, readings, known, GATE * settings.range_noise)
    if doubt and doubt.fatal:
        raise InputError(doubt.text)
    try:
        return _survey(ids, pairs, readings, known, corners, settings)
    except InputError as error:
        raise InputError(f"{doubt.text}. As it is, {error}") if doubt else error from None


def _survey(
    ids: tuple[str, ...],
    pairs: Array,
    readings: Array,
    known: Array,
    corners: tuple[int, ...],
    settings: SurveySettings,
) -> Survey:
    rng = np.random.default_rng(0)
    network = Network(*_links(pairs, readings, settings.range_noise), known, settings.range_noise)
    _require_rigid(ids, network, "")
    network, found = _search_with_noise(network, rng)
    positions, rivals, flat = _choose(network, found, rng)
    good = network.only(agreeing(network, positions))
    _require_rigid(ids, good, "once the distances that do not fit are left out, ")
    _require_agreement(network, good, positions)

    notes = []
    if network.noise > 3 * settings.range_noise:
        notes.append("The noise is far above --range-noise: check the unit, the ids and --known.")
    if flat:
        notes.append(
            "The distances cannot tell the anchors from one level plane, so every unknown z is "
            f"{positions[np.isnan(known[:, 2]), 2][0]:g}. Give measured heights in --known."
        )
    else:
        positions = _upright(ids, good, positions, settings.flip, notes)
    positions = _in_frame(ids, positions, known, corners, notes)

    sigmas = _resampled_sigmas(good, positions, rng)
    sigmas = _allow_for_rivals(ids, network, positions, rivals, sigmas, notes)
    errors = readings - separations(positions, pairs)
    suspects = np.abs(errors) >= GATE * network.noise
    sigmas[np.isfinite(known)] = 0
    return Survey(positions, sigmas, network.noise, errors, suspects, notes)


def _links(pairs: Array, readings: Array, noise: float) -> tuple[Array, Array, Array]:
    """One link for each group of a pair's readings that agree.

    Repeats share their multipath, so a pair gets one vote however often it was measured.
    """
    pairs = np.sort(pairs, axis=1)
    order = np.lexsort((readings, pairs[:, 1], pairs[:, 0]))
    links = []
    for rows in np.split(order, np.flatnonzero(np.diff(pairs[order], axis=0).any(axis=1)) + 1):
        values = readings[rows]
        if len(rows) == 1:
            links.append((pairs[rows[0]], values[0], 1.0))
            continue
        groups = np.split(values, np.flatnonzero(np.diff(values) > GATE * noise) + 1)
        groups = sorted(groups, key=len, reverse=True)[:3]
        links += [(pairs[rows[0]], np.median(group), len(group) / len(rows)) for group in groups]
    ends, lengths, shares = zip(*links, strict=True)
    return np.array(ends), np.array(lengths), np.array(shares)


def _require_rigid(ids: tuple[str, ...], network: Network, when: str) -> None:
    loose = loose_anchors(network.pairs, network.known)
    if len(loose):
        links = np.bincount(np.unique(network.pairs, axis=0).ravel(), minlength=len(ids))
        names = ", ".join(f"{ids[anchor]} (has {links[anchor]})" for anchor in loose)
        needed = "3"
        if np.isnan(network.known[:, 2]).any():
            needed = "4, or 3 if --known gives the heights"
        raise InputError(
            f"{when}the distances do not fix the shape. These anchors need more links to the "
            f"rest: {names}. Each needs at least {needed}"
        )


def _require_agreement(network: Network, good: Network, positions: Array) -> None:
    """Some layout fits a few of any distances, and all of them given enough noise. So more pairs
    have to confirm this one than contradict it."""
    measured, fitting = (len(np.unique(each.pairs, axis=0)) for each in (network, good))
    noisy = network.noise > 0.1 * np.median(network.lengths)
    if noisy or measured - fitting > good.spare_links(positions):
        raise InputError(
            f"no layout fits: at best {fitting} of {measured} pairs agree, with a noise of "
            f"{network.noise:.2g} m. Check their ids and unit, --known and --range-noise"
        )


def _search_with_noise(network: Network, rng: np.random.Generator) -> tuple[Network, list[Array]]:
    """Search, estimate the noise from the fit, and search again if the hint was far off."""
    hint = network.noise
    found: list[Array] = []
    for _ in range(3):
        searched_with = network.noise
        found = search(network, rng) + [settle(network, earlier) for earlier in found[:1]]
        best = min(found, key=network.cost)
        for _ in range(4):
            good = network.only(agreeing(network, best))
            spare = good.spare_links(best)
            # The hint counts as two more spare distances, as a small site has few of its own.
            variance = (np.sum(good.errors(best) ** 2) + 2 * hint**2) / (spare + 2)
            network = replace(network, noise=float(np.sqrt(variance)))
            best = settle(network, best)
        found = sorted([best, *found], key=network.cost)
        if 0.4 < network.noise / searched_with < 1.5:
            break
    return network, found


def _choose(
    network: Network, found: list[Array], rng: np.random.Generator
) -> tuple[Array, list[Array], bool]:
    """The best layout, its rivals, and whether it was made flat.

    Unknown heights near one plane only soak up errors, even gross ones. So they are all taken to
    be the same, unless the distances rule that out.
    """

    def rivals_of(layouts: list[Array]) -> list[Array]:
        bar = network.cost(layouts[0]) + _RIVAL_COST
        return [layout for layout in layouts[1:] if network.cost(layout) < bar]

    unknown = np.isnan(network.known[:, 2])
    heights = network.known[~unknown, 2]
    freed = unknown.sum() - max(3 - len(heights), 0)
    rivals = rivals_of(found)
    if freed > 0 and (not len(heights) or np.ptp(heights) < GATE * network.noise):
        known = network.known.copy()
        known[unknown, 2] = np.median(heights) if len(heights) else 0.0
        level = replace(network, known=known)
        braced = is_braced(network, found[0])
        flats = [flattened(level, found[0])] if braced else search(level, rng)
        excess = network.cost(flats[0]) - network.cost(found[0]) - chi2.ppf(0.99, freed)
        if excess < 0:
            return flats[0], rivals_of(flats), True
        if excess < GATE**2:  # flat, if one more distance is wrong
            rivals.append(flats[0])
    return found[0], rivals, False


def _upright(
    ids: tuple[str, ...], good: Network, positions: Array, flip: bool, notes: list[str]
) -> Array:
    """Level the layout, and choose between it and its mirror image if both meet the heights."""
    known = good.known
    given = np.isfinite(known[:, 2])
    if given.all():
        return positions
    if frames.heights_fix_level(positions, known):
        mirrored = adjust(good, frames.reflect(positions, positions[given]))
        if (
            good.cost(mirrored) > good.cost(positions) + _RIVAL_COST
            or np.abs(mirrored - positions).max() < GATE * good.noise
        ):
            return positions
        images = [positions, mirrored]
    else:
        flattest_up = positions @ frames.principal_axes(positions).T
        images = [frames.level(flattest_up * [1, 1, sign], known) for sign in (1, -1)]
        notes.append(
            "z is the direction in which the layout is flattest, and may be off the vertical. "
            "To level it, give the heights of three or more anchors in --known."
        )

    def oddness(image: Array) -> float:
        """Anchors mostly hang high, but neither through the roof nor under the floor."""
        heights = image[:, 2]
        return float(
            heights.max() + 10 * max(-heights.min(), 0) if given.any() else -heights.mean()
        )

    chosen = sorted(images, key=oddness)[flip]
    notes.append(
        f"The layout fits upside down too. Check that {ids[np.argmin(chosen[:, 2])]} hangs lower "
        f"than {ids[np.argmax(chosen[:, 2])]}; if not, {'drop' if flip else 'add'} --flip."
    )
    return chosen


def _named_corners(ids: tuple[str, ...], names: tuple[str, ...]) -> tuple[int, ...]:
    if names and (len(names) != 3 or len(set(names) & set(ids)) != 3):
        raise InputError(
            f"--corners is {','.join(names)}: name three different anchors out of {', '.join(ids)}"
        )
    return tuple(ids.index(name) for name in names)


def _in_frame(
    ids: tuple[str, ...], positions: Array, known: Array, corners: tuple[int, ...], notes: list[str]
) -> Array:
    if not frames.spans_plane(positions[:, :2], least_width=0.01):
        raise InputError("the anchors are in a line, and can fix no position: move one aside")
    corners = corners or frames.default_corners(positions)
    origin, ahead, left = (ids[corner] for corner in corners)
    placed = np.isfinite(known[:, 0])
    if not frames.spans_layout(known[placed, :2], positions[:, :2]):
        if not frames.spans_plane(positions[list(corners), :2], least_width=0.01):
            raise InputError(f"{origin}, {ahead} and {left} are in a line: choose other --corners")
        if not placed.any():
            notes.append(f"{origin} is at x = y = 0.")
        if placed.sum() < 2:
            notes.append(f"+x points from {origin} to {ahead}.")
        notes.append(
            f"Check that {origin}, {ahead}, {left} run anticlockwise seen from above; if not, the "
            f"map is mirrored: give --corners {ahead},{origin},{left}."
        )
    return np.where(np.isnan(known), frames.turn(positions, known, corners), known)


def _resampled_sigmas(good: Network, positions: Array, rng: np.random.Generator) -> Array:
    """The scatter of fits to distances with fresh noise added.

    Linearising would not do: near a plane, a distance depends on a height only to second order.
    What the frame leaves to convention is aligned away, so this is the error of the shape.
    """
    levelled = frames.heights_fix_level(positions, good.known)
    anchored = np.isfinite(good.known[:, 0]).sum() > 1
    unseen_height = np.sqrt(good.noise * np.median(good.lengths))
    draws = []
    for _ in steps(range(_RESAMPLES), "resampling"):
        lengths = good.lengths + rng.normal(0, good.noise, len(good.lengths))
        resampled = replace(good, lengths=lengths)
        nudge = np.outer(rng.normal(0, unseen_height, len(positions)), [0, 0, 1])
        draw = adjust(resampled, positions + nudge)
        if resampled.cost(draw) > resampled.cost(positions):  # the nudge folded it
            draw = adjust(resampled, positions)
        if not levelled:
            draw = frames.align(draw, positions)
        elif not anchored:
            draw[:, :2] = frames.align(draw[:, :2], positions[:, :2])
        draws.append(draw - positions)
    return np.sqrt(np.mean(np.square(draws), axis=0))


def _allow_for_rivals(
    ids: tuple[str, ...],
    network: Network,
    positions: Array,
    rivals: list[Array],
    sigmas: Array,
    notes: list[str],
) -> Array:
    """Refuse if quite another shape fits as well. If one is near, widen `sigmas` to cover it."""
    doubt = np.zeros_like(sigmas)
    for rival in rivals:
        doubt = np.maximum(doubt, np.abs(_overlay(rival, positions) - positions))
    shifts = np.linalg.norm(doubt, axis=1)
    torn = shifts > np.maximum(GATE * np.linalg.norm(sigmas, axis=1), 0.5 * shifts.max())
    torn &= shifts > network.noise  # a known anchor has no sigma to hide rounding
    if torn.any():
        problem = (
            f"{', '.join(np.array(ids)[torn])} can be moved by up to {shifts[torn].max():.1f} m "
            "and fit as well: measure more links from there"
            + ", or give the heights in --known"
            * bool(np.isnan(network.known[:, 2]).any())
        )
        if shifts[torn].max() > 0.25 * np.median(network.lengths):
            raise InputError(f"the distances do not fix the shape. {problem}")
        notes.append(f"{problem}.")
    return np.maximum(sigmas, doubt / 2)


def _overlay(rival: Array, positions: Array) -> Array:
    """Align on the anchors that agree most, so that a flipped one takes all of the blame."""
    rival = frames.align(rival, positions)
    for _ in range(3):
        closest = np.argsort(np.linalg.norm(rival - positions, axis=1))
        rival = frames.align(rival, positions, closest[: max(4, 2 * len(closest) // 3)])
    return rival
