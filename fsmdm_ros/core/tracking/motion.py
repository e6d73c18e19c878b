"""A bank of constant-velocity Kalman filters that differ in how hard the tag may accelerate.

The filters interact (IMM), so a parked robot is averaged for seconds and a darting drone is still
followed. The state is position, then velocity.
"""

import math

import numpy as np

from fsmdm_ros.core.records import Array

POSITION, VELOCITY = slice(0, 3), slice(3, 6)

_AGILITIES = (5e-5, 0.01, 0.07, 0.8, 10.0)  # m^2/s^3, from parked to darting
_ONE_AGILITY = (0.5,)
_DWELL = 2.5  # s that a manner of moving tends to last
_SKIP = 0.3  # by which each manner in between makes a change rarer
# Short of darting, a tag turns more readily than it speeds up, and climbs less readily.
_TURN, _CLIMB = 2.5, 0.25
_FIRST_SPEED = 0.7  # m/s; the least deviation of a velocity not yet seen

_IDENTITY = np.eye(6)
_DRIFT = np.eye(6, k=3)


def transition(elapsed: float) -> Array:
    return _IDENTITY + elapsed * _DRIFT


class MotionBank:
    """`mean` and `covariance` are those of the whole bank. `free` marks the axes that move.

    The filters take every error for white. `sensitivity` says how far a lasting metre on each link
    has moved the state, so that biases can be estimated apart (Friedland's two-stage filter).
    `gains` is its first value, `(3, links)`. A tag whose anchors take a long `cycle` to speak in
    turn is presumed slow, since it could not be followed otherwise.
    """

    def __init__(
        self,
        stamp: float,
        position: Array,
        covariance: Array,
        free: Array,
        gains: Array,
        cycle: float,
        bank: bool = True,
    ) -> None:
        self.stamp = stamp
        self.mean = np.concatenate([position, np.zeros(3)])
        agilities = np.array(_AGILITIES if bank else _ONE_AGILITY)[:, None, None]
        count, steady = len(agilities), agilities < agilities.max()
        self._accelerations = agilities * np.diag(free) * np.where(steady, [1, 1, _CLIMB], 1.0)
        self._turns = agilities * steady * (_TURN - 1)
        # Each filter's mean is kept relative to the bank's, so that UTM costs no digits.
        self._offsets = np.zeros((count, 6))
        self._covariances = np.zeros((count, 6, 6))
        self._covariances[:, POSITION, POSITION] = covariance
        speeds = (_FIRST_SPEED**2 + agilities * 1.5 * _DWELL) / (1 + cycle**2 / 4)
        self._covariances[:, VELOCITY, VELOCITY] = speeds * np.diag(free)
        odds = 1 / (1 + agilities.ravel() * cycle**3)
        self._odds = odds / odds.sum()
        self.covariance = np.tensordot(self._odds, self._covariances, 1)
        changes = odds[:, None] * _SKIP ** abs(np.arange(count) - np.arange(count)[:, None])
        self._changes, self._stay = changes / changes.sum(axis=0), np.eye(count)
        self.sensitivity = np.vstack([gains, np.zeros_like(gains)])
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
        joint = ((1 - change) * self._stay + change * self._changes) * self._odds
        self._odds = joint.sum(axis=1)
        mixing = joint / self._odds[:, None]
        offsets = mixing @ self._offsets
        covariances = (mixing @ self._moments()).reshape(-1, 6, 6) - _outer(offsets)

        east, north = self.mean[3:5].tolist()
        squared = east * east + north * north + self.covariance[3, 3] + self.covariance[4, 4]
        left = np.array([-north, east, 0.0]) / math.sqrt(squared)  # short, if the heading is vague
        accelerations = self._accelerations + self._turns * (left[:, None] * left)
        powers = np.array([[elapsed**3 / 3, elapsed**2 / 2], [elapsed**2 / 2, elapsed]])
        blocks = powers[:, None, :, None] * accelerations[:, None, :, None, :]
        step, self._noise = transition(elapsed), blocks.reshape(-1, 6, 6)
        self._move(step, offsets, step @ covariances @ step.T + self._noise)

    def correct(
        self, sensors: Array, jacobian: Array, innovations: Array, weights: Array, fixing: bool
    ) -> None:
        """A Kalman update in information form. `innovations` are relative to `mean`.

        Unless the ranges are `fixing` a position, a manoeuvre can hide across their lines of
        sight, so they say nothing of the manner of moving.
        """
        weighted = jacobian.T * weights
        information, gradient = weighted @ jacobian, weighted @ innovations
        gradients = gradient - self._offsets @ information
        gains = _IDENTITY + self._covariances @ information
        covariances = np.linalg.solve(gains, self._covariances)
        steps = (covariances @ gradients[..., None])[..., 0]
        fits = (steps * gradients + self._offsets * (gradient + gradients)).sum(axis=1)
        fits -= np.linalg.slogdet(gains)[1]
        odds = self._odds * np.exp(0.5 * fixing * (fits - fits.max())) + 1e-12
        self._odds = odds / odds.sum()

        offsets = self._offsets + steps
        shift = self._odds @ offsets
        self.mean, self._offsets = self.mean + shift, offsets - shift
        self._covariances = 0.5 * (covariances + covariances.swapaxes(1, 2))
        self.covariance = (self._odds @ self._moments()).reshape(6, 6)

        within = (self._odds @ covariances.reshape(-1, 36)).reshape(6, 6)
        self.sensitivity -= within @ information @ self.sensitivity
        self.sensitivity[:, sensors] += within @ weighted

    def unbias(self, changes: Array) -> None:
        """Make the state what it would be had each link's ranges been less by `changes`."""
        self.mean = self.mean - self.sensitivity @ changes

    def confine(self, direction: Array, variance: float) -> None:
        self._covariances = confined(self._covariances, np.append(direction, [0, 0, 0]), variance)
        self.covariance = (self._odds @ self._moments()).reshape(6, 6)

    def loosen(self, covariance: Array) -> None:
        self._covariances[:, POSITION, POSITION] += covariance
        self.covariance = (self._odds @ self._moments()).reshape(6, 6)

    def reflect(self, centre: Array, normal: Array) -> None:
        """Swap the track for its mirror image in a plane."""
        mirror = np.kron(np.eye(2), np.eye(3) - 2 * np.outer(normal, normal))
        self._move(mirror, self._offsets, mirror @ self._covariances @ mirror)
        self.mean[POSITION] += 2 * (centre @ normal) * normal

    def _move(self, matrix: Array, offsets: Array, covariances: Array) -> None:
        self.mean, self._offsets = matrix @ self.mean, offsets @ matrix.T
        self._covariances, self.sensitivity = covariances, matrix @ self.sensitivity
        self.covariance = (self._odds @ self._moments()).reshape(6, 6)

    def _moments(self) -> Array:
        """Each filter's second moment about the bank's mean, flattened."""
        return (self._covariances + _outer(self._offsets)).reshape(-1, 36)


def confined(covariances: Array, direction: Array, variance: float) -> Array:
    """Hold the variance along `direction` to `variance`, as a measurement of it would."""
    shared = covariances @ direction
    along = shared @ direction
    excess = np.maximum(along - variance, 0.0) / np.maximum(along, variance) ** 2
    return covariances - excess[..., None, None] * _outer(shared)


def _outer(rows: Array) -> Array:
    return rows[..., None] * rows[..., None, :]
