"""Every sensor and the server in one object, with a perfect network between them."""

from fsmdm_ros.core.estimation.estimator import TagEstimator
from fsmdm_ros.core.estimation.local import LocalSolver
from fsmdm_ros.core.records import Array, Fix
from fsmdm_ros.core.settings import EVERY_MECHANISM, EstimatorSettings, Mechanisms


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
