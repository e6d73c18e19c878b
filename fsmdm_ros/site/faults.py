"""Anchors that are not where the file says: two with swapped ids, or one that was moved.

Each suspicion is a rival layout. It wins only if it turns a clear misfit into an ordinary fit.
"""

import itertools
from dataclasses import replace

import numpy as np

from fsmdm_ros.core.progress import steps
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import norm
from fsmdm_ros.site.biases import Biases, fit_biases
from fsmdm_ros.site.places import Places

Pair = tuple[int, int]

_SUSPECTS = 10  # how many of the worst anchors are tried
_FINALISTS = 4  # how many of their swaps are fitted in full
_CELLS = 24  # along each side of the grid on which the tag is looked for anew
_TIE = 1.5  # misfits within this factor are about equal
_SWAP_GAIN, _MOVE_GAIN, _RESCALED_GAIN = 3.0, 2.0, 1.3  # by which the misfit has to fall
_ORDINARY = 2.0  # times an ordinary anchor's misfit
_LEAST_PLACES = 10  # with fewer, some position fits almost anything
PLAIN_TERMS = ("offset", "offsets", "scale")
_RESCALED = (*PLAIN_TERMS, "scales")  # an anchor's own scale is a simpler story than a move


def with_swap(anchors: Array, pair: Pair) -> Array:
    layout = anchors.copy()
    layout[list(pair)] = anchors[list(pair[::-1])]
    return layout


def find_swaps(places: Places, anchors: Array, hint: float) -> list[Pair]:
    """Two anchors that each fit the other's position, then any pairs that do about as well.

    Under a swap, a guessed place may be the tag's mirror image, and which anchors look wrong then
    changes from place to place. So each rival finds the tag anew, and is judged on all readings.
    """

    def fit(start: Places, layout: Array) -> Biases:  # an offset of their own could hide a swap
        return fit_biases(start, layout, hint, ["offset", "scale"])

    def misfits(fitted: Biases, layout: Array) -> Array:
        """(P, L) the logarithm of each residual's size, or NaN."""
        expected = fitted.scales * norm(fitted.places[:, None] - layout) + fitted.offsets
        return np.log(np.hypot(places.readings - expected, hint))

    before = fit(places, anchors)
    pairs = itertools.combinations(sorted(_suspects(before)), 2)
    starts = {pair: _found_anew(places, with_swap(anchors, pair), hint) for pair in pairs}
    wins = {}
    for pair in steps(
        sorted(starts, key=lambda pair: starts[pair][0])[:_FINALISTS], "trying swaps"
    ):
        layout = with_swap(anchors, pair)
        after = fit(starts[pair][1], layout)
        left = misfits(after, layout)
        own_gains = np.nanmean((misfits(after, anchors) - left)[:, pair], axis=0)
        whole_gain = np.nansum(misfits(before, anchors) - left) / np.isfinite(left[:, pair]).sum()
        if min(*own_gains, whole_gain) > np.log(_SWAP_GAIN):
            wins[pair] = float(np.nanmean(left))
    ranked = sorted(wins, key=wins.__getitem__)
    return [pair for pair in ranked if wins[pair] < wins[ranked[0]] + np.log(_TIE)]


def _found_anew(places: Places, anchors: Array, hint: float) -> tuple[float, Places]:
    """A layout's rough misfit, with each guessed place moved to where on a grid it fits best."""
    options, width = places.positions[:, None], hint
    if places.free.any():
        plan = np.vstack([anchors, places.positions])[:, :2]
        sides = np.linspace(plan.min(axis=0), plan.max(axis=0), _CELLS)
        options = np.repeat(options, 1 + _CELLS**2, axis=1)
        options[:, 1:, :2] = list(itertools.product(*sides.T))
        width = max(hint, float(norm(sides[1] - sides[0])))
    misfits = np.zeros(options.shape[:2])
    for anchor, readings in zip(anchors, places.readings.T, strict=True):
        heard = np.isfinite(readings)
        residuals = readings[heard, None] - norm(options[heard] - anchor)
        misfits[heard] += np.log(np.hypot(residuals, width))
    best = options[np.arange(len(options)), misfits.argmin(axis=1)]
    return float(misfits.min(axis=1).sum()), replace(places, positions=best)


def find_move(places: Places, anchors: Array, hint: float) -> tuple[int, Array] | None:
    """An anchor that fits another position, and that position."""
    before = fit_biases(places, anchors, hint, PLAIN_TERMS)
    places = replace(places, positions=before.places)
    rescaled = before if places.free.any() else fit_biases(places, anchors, hint, _RESCALED)
    heard = np.isfinite(places.readings).sum(axis=0)
    # A tag at one height says little of an anchor's, so that changes only if nothing else will do.
    for axes in ([1, 1, 0], [1, 1, 1]):
        wins = []
        for anchor in _suspects(before)[:3]:
            movable = np.outer(np.arange(len(anchors)) == anchor, axes)
            after = fit_biases(places, anchors, hint, PLAIN_TERMS, movable=movable)
            left = max(after.scatters[anchor], after.noise)  # anything better is luck
            if (
                heard[anchor] >= _LEAST_PLACES
                and norm(after.anchors[anchor] - anchors[anchor]) > 2 * hint
                and left < before.scatters[anchor] / _MOVE_GAIN
                and left < rescaled.scatters[anchor] / _RESCALED_GAIN
                and left < _ORDINARY * after.noise
                and not _could_be_detour(places, anchors, anchor, after, hint)
            ):
                wins.append((np.nansum(np.log(after.scatters)), anchor, after.anchors[anchor]))
        if wins:
            return min(wins)[1:]
    return None


def _could_be_detour(
    places: Places, anchors: Array, anchor: int, after: Biases, hint: float
) -> bool:
    """A signal that bounces, or rounds a corner, also seems to come from somewhere else.

    That is the likelier story where other anchors are obstructed too. But a detour is never
    shorter than the direct path.
    """
    if np.nanmax(after.scatters) < max(_ORDINARY * after.noise, hint):
        return False
    errors = places.readings - norm(places.positions[:, None] - anchors)
    short = np.nanpercentile(errors[:, anchor], 10) < min(np.nanmedian(errors), 0) - 3 * hint
    return bool(places.free.any() or not short)


def _suspects(fit: Biases) -> list[int]:
    worst_first = np.argsort(-fit.scatters)[:_SUSPECTS]
    return [int(anchor) for anchor in worst_first if np.isfinite(fit.scatters[anchor])]
