"""A tag's height while a sensor measures it, and what that sensor's error does to a fix."""

import dataclasses
import math

import numpy as np

from fsmdm_ros.core.records import Array, Fix
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.core.vectors import polar

_LIFETIME = 1.2  # s of steady time


class LiveHeight:
    """`settings.height` is the tag's z when the sensor reads zero."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self._zero = settings.height or 0.0
        self._limits = settings.bounds[2::3] if len(settings.bounds) == 6 else (-math.inf, math.inf)
        self._height, self._variance, self._expiry = 0.0, 0.0, -math.inf

    def add(self, reading: float, variance: float, now: float) -> None:
        self._height = min(max(self._zero + reading, self._limits[0]), self._limits[1])
        self._variance, self._expiry = variance, now + _LIFETIME

    def at(self, now: float) -> float | None:
        return self._height if now < self._expiry else None

    def widen(self, fix: Fix, anchors: Array) -> Fix:
        """A wrong height also moves x and y, by what best keeps the ranges to `anchors`."""
        directions = polar(fix.position - anchors)[1]
        level, steep = directions[:, :2], directions[:, 2]
        slope = np.append(-np.linalg.solve(level.T @ level + 0.01 * np.eye(2), steep @ level), 1.0)
        covariance = fix.covariance + self._variance * np.outer(slope, slope)
        return dataclasses.replace(fix, covariance=covariance)
