"""Learn the radios' offset and scale, and each anchor's own offset, while tracking.

    range = (1 + scale) distance + offset + the anchor's own offset + an error of the path

The evidence is what no shift of the track explains, so it owes nothing to the motion model. A
path's error changes when the tag moves, not when time passes. So the newest window of ranges
counts as one reading of each link, and joins the past only as far as it is new.
"""

from typing import NamedTuple

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import dot

MOST_ANCHORS = 24  # with an offset of their own, so that a fix costs no more on a large site

# One row a hypothesis about the site. Lengths are in units of range_noise.
_HYPOTHESES = np.array(
    [
        # odds, the offset's mean and deviation, deviations of the scale and of the own offsets
        [0.37, 0.0, 1.8, 0.002, 0.5],  # radios that are about right
        [0.19, 8.0, 5.0, 0.002, 0.3],  # each with its own antenna delay
        [0.13, 1.0, 4.3, 0.002, 0.1],  # all with one delay, the tag's
        [0.19, 0.0, 1.7, 0.065, 0.1],  # a wrong clock, or a wrong speed of sound
        [0.12, 0.0, 0.7, 0.002, 1.1],  # right radios, among obstacles
    ]
)
_DELAYS, _DELAY_SPREAD = 1, 0.44  # that hypothesis, and by how much of their mean delays differ
_CLEAR = [0.55, 0.07, 0.025, 0.005, 0.003, 0.002, 0.345]  # shares of the kinds in `noise`
_OBSTRUCTED = [0.335, 0.04, 0.015, 0.28, 0.17, 0.1, 0.06]
_SHARES = np.array([_CLEAR] * 4 + [_OBSTRUCTED]).T[..., None]
# Among obstacles, what looks like the radios' error is the paths', and is not taken off.
_APPLIED = np.array([1.0, 1.0, 1.0, 1.0, 0.0])

_SHORT = 0.8  # times range_noise, by which radios have to read short before they are corrected
_SHIFT = 28.0  # noise scales by which the track may be off
_MEMORY = 500.0  # independent windows
_MOST_ODDS = 18.0  # the log odds that the past can pile up against a hypothesis
_FEW_PLACES = 4.0
_STEPS = 3
_SIGNIFICANT = 1.5  # standard deviations at which half of an estimate is applied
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
        self._range_noise = range_noise
        self._prior_odds, mean, *deviations = _HYPOTHESES.T
        self._prior_offsets = mean * range_noise
        self._variances = (np.transpose(deviations) * [range_noise, 1.0, range_noise]) ** 2
        self._slots = np.full(count, -1)  # by sensor
        self._sensors, self._heard = np.zeros(0, int), np.zeros(0)  # by slot
        self._windows, self._places = 0, 0.0
        # Each hypothesis's evidence from the past, in information form.
        self._information, self._slopes = np.zeros((len(mean), 2, 2)), np.zeros((len(mean), 2))
        self._log_odds = np.zeros(len(mean))
        self._means = np.column_stack([self._prior_offsets, np.zeros(len(mean))])
        self._covariance = np.diag(self._variances[0, :2])
        self._own_variance = self._variances[0, 2]
        self._evident = False  # whether a search has found the radios to be off
        self.offset = self.scale = 0.0
        self.own_offsets = np.zeros(count)

    def errors(self, sensors: "Array | slice", distances: Array) -> Array:
        """What the radios add to these distances."""
        return self.offset + self.scale * distances + self.own_offsets[sensors]

    def suppose(self, common: Array, distance: float) -> None:
        """Add the offset and scale that a search found, and start each hypothesis's fit there."""
        self.offset, self.scale = self.offset + common[0], self.scale + common[1]
        self._evident, error = True, self.offset + self.scale * distance
        row = np.array([1.0, distance])
        gains = self._variances[:, :2] * row
        spreads = gains @ row + (2 * self._range_noise) ** 2
        self._means[:, :2] += gains * ((error - self._means[:, :2] @ row) / spreads)[:, None]
        surprises = (error - self._prior_offsets) ** 2 / spreads
        self._log_odds -= np.minimum(surprises / 2, _MOST_ODDS / 6)

    def effect(self, gains: Array, distances: Array) -> Array:
        """The covariance that doubt about the radios adds, given `(3, L)` gains on the links."""
        rows = np.column_stack([gains.sum(axis=1), gains @ distances, gains[:, self._sensors]])
        others = gains[:, self._slots < 0]
        return rows @ self._covariance @ rows.T + self._own_variance * others @ others.T

    def learn(self, window: Window, scale: float, span: float, novelty: float) -> None:
        """`scale` and `span` are the noise's. `novelty` is the share of the window that is new."""
        heard, links, counts = np.unique(window.sensors, return_inverse=True, return_counts=True)
        self._admit(heard)
        once, slots = 1 / counts[links], self._slots[window.sensors]
        rows = np.zeros((len(slots), 5 + len(self._sensors)))
        rows[np.arange(len(slots)), 5 + slots] = slots >= 0
        rows[:, :3], rows[:, 3], rows[:, 4] = window.directions, 1.0, window.distances
        spread = _HYPOTHESES[_DELAYS, -1] * self._range_noise
        self._variances[_DELAYS, 2] = spread**2 + (_DELAY_SPREAD * self._means[_DELAYS, 0]) ** 2

        # Each hypothesis fits a shift of the track and its parameters, by reweighted least squares.
        information, slopes = self._before(scale)
        unknowns = np.hstack([np.zeros((len(slopes), 3)), self._means])
        before = np.linalg.inv(information)
        doubts = np.einsum("hii->hi", before)
        unmodelled = (slots < 0) * self._variances[:, 2:]
        # At first, a range is no outlier for being as far off as the parameters may yet be.
        uncertainty = unmodelled + doubts[:, 3:4] + (slots >= 0) * doubts[:, 5 + slots]
        for _ in range(_STEPS):
            residuals = window.errors - unknowns @ rows.T
            mixture = noise.explain(residuals, uncertainty, scale, _SHARES, span)
            uncertainty = unmodelled
            total = information + (rows.T * (mixture.stiffness * once)[:, None]) @ rows
            pulls = slopes - _times(information, unknowns)
            covariances = np.linalg.inv(total)
            unknowns = unknowns + _times(covariances, mixture.force * once @ rows + pulls)
        strain = dot(pulls, _times(before, pulls))
        occam = np.linalg.slogdet(covariances @ information)[1] - strain
        evidence = np.log(mixture.likelihood) @ once + occam / 2  # Laplace's approximation
        self._means, covariances = unknowns[:, 3:], covariances[:, 3:, 3:]
        # A delay lengthens every range. What leaves some as they are is a set of obstacles.
        delay, own = self._means[_DELAYS, 0], self._means[_DELAYS, 2:]
        lacking = np.maximum(-0.6 * abs(delay) - np.sign(delay) * own, 0.0) / (scale / 2)
        evidence[_DELAYS] -= lacking @ lacking / 2
        odds = self._log_odds + evidence
        self._settle(self._prior_odds * np.exp(odds - odds.max()), covariances, heard, window)

        self._places += novelty
        kept, after = 1 - novelty / _MEMORY, np.linalg.inv(covariances)
        self._information = kept * self._information + novelty * (after - information[:, 3:, 3:])
        self._slopes = kept * self._slopes + novelty * (_times(after, self._means) - slopes[:, 3:])
        odds = kept * self._log_odds + novelty * evidence
        self._log_odds = np.maximum(odds - odds.max(), -_MOST_ODDS)

    def _before(self, scale: float) -> tuple[Array, Array]:
        """The prior and the past in information form, over a shift and the parameters."""
        count, size = len(self._log_odds), 5 + len(self._sensors)
        precisions = np.empty((count, size))
        precisions[:, :3] = (_SHIFT * scale) ** -2
        precisions[:, 3:5], precisions[:, 5:] = (
            1 / self._variances[:, :2],
            1 / self._variances[:, 2:],
        )
        information, slopes = precisions[..., None] * np.eye(size), np.zeros((count, size))
        information[:, 3:, 3:] += self._information
        slopes[:, 3:] = self._slopes
        slopes[:, 3] += self._prior_offsets * precisions[:, 3]
        return information, slopes

    def _settle(self, odds: Array, covariances: Array, heard: Array, window: Window) -> None:
        """Choose the correction. Its covariance includes what it leaves uncorrected."""
        odds = odds / odds.sum()
        applied = (odds * _APPLIED) @ self._borne_out(covariances, heard)
        # The mixture leans long, so it takes errors that are merely symmetric for a short reading.
        common = applied[0] + applied[1] * window.distances.mean()
        if common < 0:
            applied[0] -= common / (1 + (common / (_SHORT * self._range_noise)) ** 6)
        gaps = self._means - applied
        self._covariance = np.tensordot(odds, covariances, 1) + (gaps.T * odds) @ gaps
        self._own_variance = odds @ self._variances[:, 2]
        self.offset, self.scale = applied[:2].tolist()
        self.own_offsets[self._sensors] = applied[2:]

    def _borne_out(self, covariances: Array, heard: Array) -> Array:
        """Each hypothesis's parameters, as far as the ranges show them.

        Where an offset or a scale looks like a shift, as under flat anchors, its estimate is mere
        prior or noise, and would move the tag of a site that needs no correction.
        """
        # What the own offsets have in common is part of the common one.
        slots, mean = self._slots[heard], np.zeros(self._means.shape[1])
        mean[2 + slots[slots >= 0]] = 1 / len(heard)
        regroup = np.eye(len(mean)) + np.outer([1, 0] + [-1] * len(self._sensors), mean)
        shown, covariances = self._means @ regroup.T, regroup @ covariances @ regroup.T
        # What the ranges alone say of the offset, in information form.
        before = self._variances[:, 0] + self._variances[:, 2] / len(heard)
        slopes = shown[:, 0] / covariances[:, 0, 0] - self._prior_offsets / before
        information = np.maximum(1 / covariances[:, 0, 0] - 1 / before, 1e-3 / before)
        scales, variances = shown[:, 1], covariances[:, 1, 1]
        unshown = scales * (1 - _gate(scales**2 / variances))
        shown -= covariances[:, 1] * (unshown / variances)[:, None]
        if not self._evident:
            shown[:, 0] *= _gate(slopes**2 / information)
        # From one place, an anchor's small offset cannot be told from the error of its path.
        shown[0, 2:] *= self._places**2 / (self._places**2 + _FEW_PLACES**2)
        return shown

    def _admit(self, heard: Array) -> None:
        """Give new anchors slots, in place of those that have been silent for longest."""
        self._windows += 1
        slots = self._slots[heard]
        self._heard[slots[slots >= 0]] = self._windows
        newcomers = heard[slots < 0]
        room = min(MOST_ANCHORS - len(self._sensors), len(newcomers))
        if room:
            self._slots[newcomers[:room]] = len(self._sensors) + np.arange(room)
            self._sensors = np.append(self._sensors, newcomers[:room])
            self._heard = np.append(self._heard, [self._windows] * room)
            self._information = np.pad(self._information, ((0, 0), (0, room), (0, room)))
            self._slopes = np.pad(self._slopes, ((0, 0), (0, room)))
            self._means = np.pad(self._means, ((0, 0), (0, room)))
        absent = np.flatnonzero(self._heard < self._windows - _ABSENT)
        for slot, sensor in zip(absent.tolist(), newcomers[room:], strict=False):
            self._forget(slot)
            self._sensors[slot], self._slots[sensor], self._heard[slot] = (
                sensor,
                slot,
                self._windows,
            )

    def _forget(self, slot: int) -> None:
        """Marginalise an anchor's offset out of the past."""
        index, sensor = 2 + slot, self._sensors[slot]
        shared = self._information[:, index].copy()
        gains = shared / (shared[:, index] + 1 / self._variances[:, 2])[:, None]
        self._slopes -= gains * self._slopes[:, index, None]
        self._information -= gains[:, :, None] * shared[:, None]
        self._information[:, index] = self._information[:, :, index] = 0.0
        self._slopes[:, index] = self._means[:, index] = self.own_offsets[sensor] = 0.0
        self._slots[sensor] = -1


def _gate(chi_squared: Array) -> Array:
    return chi_squared**2 / (chi_squared**2 + _SIGNIFICANT**4)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]
