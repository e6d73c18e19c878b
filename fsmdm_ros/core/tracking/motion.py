"""A bank of constant-velocity Kalman filters that differ in how hard the tag may accelerate.

The filters interact (IMM), so a parked robot is averaged for seconds and a darting drone is still
followed. The state is position, then velocity.
"""

import math

import numpy as np

from fsmdm_ros.core.records import Array

POSITION, VELOCITY = slice(0, 3), slice(3, 6)

_AGILITIES = (1e-4, 0.02, 0.5, 20.0)  # m^2/s^3: parked, cruising, turning, darting
_ONE_AGILITY = (0.5,)
_DWELL = 5.0  # s that a manner of moving tends to last
_FIRST_SPEED = 1.5  # m/s; the standard deviation of a velocity not yet seen

_IDENTITY = np.eye(6)
_DRIFT = np.eye(6, k=3)
# White acceleration, integrated: the factors of t^3, t^2 and t.
_NOISE_BLOCKS = np.array([[[1 / 3, 0], [0, 0]], [[0, 1 / 2], [1 / 2, 0]], [[0, 0], [0, 1]]])


def transition(elapsed: float) -> Array:
    return _IDENTITY + elapsed * _DRIFT


class MotionBank:
    """`mean` and `covariance` are those of the whole bank. `free` marks the axes that move."""

    def __init__(
        self, stamp: float, position: Array, covariance: Array, free: Array, bank: bool = True
    ) -> None:
        self.stamp = stamp
        self.mean = np.concatenate([position, np.zeros(3)])
        self.covariance = np.diag([0, 0, 0, *(_FIRST_SPEED**2 * free)])
        self.covariance[POSITION, POSITION] = covariance
        agilities = np.array(_AGILITIES if bank else _ONE_AGILITY)
        count = len(agilities)
        # Each filter's mean is kept relative to the bank's, so that UTM costs no digits.
        self._offsets = np.zeros((count, 6))
        self._covariances = np.tile(self.covariance, (count, 1, 1))
        self._odds = np.full(count, 1 / count)
        self._stay = np.eye(count)
        shapes = np.array([np.kron(block, np.diag(free)) for block in _NOISE_BLOCKS])
        self._noise_factors = (agilities[:, None, None] * shapes[:, None]).reshape(3, -1)
        self._noise = np.zeros_like(self._covariances)

    def snapshot(self) -> tuple[Array, Array, Array]:
        """The mean, the covariance, and the process noise that best explains the last step."""
        return self.mean, self.covariance, np.tensordot(self._odds, self._noise, 1)

    def predict(self, stamp: float) -> None:
        elapsed = stamp - self.stamp
        if elapsed <= 0:
            return
        self.stamp = stamp
        change = -math.expm1(-elapsed / _DWELL)
        joint = ((1 - change) * self._stay + change / len(self._odds)) * self._odds
        self._odds = joint.sum(axis=1)
        mixing = joint / self._odds[:, None]
        offsets = mixing @ self._offsets
        covariances = (mixing @ self._moments()).reshape(-1, 6, 6) - _outer(offsets)

        step = transition(elapsed)
        powers = np.array([elapsed**3, elapsed**2, elapsed])
        self._noise = (powers @ self._noise_factors).reshape(-1, 6, 6)
        self._move(step, offsets, step @ covariances @ step.T + self._noise)

    def correct(self, information: Array, gradient: Array) -> None:
        """Take in the sensors' summed terms, which are relative to `mean`."""
        gradients = gradient - self._offsets @ information
        gains = _IDENTITY + self._covariances @ information
        covariances = np.linalg.solve(gains, self._covariances)
        steps = (covariances @ gradients[..., None])[..., 0]
        fits = (steps * gradients + self._offsets * (gradient + gradients)).sum(axis=1)
        fits -= np.linalg.slogdet(gains)[1]
        odds = self._odds * np.exp(0.5 * (fits - fits.max())) + 1e-12
        self._odds = odds / odds.sum()

        offsets = self._offsets + steps
        shift = self._odds @ offsets
        self.mean, self._offsets = self.mean + shift, offsets - shift
        self._covariances = 0.5 * (covariances + covariances.swapaxes(1, 2))
        self.covariance = (self._odds @ self._moments()).reshape(6, 6)

    def reflect(self, centre: Array, normal: Array) -> None:
        """Swap the track for its mirror image in a plane."""
        mirror = np.kron(np.eye(2), np.eye(3) - 2 * np.outer(normal, normal))
        self._move(mirror, self._offsets, mirror @ self._covariances @ mirror)
        self.mean[POSITION] += 2 * (centre @ normal) * normal

    def _move(self, matrix: Array, offsets: Array, covariances: Array) -> None:
        self.mean, self._offsets = matrix @ self.mean, offsets @ matrix.T
        self._covariances = covariances
        self.covariance = (self._odds @ self._moments()).reshape(6, 6)

    def _moments(self) -> Array:
        """Each filter's second moment about the bank's mean, flattened."""
        return (self._covariances + _outer(self._offsets)).reshape(-1, 36)


def _outer(rows: Array) -> Array:
    return rows[:, :, None] * rows[:, None]
