"""The estimate of a tag's motion and of its radios, and how ranges update it.

Each range updates the motion at once. A slow step calibrates the radios on the ranges since the
last one, and sizes up what errors that last have done to the position.
"""

import math

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.geometry import Layout, free_axes, invert_free
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.search.judge import Finding, Spheres
from fsmdm_ros.core.settings import EstimatorSettings, Mechanisms
from fsmdm_ros.core.tracking.bank import MotionBank, confined
from fsmdm_ros.core.tracking.calibration import Calibration, Window
from fsmdm_ros.core.tracking.links import Links
from fsmdm_ros.core.tracking.motion import POSITION, FreeMotion
from fsmdm_ros.core.tracking.rolling import RollingMotion, Wheels, heading_of
from fsmdm_ros.core.vectors import norm, polar
from fsmdm_ros.native import kernels

# A path's error is new after this much travel, in units of range_noise, or this long, in seconds.
NEW_PLACE, _NEW_TIME = 16.0, 75.0
_WHITE = 0.07  # the share of a window that is new wherever it is, if errors do not last at all
_STAY = 3.0  # windows, past which the same place adds less and less
_LENIENT = 0.6  # times range_noise: the least noise scale at which the radios are judged
_LEAST_ROWS = 8  # in a window, since slow radios need longer to hear enough anchors
_MOST_ROWS = 160  # since fast ones only say the same again
_HIDDEN = 2.0  # by which lasting errors exceed what the residuals show of them
_MANY_SPARE = 8


class Filter:
    """What it learns about the radios outlives a `start` at another place."""

    def __init__(
        self, anchors: Array, finding: Finding, settings: EstimatorSettings, mechanisms: Mechanisms
    ) -> None:
        self._anchors, self._mechanisms = anchors, mechanisms
        self._range_noise, self._free = settings.range_noise, free_axes(settings.height)
        self.links = Links(len(anchors), settings.range_noise, finding, mechanisms)
        self.calibration = Calibration(len(anchors), settings.range_noise)

    @property
    def position(self) -> Array:
        return self.motion.mean[POSITION]

    @property
    def covariance(self) -> Array:
        return self.motion.covariance[POSITION, POSITION] + self.bias_covariance

    @property
    def unit(self) -> float:
        """`range_noise`, unless the ranges have proved rougher."""
        return max(self._range_noise, self.links.scale)

    @property
    def rolling(self) -> bool:
        """Whether odometry explains how the tag moves."""
        model = self.motion.model
        return isinstance(model, RollingMotion) and model.rolling(self.motion.odds)

    @property
    def steered(self) -> bool:
        """Whether it also tells which way."""
        return self.rolling and heading_of(self.motion.mean, self.motion.covariance)[1] < math.inf

    def start(self, finding: Finding, layout: Layout, period: float, wheels: Wheels | None) -> None:
        """Begin at a place that a search has found. `period` is the anchors', or infinite."""
        spheres, free = finding.spheres, self._free
        self._span = noise.gross_span(layout.radius, max(self._range_noise, finding.scale))
        distances, directions = polar(finding.position - spheres.centres)
        directions *= free
        weights = noise.TRUSTED @ finding.kinds / finding.scale**2
        information = (directions.T * weights) @ directions + np.linalg.pinv(finding.covariance) / 4
        gains = np.zeros((3, len(self._anchors)))
        gains[:, spheres.sensors] = invert_free(information, free, 1e-12) @ directions.T * weights
        cycle = period if period < math.inf else float(np.ptp(spheres.stamps))
        many = self._mechanisms.motion_bank
        model = RollingMotion(free, cycle, wheels) if wheels else FreeMotion(free, cycle, many)
        self.motion = MotionBank(model, finding.stamp, finding.position, finding.covariance, gains)
        self.bias_covariance = finding.covariance / 2
        self.links.relocate()
        if finding.common is not None:
            self.calibration.suppose(finding.common, float(np.median(distances)))
        self._rows: list[Array] = []  # sensor, direction, distance, error and weight
        self._parked_at, self._waited = finding.position, 0.0
        self._learned_at: tuple[float, Array] | None = None

    def absorb(self, spheres: Spheres, step: float, fixing: bool) -> tuple[Array, Array]:
        """Use each range once, at its own stamp. Return which are inliers, and the residuals.

        `step` is the radios' resolution, and `fixing` whether the recent ranges fix a position.
        """
        inliers, residuals, rows = kernels.absorb(self, spheres, step, fixing)
        self._rows.append(rows)
        return inliers, residuals

    def learn(self, layout: Layout) -> None:
        """The slow step: calibrate on the ranges since the last one, and size up the biases."""
        rows = np.concatenate(self._rows[-max(_MOST_ROWS // len(self._rows[-1]), 2) :])
        self._rows = [rows[-_LEAST_ROWS:]]
        sensors, directions = rows[:, 0].astype(int), rows[:, 1:4]
        distances, errors, weights = rows[:, 4:].T
        motion, links, calibration = self.motion, self.links, self.calibration
        known = slice(motion.links)  # a server has room for far more anchors than it hears
        counts = np.bincount(sensors, minlength=known.stop)
        heard = np.count_nonzero(counts)
        spare = heard - self._free.sum()
        away = norm(self.position - self._anchors[known])
        if spare > 0 and self._mechanisms.calibration:
            window = Window(sensors, directions * self._free, distances, errors)
            scale = max(0.8 * links.scale, _LENIENT * self._range_noise)
            before = calibration.errors(known, away)
            calibration.learn(window, scale, self._span, self._novelty())
            motion.unbias(calibration.errors(known, away) - before)

        # A fit hides part of the biases from its residuals: heard over spare puts that back.
        lasting = _HIDDEN * links.lasting_variance * heard / max(spare, 1)
        totals = np.bincount(sensors, weights * links.scale**2, len(counts))
        trust = np.where(counts, totals / np.maximum(counts, 1), 1.0)
        gains = motion.sensitivity[POSITION, known]
        self.bias_covariance = (gains * lasting / trust.clip(0.01, 1.0)) @ gains.T
        # Many spare links whose errors do not last leave little room for offsets that are unseen.
        room = 1 / (1 + (max(spare, 0) / _MANY_SPARE) ** 2 * (1 - links.persistence) ** 4)
        self.bias_covariance += room * calibration.effect(gains, away)
        if layout.thin and spare >= 0:
            # In the anchors' plane there is no slope across it, but the spheres curve away.
            most = distances.min() * self.unit
            motion.confine(layout.normal, most)
            self.bias_covariance = confined(self.bias_covariance, layout.normal, most)

    def forget_window(self) -> None:
        """The ranges since the last slow step say nothing of the radios if the track is wrong."""
        self._rows = self._rows[-1:]

    def reflect(self, layout: Layout, sensors: Array) -> None:
        """Swap the track for its mirror image, whose ranges may differ a little."""
        before = norm(self.position - self._anchors[sensors])
        mirror = np.eye(3) - 2 * np.outer(layout.normal, layout.normal)
        self.motion.reflect(mirror, layout.mirror(self.position))
        misfit = np.mean((norm(self.position - self._anchors[sensors]) - before) ** 2)
        self.motion.loosen(4 * misfit * np.diag(self._free))
        self.bias_covariance = mirror @ self.bias_covariance @ mirror
        self._rows, self._learned_at = [], None

    def _novelty(self) -> float:
        """The share of the window that is new evidence. Waiting in one place adds only so much."""
        stamp, position = self.motion.stamp, self.position
        (then, there), self._learned_at = self._learned_at or (stamp, position), (stamp, position)
        place = NEW_PLACE * self.unit
        if math.dist(self._parked_at, position) > place / 4:
            self._parked_at, self._waited = position, 0.0
        waited = (stamp - then) / _NEW_TIME + _WHITE * (1 - self.links.persistence) ** 2
        novelty = min(math.dist(there, position) / place + waited, 1.0)
        novelty *= math.exp(-self._waited / _STAY)
        self._waited += novelty
        return novelty
