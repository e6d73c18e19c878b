"""Each anchor's range offset and scale, from a recording with or without the tag's positions."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.geometry import free_axes
from fsmdm_ros.core.offline.cold import locate
from fsmdm_ros.core.progress import steps
from fsmdm_ros.core.records import Anchors, Array, RangeLog, Track
from fsmdm_ros.core.scoring import positions_at
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.core.vectors import norm, polar
from fsmdm_ros.site.biases import SCALE_TERMS, Biases, fit_biases
from fsmdm_ros.site.faults import PLAIN_TERMS, Pair, find_move, find_swaps, with_swap
from fsmdm_ros.site.places import Places, known_places, simultaneous_readings, truth_lag

_SIGNIFICANT = 3.0  # standard deviations that a scale needs
_LEAST_PLACES_FOR_SCALE = 4
_MAX_DILUTION = 15.0  # how much more than with truth an error may disturb an offset
_LEAST_PLACES = 8  # where they are not known
_MAX_FAULTS = 4
_ERRATIC = 3.0  # times an ordinary anchor's scatter
_MISMATCH = "Check that all files share one frame, clock and unit, and check --range-noise"


@dataclass(frozen=True, eq=False)
class Calibration:
    anchors: Anchors  # with swapped and moved ones put where they were found
    sigmas: Array  # (L,) of each correction; NaN for an anchor that was left as it was
    places: int  # how many distinct places the fit rests on
    swapped: list[Pair]
    undecided: list[Pair]  # one of these is swapped; if there are any, no anchor is put right
    moved: list[int]
    notes: list[str]


def calibrate(
    anchors: Anchors, log: RangeLog, settings: EstimatorSettings, truth: Track | None = None
) -> Calibration:
    """Fit from scratch: the offsets and scales that `anchors` already has play no part."""
    hint = settings.range_noise
    lag = truth_lag(log, truth, anchors.positions) if truth else 0.0

    def places_in(layout: Array) -> Places:
        if truth is None:
            return _guessed_places(layout, log, settings)
        return _true_places(layout, log, positions_at(truth, log.times + lag), hint)

    layout, places, swapped, undecided, moved = _mend_layout(places_in, anchors.positions, hint)
    plain = fit_biases(places, layout, hint, PLAIN_TERMS)
    places = replace(places, positions=plain.places)
    if truth is None:
        _require_observable(places, layout)
    biases = _fit_supported_terms(places, layout, hint)
    if (
        plain.noise > 5 * hint
        or np.abs(biases.scales - 1).max() > 0.4
        or len(moved) > max(1, len(layout) / 3)
    ):
        raise InputError(f"the ranges do not fit these anchors. {_MISMATCH}")

    if undecided:  # the wrong choice would give a mirrored track that nothing betrays
        layout, swapped, moved = anchors.positions, [], []
    notes = _layout_notes(anchors, layout, swapped, moved) + _undecided_notes(anchors, undecided)
    heard = np.isfinite(biases.scatters)
    # An unheard anchor most likely has the common bias, unless it has been calibrated before.
    kept = ~heard & ((anchors.offsets != 0) | (anchors.scales != 1))
    offsets = np.where(kept, anchors.offsets, biases.offsets.round(4))
    scales = np.where(kept, anchors.scales, biases.scales.round(5))
    return Calibration(
        replace(anchors, positions=layout, offsets=offsets, scales=scales),
        np.where(heard, biases.sigmas, np.nan),
        len(places.positions),
        swapped,
        undecided,
        moved,
        notes + _fit_notes(anchors, biases, lag, hint),
    )


def _true_places(anchors: Array, log: RangeLog, truth: Array, hint: float) -> Places:
    if np.isnan(truth).all():
        raise InputError(
            f"the truth covers none of the ranges, which run from {log.times[0]:.3f} to "
            f"{log.times[-1]:.3f} s: put both on one clock"
        )
    places = known_places(log, truth, anchors, hint / 2)
    if np.isnan(places.readings).all():
        raise InputError("no anchor was heard three times from one place: record for longer")
    return places


def _guessed_places(anchors: Array, log: RangeLog, settings: EstimatorSettings) -> Places:
    """The estimator's best guesses, valid or not: it withholds fixes where ids are swapped."""
    needed = int(free_axes(settings.height).sum()) + 1  # with none to spare, any offsets fit
    readings = simultaneous_readings(log, len(anchors), needed, settings.range_noise)
    positions = np.zeros((0, 3))
    if len(readings):
        settings.check_anchors(anchors)
        names = "range_noise", "height", "side", "bounds"
        options = {name: getattr(settings, name) for name in names}
        positions = locate(anchors, readings, **options).position
    found = np.isfinite(positions).all(axis=1)
    if not found.any():
        raise InputError(
            f"the offsets are not observable, as {needed} anchors were never heard together: "
            "give --truth or --points"
        )
    readings = readings[found]
    if len(readings) >= _LEAST_PLACES:  # one gross error would be a seldom heard anchor's offset
        readings[:, np.isfinite(readings).sum(axis=0) < _LEAST_PLACES / 2] = np.nan
    return Places(positions[found], readings, free_axes(settings.height))


def _mend_layout(
    places_in: Callable[[Array], Places], layout: Array, hint: float
) -> tuple[Array, Places, list[Pair], list[Pair], list[int]]:
    """The layout that fits and its places, then the swapped, undecided and moved anchors."""
    layout, places = layout.copy(), places_in(layout)
    ties: list[list[Pair]] = []
    moved: list[int] = []
    for _ in steps(range(_MAX_FAULTS), "checking the layout"):
        if pairs := find_swaps(places, layout, hint):
            layout = with_swap(layout, pairs[0])
            ties.append(pairs)
        elif move := find_move(places, layout, hint):
            layout[move[0]] = move[1].round(3)
            moved.append(move[0])
        else:
            break
        places = places_in(layout)
    swapped = [pairs[0] for pairs in ties]
    # Two swaps that are both real tie as well, but then both are needed.
    undecided = next((sorted(pairs) for pairs in ties if set(pairs) - set(swapped)), [])
    return layout, places, swapped, undecided, list(dict.fromkeys(moved))


def _dilution(places: Places, anchors: Array) -> Array:
    """(L,) an offset's standard deviation with the places unknown, over that with them known.

    A shift of the tag imitates a change of the offsets. Only where the directions to the anchors
    differ from place to place can the two be told apart.
    """
    heard = np.isfinite(places.readings)
    directions = polar(places.positions[:, None] - anchors)[1] * places.free * heard[..., None]
    basis = np.linalg.svd(directions, full_matrices=False)[0][..., : int(places.free.sum())]
    information = np.diag(heard.sum(axis=0)) - np.einsum("pik,pjk->ij", basis, basis)
    variances = np.diag(np.linalg.inv(information + 1e-9 * np.eye(len(anchors))))
    return np.where(heard.any(axis=0), np.sqrt(variances * heard.sum(axis=0)), np.nan)


def _require_observable(places: Places, anchors: Array) -> None:
    # A few wrong fixes of a standing tag must not pass for a walk.
    reach = norm(places.positions - np.median(places.positions, axis=0))
    inner = reach <= np.percentile(reach, 80)
    places = Places(places.positions[inner], places.readings[inner], places.free)
    if inner.sum() < _LEAST_PLACES or np.nanmedian(_dilution(places, anchors)) > _MAX_DILUTION:
        raise InputError(
            "the offsets are not observable from this recording, as a shift of the tag explains "
            "them equally well: walk a wide loop that passes near each anchor, give --height, or "
            "give --truth or --points"
        )


def _fit_supported_terms(places: Places, anchors: Array, hint: float) -> Biases:
    """A wrong scale does harm far from where it was fitted, so it has to be significant. With the
    places unknown, it would only stretch the track to suit the multipath."""
    terms = ["offset", "offsets", "blocked"]
    if len(places.positions) >= _LEAST_PLACES_FOR_SCALE and not places.free.any():
        terms += [*SCALE_TERMS, "place"]
    biases = fit_biases(places, anchors, hint, terms, shrink=True)
    weak = [kind for kind in SCALE_TERMS if biases.significance.get(kind, np.inf) < _SIGNIFICANT]
    kept = set(terms) - set(weak)
    if weak:
        biases = fit_biases(places, anchors, hint, kept, shrink=True)
    # A term that shrank to nothing is not known to be nothing.
    sigmas = fit_biases(places, anchors, hint, kept - {"place"}).sigmas
    return replace(biases, sigmas=sigmas)


def _layout_notes(
    anchors: Anchors, layout: Array, swapped: list[Pair], moved: list[int]
) -> list[str]:
    ids = anchors.ids
    return [
        f"{ids[first]} and {ids[second]} each fit the other's position: their ids were swapped. "
        "The result has them the right way round."
        for first, second in swapped
    ] + [
        f"{ids[anchor]} has moved by {norm(layout[anchor] - anchors.positions[anchor]):.2f} m. The "
        f"result has it at ({_place(layout[anchor])}); measure it again to be sure."
        for anchor in moved
    ]


def _undecided_notes(anchors: Anchors, undecided: list[Pair]) -> list[str]:
    if not undecided:
        return []
    pairs = [f"{anchors.ids[first]} and {anchors.ids[second]}" for first, second in undecided]
    first, second = undecided[0]
    return [
        f"Either {', or '.join(pairs)}, have swapped ids: each reading fits the ranges about "
        "equally well, as on a symmetric layout. The result leaves the positions as they were.",
        f"To tell which, hold the tag beside the anchor at ({_place(anchors.positions[first])}): "
        f"if the shortest range is from {anchors.ids[second]}, then {pairs[0]} are swapped. Or "
        "calibrate with --truth, or with --points away from the middle of the site.",
    ]


def _place(position: Array) -> str:
    return ", ".join(f"{value:.2f}" for value in position)


def _fit_notes(anchors: Anchors, biases: Biases, lag: float, hint: float) -> list[str]:
    ids, notes = np.array(anchors.ids), []
    if lag:
        notes.append(
            f"The truth is stamped {abs(lag):.2f} s {'later' if lag > 0 else 'earlier'} than the "
            "ranges. The fit allows for that."
        )
    if biases.noise > 1.5 * hint:
        notes.append(f"Even calibrated, ranges are about {biases.noise:.2f} m off. {_MISMATCH}.")
    if len(erratic := ids[biases.scatters > max(_ERRATIC * biases.noise, hint)]):
        notes.append(
            f"No offset fits {', '.join(erratic)}: the error changes from place to place. Look "
            "for a blocked path or a wrong position."
        )
    departures = np.abs(biases.offsets - np.median(biases.offsets))
    if len(odd := ids[departures > max(6 * np.median(departures), 3 * hint)]):
        notes.append(
            f"The offset of {', '.join(odd)} is unlike the others. An anchor that was moved "
            "towards or away from the tag looks like that too: check its position."
        )
    if len(unheard := ids[np.isnan(biases.scatters)]):
        notes.append(
            f"Too few ranges from {', '.join(unheard)}: kept any earlier calibration, and "
            "otherwise gave the common one."
        )
    if np.all(biases.scales == 1):
        notes.append("Only offsets were fitted: a scale takes clear evidence from known places.")
    return notes
