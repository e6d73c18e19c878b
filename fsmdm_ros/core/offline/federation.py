"""Every sensor and the server in one object, with a perfect network between them."""

import functools
import logging

from fsmdm_ros.core.geometry import flat_layout_note
from fsmdm_ros.core.local import LocalSolver
from fsmdm_ros.core.records import Array, Fix
from fsmdm_ros.core.settings import EVERY_MECHANISM, EstimatorSettings, Mechanisms
from fsmdm_ros.core.tracking.estimator import TagEstimator


class Federation:
    def __init__(
        self, anchors: Array, settings: EstimatorSettings, mechanisms: Mechanisms = EVERY_MECHANISM
    ) -> None:
        self._sensors = LocalSolver(anchors)
        self.estimator = TagEstimator(anchors, settings, mechanisms)

    def step(self, sensors: Array, stamps: Array, ranges: Array) -> Fix:
        """Take one or more valid, calibrated ranges, and run every round that they call for."""
        estimator = self.estimator
        self._sensors.measure(sensors, stamps, ranges)
        if beacon := estimator.beacon:
            estimator.absorb(self._sensors.report(beacon, sensors, stamps, ranges))
        else:
            estimator.notice(sensors, stamps)
        estimator.review()
        while estimator.probe:
            estimator.advance(self._sensors.answer(estimator.probe))
        return estimator.fix()


@functools.cache
def mention_side(side: str) -> None:
    """Tell a program that uses the library, once, that a mirror image was ruled out by decree."""
    logging.getLogger("fsmdm_ros").warning(flat_layout_note(side))
