"""Anchors that are not where the file says: two with swapped ids, or one that was moved.

Each suspicion is a rival layout. It wins only if it turns a clear misfit into an ordinary fit,
which a blocked path, erratic from place to place, cannot imitate.
"""

import itertools
from dataclasses import replace

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import norm
from fsmdm_ros.site.biases import Biases, fit_biases
from fsmdm_ros.site.places import Places

_SUSPECTS = 6  # how many of the worst anchors are tried
_GAIN = 3.0  # by which the misfit has to fall
_ORDINARY = 2.0  # times an ordinary anchor's misfit
_LEAST_PLACES = 10  # with fewer, some position fits almost anything
_STEPS = 12


def find_swap(places: Places, anchors: Array, hint: float) -> tuple[int, int] | None:
    """Two anchors that each fit the other's position."""

    def fit(layout: Array) -> Biases:  # no offset of their own, which could hide a swap
        return fit_biases(places, layout, hint, ["offset", "scale"], shrink=False, steps=_STEPS)

    before = fit(anchors)
    wins = []
    for pair in itertools.combinations(_suspects(before), 2):
        both = list(pair)
        if (before.scatters[both] > hint).all():
            layout = anchors.copy()
            layout[both] = anchors[both[::-1]]
            after = fit(layout)
            gain = before.scatters[both] / np.maximum(after.scatters[both], hint / 2)
            if gain.min() > _GAIN and after.noise < _ORDINARY * before.noise:
                wins.append((np.nansum(np.log(after.scatters)), (min(pair), max(pair))))
    return min(wins)[1] if wins else None


def find_move(places: Places, anchors: Array, hint: float) -> tuple[int, Array] | None:
    """An anchor that fits another position, and that position."""
    terms = ["offset", "offsets", "scale"]
    before = fit_biases(places, anchors, hint, terms, steps=2 * _STEPS)
    places = replace(places, positions=before.places)
    heard = np.isfinite(places.readings).sum(axis=0)
    wins = []
    for anchor in _suspects(before):
        if heard[anchor] >= _LEAST_PLACES:
            after = fit_biases(places, anchors, hint, terms, movable=anchor, steps=2 * _STEPS)
            if (
                norm(after.anchors[anchor] - anchors[anchor]) > 2 * hint
                and before.scatters[anchor] > _GAIN * after.scatters[anchor]
                and after.scatters[anchor] < min(_ORDINARY * after.noise, hint)
            ):
                wins.append((np.nansum(np.log(after.scatters)), anchor, after.anchors[anchor]))
    return min(wins)[1:] if wins else None


def _suspects(fit: Biases) -> list[int]:
    worst_first = np.argsort(-fit.scatters)[:_SUSPECTS]
    return [int(anchor) for anchor in worst_first if np.isfinite(fit.scatters[anchor])]
