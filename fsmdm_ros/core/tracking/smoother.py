"""The Rauch-Tung-Striebel smoother: later ranges improve earlier fixes.

It averages the noise that the filter takes for white. What a fix allows for beyond that, the
lasting biases and a mirror image, no averaging removes, so it is handed on as it is.
"""

from collections.abc import Hashable, Iterator

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.core.tracking.bank import Snapshot


class Smoother:
    def __init__(self) -> None:
        self._tracks: dict[Hashable, list[Snapshot]] = {}

    def add(self, track: Hashable, snapshot: Snapshot) -> None:
        """`track` changes wherever the state was replaced and not updated."""
        steps = self._tracks.setdefault(track, [])
        if steps and steps[-1].stamp == snapshot.stamp:  # the ranges only repeated
            return
        steps.append(snapshot)

    def smoothed(self) -> Iterator[tuple[Snapshot, Array, Array]]:
        """Each snapshot, with its smoothed mean and covariance."""
        for steps in self._tracks.values():
            mean, covariance = steps[-1].mean, steps[-1].covariance
            for step, later in zip(steps[-2::-1], steps[:0:-1], strict=True):
                shared = later.transition @ step.covariance
                predicted = shared @ later.transition.T + later.noise
                # States that are known exactly, such as a given height, have no variance to invert.
                padding = np.diag(predicted.diagonal() < 1e-18)
                gain = np.linalg.solve(predicted + padding, shared).T
                mean = step.mean + gain @ (mean - step.mean - later.move)
                covariance = step.covariance + gain @ (covariance - predicted) @ gain.T
                yield step, mean, covariance
