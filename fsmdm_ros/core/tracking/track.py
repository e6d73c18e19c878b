"""Follow a tag that has been found, by folding the sensors' local estimates into its motion."""

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.exchange import Beacon, Reports, pulls
from fsmdm_ros.core.geometry import Layout, free_axes
from fsmdm_ros.core.limits import MAX_RANGE
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.search.verdict import Verdict
from fsmdm_ros.core.settings import EstimatorSettings, Mechanisms
from fsmdm_ros.core.tracking.bias import Biases
from fsmdm_ros.core.tracking.links import Links
from fsmdm_ros.core.tracking.motion import POSITION, VELOCITY, MotionBank
from fsmdm_ros.core.vectors import dot

_ADRIFT = 20.0  # noise scales of uncertainty, past which a prediction is no start
_BIAS_BLUR = 0.45  # share of the position's bias that softens the verdict on each range
_IDENTITY = np.eye(6)


class Follower:
    """One tag's track. What it learns about the radios outlives a `relock`."""

    def __init__(
        self,
        anchors: Array,
        verdict: Verdict,
        layout: Layout,
        settings: EstimatorSettings,
        mechanisms: Mechanisms,
    ) -> None:
        assert verdict.shares is not None
        self._anchors, self._settings, self._mechanisms = anchors, settings, mechanisms
        self._free = free_axes(settings.height)
        hint = settings.range_noise
        self.links = Links(len(anchors), hint, verdict.scale, verdict.shares, mechanisms)
        self.biases = Biases(hint, self._free, mechanisms.common_offset)
        self.relock(verdict, layout)

    def relock(self, verdict: Verdict, layout: Layout) -> None:
        self.motion = MotionBank(
            verdict.stamp,
            verdict.position,
            verdict.covariance,
            self._free,
            self._mechanisms.motion_bank,
        )
        self.links.relocate()
        self.biases.relocate(verdict.stamp, verdict.covariance * self.links.persistence)
        self.covariance = verdict.covariance
        self._layout = layout
        self._span = noise.gross_span(layout.radius, self._settings.range_noise)
        # Anchors flatter than the noise can never tell the track that it has crossed their plane.
        self._one_sided = layout.flat and layout.spreads[2] < self._settings.range_noise

    @property
    def position(self) -> Array:
        return self.motion.mean[POSITION]

    @property
    def place(self) -> tuple[float, Array, Array]:
        return self.motion.stamp, self.position, self.covariance

    @property
    def beacon(self) -> Beacon:
        return Beacon(self.motion.stamp, self.position, self.motion.mean[VELOCITY], self._span)

    def survives_until(self, stamp: float) -> bool:
        """Coast through a gap. False if the tag could by now be too far away to pick up."""
        self.motion.predict(stamp)
        variance = self.motion.covariance[POSITION, POSITION].trace()
        return bool(variance < (_ADRIFT * self.links.scale) ** 2)

    def absorb(self, reports: Reports) -> tuple[Array, Array]:
        """Use each range once, at its own stamp. Returns which are inliers, and which not gross."""
        motion = self.motion
        motion.predict(float(reports.stamps.max()))
        lags = (reports.stamps - motion.stamp)[:, None]
        points = self.position + lags * motion.mean[VELOCITY]
        residuals, directions = pulls(points, self._anchors[reports.sensors], reports.estimates)
        residuals = np.where(reports.reached, residuals - self.biases.offset, MAX_RANGE)
        jacobian = np.concatenate([directions, lags * directions], axis=1)

        weights, forces, left_out, account = self._weigh(reports.sensors, residuals, jacobian)
        motion.correct((jacobian.T * weights) @ jacobian, forces @ jacobian)
        if self._one_sided and self._layout.wrong_side(
            self.position, self._settings.side or "below"
        ):
            motion.reflect(self._layout.centre, self._layout.normal)

        # However tight the other links are, what `range_noise` allows for is no outlier.
        inliers = (noise.TRUSTED @ account.kinds > 0.5) | (
            abs(left_out) < 2.5 * self._settings.range_noise
        )
        self.links.learn(reports.sensors, left_out, inliers, account)
        self.biases.add(reports.sensors, directions, weights, left_out)
        if self.biases.due(motion.stamp):
            self.biases.look(motion.stamp, self.position, self.links)
        self.covariance = motion.covariance[POSITION, POSITION] + self.biases.covariance
        return inliers, account.kinds[noise.GROSS] < 0.5

    def _weigh(
        self, sensors: Array, residuals: Array, jacobian: Array
    ) -> tuple[Array, Array, Array, noise.Explanation]:
        """Turn each range into a Gaussian term, in the manner of expectation propagation.

        A range is judged against the prediction and all the other ranges, never against itself.
        Returns the terms' weights and forces, those left-out residuals, and their explanation.
        """
        prior, scale, shares = self.motion.covariance, self.links.scale, self.links.shares(sensors)
        directions = jacobian[:, POSITION]
        bias = _BIAS_BLUR * dot(directions @ self.biases.covariance, directions)
        # Capped: softer ranges make the track lag, and a lag looks like more bias.
        bias = np.minimum(bias, self._settings.range_noise**2)
        left_out, blur = residuals, dot(jacobian @ prior, jacobian)
        # Against a sharp prediction, the other ranges have nothing to add.
        looseness = blur.max() / scale**2 if len(sensors) > 1 else 0.0
        passes = 1 if looseness < 1 else 2 if looseness < 4 else 4
        while True:
            account = noise.explain(left_out, blur + bias, scale, shares, self._span)
            stiffness = account.stiffness
            relief = 1 / np.maximum(1 - stiffness * blur, 1e-12)
            weights = stiffness * relief
            forces = (account.force + stiffness * (residuals - left_out)) * relief
            if not (passes := passes - 1):
                return weights, forces, left_out, account
            information = (jacobian.T * weights) @ jacobian
            gains = jacobian @ np.linalg.solve(_IDENTITY + prior @ information, prior)
            fitted, variances = gains @ (forces @ jacobian), dot(gains, jacobian)
            leverage = 1 / np.maximum(1 - weights * variances, 1e-9)
            left_out = residuals - (fitted - forces * variances) * leverage
            blur = variances * leverage
