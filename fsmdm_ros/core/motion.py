"""The track: a bank of constant-velocity Kalman filters that differ in how hard the tag may turn.

The state is position, velocity and the offset common to all ranges. The filters interact (IMM),
so a parked robot is averaged for seconds and a darting drone is still followed.
"""

import math

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.core.tune import T

STATE = 7
POSITION, VELOCITY, OFFSET = slice(0, 3), slice(3, 6), 6

_IDENTITY = np.eye(STATE)
_DRIFT = np.eye(STATE, k=3)
_DRIFT[3, OFFSET] = 0.0


def transition(elapsed: float) -> Array:
    return _IDENTITY + elapsed * _DRIFT


class MotionBank:
    def __init__(self, stamp: float, position: Array, covariance: Array, free: Array, offset: tuple[float, float], bank: bool) -> None:
        """`free` marks the axes that move. `offset` is its prior mean and variance."""
        self.stamp = stamp
        self.mean = np.concatenate([position, np.zeros(3), offset[:1]])
        self.covariance = np.diag([0, 0, 0, *(T["v0"] ** 2 * free), offset[1]])
        self.covariance[POSITION, POSITION] = covariance
        self._agilities = np.array(T["q"] if bank else [0.3])
        count = len(self._agilities)
        self._means = np.tile(self.mean, (count, 1))
        self._covariances = np.tile(self.covariance, (count, 1, 1))
        self._odds = np.full(count, 1 / count)
        self._stay = np.eye(count)
        # White acceleration, integrated: the factors of t^3, t^2 and t.
        blocks = np.array([[[1 / 3, 0], [0, 0]], [[0, 1 / 2], [1 / 2, 0]], [[0, 0], [0, 1]]])
        shapes = np.zeros((3, STATE, STATE))
        shapes[:, :6, :6] = [np.kron(block, np.diag(free * [1, 1, T.get("zq", 1)])) for block in blocks]
        noise = self._agilities[:, None, None] * shapes[:, None]
        noise[2, :, OFFSET, OFFSET] = T["offq"] * (offset[1] > 0)
        self._noise = noise.reshape(3, -1)
        self._last_noise = np.zeros_like(self._covariances)

    def snapshot(self) -> tuple[Array, Array, Array]:
        """The mean, the covariance, and the process noise that best explains the last step."""
        return self.mean, self.covariance, np.tensordot(self._odds, self._last_noise, 1)

    def predict(self, stamp: float) -> None:
        elapsed = stamp - self.stamp
        if elapsed <= 0:
            return
        self.stamp = stamp
        change = -math.expm1(-elapsed / T["dwell"])
        joint = ((1 - change) * self._stay + change / len(self._odds)) * self._odds
        self._odds = joint.sum(axis=1)
        means, covariances = self._blend(joint / self._odds[:, None])
        step = transition(elapsed)
        noise = (np.array([elapsed**3, elapsed**2, elapsed]) @ self._noise).reshape(covariances.shape)
        self._last_noise = noise
        self._means = means @ step.T
        self._covariances = step @ covariances @ step.T + noise
        self.mean, self.covariance = self._blend(self._odds)

    def correct(self, information: Array, gradient: Array) -> None:
        """Take in the sensors' summed terms, which are relative to `mean`."""
        offsets = self._means - self.mean
        gradients = gradient - offsets @ information
        gain = _IDENTITY + self._covariances @ information
        covariances = np.linalg.solve(gain, self._covariances)
        steps = (covariances @ gradients[..., None])[..., 0]
        fit = (steps * gradients + offsets * (gradient + gradients)).sum(axis=1)
        fit = 0.5 * (fit - np.linalg.slogdet(gain)[1])
        odds = self._odds * np.exp(fit - fit.max()) + 1e-12
        self._odds = odds / odds.sum()
        self._means = self._means + steps
        self._covariances = 0.5 * (covariances + covariances.swapaxes(1, 2))
        self.mean, self.covariance = self._blend(self._odds)

    def reflect(self, centre: Array, normal: Array) -> None:
        """Swap the track for its mirror image in a plane."""
        mirror = _IDENTITY.copy()
        mirror[POSITION, POSITION] = mirror[VELOCITY, VELOCITY] = np.eye(3) - 2 * np.outer(normal, normal)
        self._means = self._means @ mirror
        self._means[:, POSITION] += 2 * (centre @ normal) * normal
        self._covariances = mirror @ self._covariances @ mirror
        self.mean, self.covariance = self._blend(self._odds)

    def _blend(self, weights: Array) -> tuple[Array, Array]:
        """Moments of the mixture, or of one mixture a row. Centred, so UTM loses no digits."""
        offsets = self._means - self._means[0]
        moments = self._covariances + offsets[:, :, None] * offsets[:, None]
        shift = weights @ offsets
        moment = (weights @ moments.reshape(len(offsets), -1)).reshape(*shift.shape, STATE)
        return self._means[0] + shift, moment - shift[..., None] * shift[..., None, :]
