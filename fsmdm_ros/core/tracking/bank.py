"""Interacting multiple models (IMM): one Kalman filter for each mode of a motion model."""

from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.core.tracking.motion import POSITION, FreeMotion


class Snapshot(NamedTuple):
    """The bank after one update, and the step that best explains how it came there."""

    stamp: float
    mean: Array
    covariance: Array
    transition: Array
    move: Array
    noise: Array


class MotionBank:
    """`mean` and `covariance` are those of the whole bank.

    The filters take every error for white. `sensitivity` says how far a lasting metre on each link
    has moved the state, so that biases can be estimated apart (Friedland's two-stage filter).
    `gains` is its first value, `(3, links)`.
    """

    def __init__(
        self, model: FreeMotion, stamp: float, position: Array, covariance: Array, gains: Array
    ) -> None:
        self.model, self.stamp, self.odds = model, stamp, model.odds
        count, size = model.variances.shape
        self._identity = np.eye(size)
        self.mean = np.append(position, np.zeros(size - 3))
        covariances = model.variances[..., None] * self._identity
        covariances[:, POSITION, POSITION] = covariance
        # Each filter's mean is kept relative to the bank's, so that UTM costs no digits.
        self._combine(np.zeros((count, size)), covariances)
        self.sensitivity = np.pad(gains, ((0, size - 3), (0, 0)))
        self._step = model.step(stamp, stamp, self.mean, self.covariance, False)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.stamp, self.mean, self.covariance, *map(self._average, self._step[1:]))

    def predict(self, stamp: float, fixing: bool) -> None:
        if stamp <= self.stamp:
            return
        self._step = step = self.model.step(self.stamp, stamp, self.mean, self.covariance, fixing)
        joint, forward = step.switching * self.odds, step.transitions
        self.stamp, self.odds = stamp, joint.sum(axis=1)
        mixing = joint / self.odds[:, None]
        offsets = mixing @ self._offsets
        moments = mixing @ self._moments.reshape(len(mixing), -1)
        covariances = moments.reshape(forward.shape) - _outer(offsets)
        self._combine(
            (forward @ offsets[..., None])[..., 0] + step.moves,
            forward @ covariances @ forward.swapaxes(1, 2) + step.noises,
        )
        self.sensitivity = self._average(forward) @ self.sensitivity

    def correct(
        self, sensors: Array, jacobian: Array, innovations: Array, weights: Array, fixing: bool
    ) -> None:
        """A Kalman update in information form. `innovations` are relative to `mean`.

        Unless the ranges are `fixing` a position, a manoeuvre can hide across their lines of
        sight, so they say nothing of the mode.
        """
        jacobian = jacobian @ self._identity[: jacobian.shape[1]]
        weighted = jacobian.T * weights
        information, gradient = weighted @ jacobian, weighted @ innovations
        gradients = gradient - self._offsets @ information
        gains = self._identity + self._covariances @ information
        covariances = np.linalg.solve(gains, self._covariances)
        steps = (covariances @ gradients[..., None])[..., 0]
        if fixing:
            fits = (steps * gradients + self._offsets * (gradient + gradients)).sum(axis=1)
            fits -= np.linalg.slogdet(gains)[1]
            odds = self.odds * np.exp(0.5 * (fits - fits.max())) + 1e-12
            self.odds = odds / odds.sum()
        self._combine(self._offsets + steps, 0.5 * (covariances + covariances.swapaxes(1, 2)))

        within = self._average(covariances)
        self.sensitivity -= within @ information @ self.sensitivity
        self.sensitivity[:, sensors] += within @ weighted

    def unbias(self, changes: Array) -> None:
        """Make the state what it would be had each link's ranges been less by `changes`."""
        self.mean = self.mean - self.sensitivity @ changes

    def confine(self, direction: Array, variance: float) -> None:
        along = direction @ self._identity[POSITION]
        self._combine(self._offsets, confined(self._covariances, along, variance))

    def loosen(self, covariance: Array) -> None:
        self._covariances[:, POSITION, POSITION] += covariance
        self._combine(self._offsets, self._covariances)

    def reflect(self, mirror: Array, position: Array) -> None:
        """Swap the track for its image at `position`, in a `(3, 3)` mirror."""
        matrix = self.model.reflection(mirror)
        self.mean, self.sensitivity = matrix @ self.mean, matrix @ self.sensitivity
        self.mean[POSITION] = position
        self._combine(self._offsets @ matrix, matrix @ self._covariances @ matrix)

    def _combine(self, offsets: Array, covariances: Array) -> None:
        shift = self.odds @ offsets
        self.mean, self._offsets = self.mean + shift, offsets - shift
        self._covariances, self._moments = covariances, covariances + _outer(self._offsets)
        self.covariance = self._average(self._moments)

    def _average(self, modes: Array) -> Array:
        return (self.odds @ modes.reshape(len(modes), -1)).reshape(modes.shape[1:])


def confined(covariances: Array, direction: Array, variance: float) -> Array:
    """Hold the variance along `direction` to `variance`, as a measurement of it would."""
    shared = covariances @ direction
    along = shared @ direction
    excess = np.maximum(along - variance, 0.0) / np.maximum(along, variance) ** 2
    return covariances - excess[..., None, None] * _outer(shared)


def _outer(rows: Array) -> Array:
    return rows[..., None] * rows[..., None, :]
