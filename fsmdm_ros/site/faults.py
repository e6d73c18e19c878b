"""Anchors that are not where the file says: two with swapped ids, or one that was moved.

Each suspicion is a rival layout. It wins only if it turns a clear misfit into an ordinary fit.
"""

import itertools
from dataclasses import replace

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import norm
from fsmdm_ros.site.biases import Biases, fit_biases
from fsmdm_ros.site.places import Places

_SUSPECTS = 6  # how many of the worst anchors are tried
_SWAP_GAIN, _MOVE_GAIN, _RESCALED_GAIN = 3.0, 2.0, 1.3  # by which the misfit has to fall
_ORDINARY = 2.0  # times an ordinary anchor's misfit
_LEAST_PLACES = 10  # with fewer, some position fits almost anything
PLAIN_TERMS = ("offset", "offsets", "scale")
_RESCALED = (*PLAIN_TERMS, "scales")  # an anchor's own scale is a simpler story than a move


def find_swap(places: Places, anchors: Array, hint: float) -> tuple[int, int] | None:
    """Two anchors that each fit the other's position."""

    def fit(layout: Array) -> Biases:  # no offset of their own, which could hide a swap
        return fit_biases(places, layout, hint, ["offset", "scale"])

    before = fit(anchors)
    wins = []
    for pair in itertools.combinations(_suspects(before), 2):
        both = list(pair)
        if (before.scatters[both] > hint).all():
            layout = anchors.copy()
            layout[both] = anchors[both[::-1]]
            after = fit(layout)
            gain = before.scatters[both] / np.maximum(after.scatters[both], hint / 2)
            if gain.min() > _SWAP_GAIN and after.noise < _ORDINARY * before.noise:
                wins.append((np.nansum(np.log(after.scatters)), (min(pair), max(pair))))
    return min(wins)[1] if wins else None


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
