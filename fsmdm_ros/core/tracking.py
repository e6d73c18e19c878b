"""Fold the sensors' local estimates into the track."""

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.exchange import Reports, pulls
from fsmdm_ros.core.links import Links
from fsmdm_ros.core.motion import OFFSET, POSITION, STATE, VELOCITY, MotionBank
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import dot
from fsmdm_ros.core.tune import T

_IDENTITY = np.eye(STATE)


def correct(motion: MotionBank, links: Links, reports: Reports, anchors: Array, span: float) -> tuple[Array, Array]:
    """Update the track, and return each range's kind of error and its residual."""
    motion.predict(float(reports.stamps.max()))
    mean, prior = motion.mean, motion.covariance
    lag = (reports.stamps - motion.stamp)[:, None]
    residuals, directions = pulls(mean[POSITION] + lag * mean[VELOCITY], anchors, reports.estimates)
    residuals = np.where(reports.reached, residuals - mean[OFFSET], 1e9)
    jacobian = np.concatenate([directions, lag * directions, np.ones_like(lag)], axis=1)
    shares = links.shares(reports.sensors)

    left_out, blur = residuals, dot(jacobian @ prior, jacobian)
    variance = links.scale**2
    rounds = 1 if len(residuals) == 1 else T["iters"] + (2 if blur.max() > 4 * variance else 0)
    for remaining in range(rounds, 0, -1):
        density, precision, deviation = noise.densities(left_out, blur, links.scale, span)
        density *= shares
        kinds = density / density.sum(axis=1)[:, None]
        weighted = kinds * precision
        stiffness = weighted.sum(axis=1)
        force = dot(weighted, deviation)
        if T["spread"]:
            stiffness = np.maximum(stiffness - (dot(weighted*precision, deviation**2) - force**2), T["spread"] * stiffness)
        relief = 1 / (1 - stiffness * blur)
        weights = stiffness * relief
        forces = (force + stiffness * (residuals - left_out)) * relief
        information = (jacobian.T * weights) @ jacobian
        gradient = forces @ jacobian
        if remaining > 1:
            spread = jacobian @ np.linalg.solve(_IDENTITY + prior @ information, prior)
            fitted, fitted_variance = spread @ gradient, dot(spread, jacobian)
            leverage = 1 / np.maximum(1 - weights * fitted_variance, 1e-9)
            left_out = residuals - (fitted - forces * fitted_variance) * leverage
            blur = fitted_variance * leverage
    c = 1 / (1 + T["corr"] * max(links.persistence, 0))
    motion.correct(information * c, gradient * c)
    links.learn(reports.sensors, kinds, left_out, blur, precision)
    return kinds, left_out
