"""Each anchor's range offset and scale, from a recording with or without the tag's positions."""

from dataclasses import dataclass, replace

import numpy as np

from fsmdm_ros.core.cold import locate
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.geometry import anchors_needed, check_layout, free_axes
from fsmdm_ros.core.records import Anchors, Array, RangeLog
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.core.vectors import norm, polar
from fsmdm_ros.site.biases import SCALE_TERMS, Biases, fit_biases
from fsmdm_ros.site.faults import find_move, find_swap
from fsmdm_ros.site.places import Places, known_places, simultaneous_readings

_SIGNIFICANT = 3.0**2  # squared standard deviations that a scale needs
_LEAST_PLACES_FOR_SCALE = 4
_MAX_DILUTION = 15.0  # how much more than with truth an error may disturb an offset
_MAX_FAULTS = 4
_ERRATIC = 3.0  # times an ordinary anchor's scatter


@dataclass(frozen=True, eq=False)
class Calibration:
    anchors: Anchors  # with swapped and moved ones put where they were found
    sigmas: Array  # (L,) of each correction; NaN for an anchor that was left as it was
    places: int  # how many distinct places the fit rests on
    swapped: list[tuple[int, int]]
    moved: list[int]
    notes: list[str]


def calibrate(
    anchors: Anchors, log: RangeLog, settings: EstimatorSettings, truth: "Array | None" = None
) -> Calibration:
    """Fit from scratch. `truth` (N, 3) is the tag's position at each reading, or NaN."""
    hint = settings.range_noise
    if truth is None:
        places = _guess_places(anchors, log, settings)
    elif np.isfinite(truth).any():
        places = known_places(log, truth, anchors.positions, 2 * hint)
    else:
        raise InputError(
            f"the tag's position is not known at any range's time ({log.times[0]:.3f} to "
            f"{log.times[-1]:.3f} s): give both on the same clock"
        )
    if not np.isfinite(places.readings).any():
        raise InputError("no anchor was heard three times from one place: record for longer")

    layout, swapped, moved = _mend_layout(places, anchors.positions, hint)
    if truth is None:
        if swapped or moved:
            places = _guess_places(replace(anchors, positions=layout), log, settings)
        _require_observable(places, layout)
    biases = _fit_supported_terms(places, layout, hint)
    if biases.noise > 5 * hint or np.abs(biases.scales - 1).max() > 0.4:
        raise InputError(
            f"the ranges stay {biases.noise:.2g} m off with a scale of {biases.scales.mean():.3g}: "
            "check that all files share one frame, clock and unit, and check --range-noise"
        )

    heard = np.isfinite(biases.scatters)
    # An unheard anchor most likely has the common bias, unless it has been calibrated before.
    kept = ~heard & ((anchors.offsets != 0) | (anchors.scales != 1))
    offsets = np.where(kept, anchors.offsets, biases.offsets.round(4))
    scales = np.where(kept, anchors.scales, biases.scales.round(5))
    return Calibration(
        Anchors(anchors.ids, layout, offsets, scales),
        np.where(heard, biases.sigmas, np.nan),
        len(places.positions),
        swapped,
        moved,
        _notes(anchors, layout, swapped, moved, biases, hint),
    )


def _guess_places(anchors: Anchors, log: RangeLog, settings: EstimatorSettings) -> Places:
    check_layout(anchors.positions, settings.height)
    needed = anchors_needed(settings.height)
    readings = simultaneous_readings(log, len(anchors.ids), needed, 2 * settings.range_noise)
    positions = np.zeros((0, 3))
    if len(readings):
        options = {name: getattr(settings, name) for name in ("range_noise", "height", "side")}
        positions = locate(anchors.positions, readings, **options).position
    found = np.isfinite(positions).all(axis=1)
    if not found.any():
        raise InputError(
            f"the offsets are not observable, as {needed} anchors were never heard together: "
            "give --truth or --points"
        )
    return Places(positions[found], readings[found], free_axes(settings.height))


def _mend_layout(
    places: Places, layout: Array, hint: float
) -> tuple[Array, list[tuple[int, int]], list[int]]:
    layout = layout.copy()
    swapped: list[tuple[int, int]] = []
    moved: list[int] = []
    for _ in range(_MAX_FAULTS):
        if pair := find_swap(places, layout, hint):
            layout[list(pair)] = layout[list(pair[::-1])]
            swapped.append(pair)
        elif move := find_move(places, layout, hint):
            layout[move[0]] = move[1].round(3)
            moved.append(move[0])
        else:
            break
    return layout, swapped, list(dict.fromkeys(moved))


def offset_dilution(places: Places, anchors: Array) -> Array:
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
    if np.nanmedian(offset_dilution(places, anchors)) > _MAX_DILUTION:
        raise InputError(
            "the offsets are not observable from this recording, as a shift of the tag explains "
            "them equally well: walk a wide loop that passes near each anchor, give --height, or "
            "give --truth or --points"
        )


def _fit_supported_terms(places: Places, anchors: Array, hint: float) -> Biases:
    """A wrong scale does harm far from where it was fitted, so it has to be significant."""
    terms = ["offset", "offsets", "blocked"]
    if not places.free.any():
        terms.append("place")
    if len(places.positions) >= _LEAST_PLACES_FOR_SCALE:
        terms += ["scale"] if places.free.any() else SCALE_TERMS
    biases = fit_biases(places, anchors, hint, terms)
    weak = [kind for kind in SCALE_TERMS if biases.significance.get(kind, np.inf) < _SIGNIFICANT]
    return fit_biases(places, anchors, hint, set(terms) - set(weak)) if weak else biases


def _notes(
    anchors: Anchors,
    layout: Array,
    swapped: list[tuple[int, int]],
    moved: list[int],
    biases: Biases,
    hint: float,
) -> list[str]:
    ids = np.array(anchors.ids)
    notes = [
        f"{ids[first]} and {ids[second]} each fit the other's position: their ids were swapped. "
        "The result has them the right way round."
        for first, second in swapped
    ]
    notes += [
        f"{ids[anchor]} has moved by {norm(layout[anchor] - anchors.positions[anchor]):.2f} m. The "
        f"result has it at ({', '.join(f'{value:.2f}' for value in layout[anchor])}); measure it "
        "again to be sure."
        for anchor in moved
    ]
    if len(erratic := ids[biases.scatters > max(_ERRATIC * biases.noise, hint)]):
        notes.append(
            f"No offset fits {', '.join(erratic)}: the error changes from place to place. Look "
            "for a blocked path or a wrong position."
        )
    if len(unheard := ids[np.isnan(biases.scatters)]):
        notes.append(
            f"Too few ranges from {', '.join(unheard)}: kept any earlier calibration, and "
            "otherwise gave the common one."
        )
    if np.all(biases.scales == 1):
        notes.append("The data supports no scale, so only offsets were fitted.")
    return notes
