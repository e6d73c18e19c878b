"""The Rauch-Tung-Striebel smoother: later ranges improve earlier fixes.

It averages the noise that the filter takes for white. What a fix allows for beyond that, the
lasting biases and a mirror image, no averaging removes, so it is handed on as it is.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.records import Array, Fix
from fsmdm_ros.core.tracking.motion import POSITION, MotionBank, transition


class Step(NamedTuple):
    """The filter after one update."""

    stamp: float
    mean: Array
    covariance: Array
    noise: Array  # the process noise that led up to it
    position: Array  # of the fix
    fix_covariance: Array


class Smoother:
    def __init__(self) -> None:
        self._tracks: dict[Hashable, list[Step]] = {}

    def add(self, track: Hashable, motion: MotionBank, fix: Fix) -> None:
        """`track` changes wherever the state was replaced and not updated."""
        steps = self._tracks.setdefault(track, [])
        if steps and steps[-1].stamp == motion.stamp:  # the ranges only repeated
            return
        steps.append(Step(motion.stamp, *motion.snapshot(), fix.position, fix.covariance))

    def smoothed(self) -> Iterator[Step]:
        for steps in self._tracks.values():
            yield from _smooth(steps)


def _smooth(steps: list[Step]) -> list[Step]:
    """Smooth one unbroken track."""
    smoothed = steps[-1:]
    for step in reversed(steps[:-1]):
        later = smoothed[-1]
        forward = transition(later.stamp - step.stamp)
        predicted = forward @ step.covariance @ forward.T + later.noise
        # States that are known exactly, such as a given height, have no variance to invert.
        padding = np.diag(predicted.diagonal() < 1e-18)
        gain = np.linalg.solve(predicted + padding, forward @ step.covariance).T
        mean = step.mean + gain @ (later.mean - forward @ step.mean)
        covariance = step.covariance + gain @ (later.covariance - predicted) @ gain.T
        position = step.position + (mean - step.mean)[POSITION]
        widened = step.fix_covariance + (covariance - step.covariance)[POSITION, POSITION]
        smoothed.append(Step(step.stamp, mean, covariance, step.noise, position, widened))
    return smoothed[::-1]
