"""The Rauch-Tung-Striebel smoother: later ranges improve earlier fixes."""

from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.core.tracking.motion import transition


class Step(NamedTuple):
    """The filter after one update."""

    stamp: float
    mean: Array
    covariance: Array
    noise: Array  # the process noise that led up to it


def smooth(steps: list[Step]) -> list[Step]:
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
        smoothed.append(step._replace(mean=mean, covariance=covariance))
    return smoothed[::-1]
