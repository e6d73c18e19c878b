"""Interacting multiple models (IMM): one Kalman filter for each mode of a motion model."""

from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.core.tracking.motion import POSITION, FreeMotion
from fsmdm_ros.native import kernels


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
        self.model, self.stamp, self.odds = model, stamp, model.odds.copy()
        count, size = model.variances.shape
        self.mean, self.covariance = np.append(position, np.zeros(size - 3)), np.zeros((size, size))
        # Each filter's mean is kept relative to the bank's, so that UTM costs no digits.
        self._offsets = np.zeros((count, size))
        self._covariances = model.variances[..., None] * np.eye(size)
        self._covariances[:, POSITION, POSITION] = covariance
        self.sensitivity = np.pad(gains, ((0, size - 3), (0, 0)))
        self.links = int(np.flatnonzero(gains.any(axis=0)).max(initial=-1)) + 1  # past all with any
        kernels.combine(self)
        self._step = model.step(stamp, stamp, self.mean, self.covariance, False)

    def snapshot(self) -> Snapshot:
        step = (np.einsum("m,m...->...", self.odds, modes) for modes in self._step[1:])
        return Snapshot(self.stamp, self.mean, self.covariance, *step)

    def predict(self, stamp: float, fixing: bool) -> None:
        if stamp > self.stamp:
            self._step = self.model.step(self.stamp, stamp, self.mean, self.covariance, fixing)
            self.stamp = stamp
            kernels.predict(self, *self._step)

    def correct(
        self, sensors: Array, jacobian: Array, innovations: Array, weights: Array, fixing: bool
    ) -> None:
        """A Kalman update in information form. `innovations` are relative to `mean`.

        Unless the ranges are `fixing` a position, a manoeuvre can hide across their lines of
        sight, so they say nothing of the mode.
        """
        kernels.correct(self, sensors, jacobian, innovations, weights, fixing)

    def unbias(self, changes: Array) -> None:
        """Make the state what it would be had each link's ranges been less by `changes`."""
        self.mean = self.mean - self.sensitivity[:, : len(changes)] @ changes

    def confine(self, direction: Array, variance: float) -> None:
        along = np.append(direction, np.zeros(len(self.mean) - 3))
        self._covariances = confined(self._covariances, along, variance)
        kernels.combine(self)

    def loosen(self, covariance: Array) -> None:
        self._covariances[:, POSITION, POSITION] += covariance
        kernels.combine(self)

    def reflect(self, mirror: Array, position: Array) -> None:
        """Swap the track for its image at `position`, in a `(3, 3)` mirror."""
        matrix = self.model.reflection(mirror)
        self.mean, self.sensitivity = matrix @ self.mean, matrix @ self.sensitivity
        self.mean[POSITION] = position
        self._offsets = self._offsets @ matrix
        self._covariances = matrix @ self._covariances @ matrix
        kernels.combine(self)


def confined(covariances: Array, direction: Array, variance: float) -> Array:
    """Hold the variance along `direction` to `variance`, as a measurement of it would."""
    shared = covariances @ direction
    along = shared @ direction
    excess = np.maximum(along - variance, 0.0) / np.maximum(along, variance) ** 2
    return covariances - excess[..., None, None] * (shared[..., None] * shared[..., None, :])
