"""Learn the radios' offset and scale, and each anchor's own offset, while tracking.

The evidence is what no shift of the track explains, so it owes nothing to the motion model. A
path's error changes when the tag moves, not when time passes. So the newest window of ranges
counts as one reading of each link, and joins the past only as far as it is new.
"""

from typing import NamedTuple

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.tracking.radios import ABOUT_RIGHT, DELAYS, Priors, against_delays
from fsmdm_ros.native import kernels

MOST_ANCHORS = 24  # with an offset of their own, so that a fix costs no more on a large site
_MEMORY = 500.0  # independent windows
_MOST_ODDS = 18.0  # the log odds that the past can pile up against a hypothesis
_SEARCH_ODDS = 3.0  # the same, for one search
_SETTLED = 4.0  # independent windows
_UNPROVEN = 0.6  # of a new offset, by which each link may be off
_ABSENT = 10  # windows without an anchor, after which another may have its slot


class Window(NamedTuple):
    """Recent ranges, one a row."""

    sensors: Array
    directions: Array  # (n, 3) of the lines of sight, zero on a known axis
    distances: Array  # from the track
    errors: Array  # each range less that distance


class Calibration:
    """The parameters are the offset, the scale, and the own offset of the anchor in each slot."""

    def __init__(self, count: int, range_noise: float) -> None:
        self._priors = priors = Priors(range_noise)
        rows = len(priors.odds)
        self._slots = np.full(count, -1)  # by sensor
        self._sensors, self._heard = np.zeros(0, int), np.zeros(0)  # by slot
        self._windows, self._places = 0, 0.0
        # Each hypothesis's evidence from the past, in information form.
        self._information, self._slopes = np.zeros((rows, 2, 2)), np.zeros((rows, 2))
        self._log_odds = np.zeros(rows)
        self._means = np.column_stack([self._priors.offsets, np.zeros(rows)])
        self._covariance = np.diag(priors.variances[ABOUT_RIGHT, :2])
        self._own_variance = priors.variances[ABOUT_RIGHT, 2]
        self._evident = False  # whether a search has found the radios to be off
        self.offset = self.scale = 0.0
        self.own_offsets = np.zeros(count)

    @property
    def settled(self) -> bool:
        """Whether the radios have been seen from enough places to outweigh one search."""
        return self._places > _SETTLED

    def errors(self, sensors: "Array | slice", distances: Array) -> Array:
        """What the radios add to these distances."""
        return self.offset + self.scale * distances + self.own_offsets[sensors]

    def suppose(self, common: Array, distance: float) -> None:
        """Add the offset and scale that a search found, and start each hypothesis's fit there."""
        self.offset, self.scale = self.offset + common[0], self.scale + common[1]
        self._evident, error = True, self.offset + self.scale * distance
        row = np.array([1.0, distance])
        gains = self._priors.variances[:, :2] * row
        spreads = gains @ row + (2 * self._priors.range_noise) ** 2
        self._means[:, :2] += gains * ((error - self._means[:, :2] @ row) / spreads)[:, None]
        surprises = (error - self._priors.offsets) ** 2 / spreads
        self._log_odds -= np.minimum(surprises / 2, _SEARCH_ODDS)

    def effect(self, gains: Array, distances: Array) -> Array:
        """The covariance that doubt about the radios adds, by `(3, n)` gains on the first links."""
        slots, rows = self._slots[: len(distances)], np.zeros((3, len(self._covariance)))
        rows[:, 0], rows[:, 1], others = gains.sum(axis=1), gains @ distances, gains[:, slots < 0]
        rows[:, 2 + slots[slots >= 0]] = gains[:, slots >= 0]
        # Until it has held from place to place, an offset may be a shift and some blocked paths.
        unproven = (_UNPROVEN * self.offset) ** 2 / (1 + (self._places / _SETTLED) ** 2)
        lasting = self._own_variance * others @ others.T + unproven * gains @ gains.T
        return rows @ self._covariance @ rows.T + lasting

    def learn(self, window: Window, scale: float, span: float, novelty: float) -> None:
        """`scale` and `span` are the noise's. `novelty` is the share of the window that is new."""
        self._admit(np.bincount(window.sensors).nonzero()[0])
        self._priors.follow_delay(self._means[DELAYS, 0])
        kept = 1 - novelty / _MEMORY
        covariances, evidence = kernels.calibrate(
            self, window, noise.KINDS, scale, span, novelty, kept
        )
        evidence[DELAYS] -= against_delays(self._means[DELAYS], scale)
        odds = self._log_odds + evidence
        odds = self._priors.odds * np.exp(odds - odds.max())
        self._settle(
            odds / odds.sum(), covariances, float(window.distances.sum()) / len(window.distances)
        )

        self._places += novelty
        odds = kept * self._log_odds + novelty * evidence
        self._log_odds = np.maximum(odds - odds.max(), -_MOST_ODDS)

    def _settle(self, odds: Array, covariances: Array, distance: float) -> None:
        """Choose the correction. Its covariance includes what it leaves uncorrected."""
        priors, heard = self._priors, self._heard == self._windows
        applied = odds @ priors.borne_out(
            self._means, covariances, heard, self._evident, self._places
        )
        applied[0] -= priors.spurious(applied[0] + applied[1] * distance)
        gaps = self._means - applied
        self._covariance = covariances.T @ odds + (gaps.T * odds) @ gaps
        self._own_variance = odds @ priors.variances[:, 2]
        self.offset, self.scale = applied[:2].tolist()
        self.own_offsets[self._sensors] = applied[2:]

    def _admit(self, heard: Array) -> None:
        """Give new anchors slots, in place of those that have been silent for longest."""
        self._windows += 1
        slots = self._slots[heard]
        self._heard[slots[slots >= 0]] = self._windows
        if not len(newcomers := heard[slots < 0]):
            return
        room = min(MOST_ANCHORS - len(self._sensors), len(newcomers))
        if room:
            self._slots[newcomers[:room]] = len(self._sensors) + np.arange(room)
            self._sensors = np.append(self._sensors, newcomers[:room])
            self._heard = np.append(self._heard, [self._windows] * room)
            self._information = _widened(self._information, room)
            self._slopes, self._means = _widened(self._slopes, room), _widened(self._means, room)
        absent = np.flatnonzero(self._heard < self._windows - _ABSENT)
        for slot, sensor in zip(absent.tolist(), newcomers[room:], strict=False):
            self._forget(slot)
            self._sensors[slot], self._slots[sensor] = sensor, slot
            self._heard[slot] = self._windows

    def _forget(self, slot: int) -> None:
        """Marginalise an anchor's offset out of the past."""
        index, sensor = 2 + slot, self._sensors[slot]
        shared = self._information[:, index].copy()
        gains = shared / (shared[:, index] + 1 / self._priors.variances[:, 2])[:, None]
        self._slopes -= gains * self._slopes[:, index, None]
        self._information -= gains[:, :, None] * shared[:, None]
        self._information[:, index] = self._information[:, :, index] = 0.0
        self._slopes[:, index] = self._means[:, index] = self.own_offsets[sensor] = 0.0
        self._slots[sensor] = -1


def _widened(hypotheses: Array, room: int) -> Array:
    """With zeros for so many more parameters. `np.pad` is slow, and a roaming tag needs many."""
    count, *sizes = hypotheses.shape
    wide = np.zeros((count, *(size + room for size in sizes)))
    wide[tuple(map(slice, hypotheses.shape))] = hypotheses
    return wide
