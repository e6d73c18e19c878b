"""Every sensor and the server in one object, with a perfect network between them."""

import logging

from fsmdm_ros.core.estimator import Estimator
from fsmdm_ros.core.local import LocalSolver
from fsmdm_ros.core.profiles import make_estimator
from fsmdm_ros.core.records import Array, Fix
from fsmdm_ros.core.settings import EVERY_MECHANISM, EstimatorSettings, Mechanisms
from fsmdm_ros.core.tracking.rolling import Wheels

mentioned: set[str] = set()  # the subjects that this process has been told of


class Federation:
    def __init__(
        self,
        anchors: Array,
        settings: EstimatorSettings,
        mechanisms: Mechanisms = EVERY_MECHANISM,
        wheels: Wheels | None = None,
    ) -> None:
        self.sensors = LocalSolver(anchors)
        self.estimator = make_estimator(anchors, settings, mechanisms, wheels=wheels)

    def step(self, sensors: Array, stamps: Array, ranges: Array) -> Fix:
        """Take one or more valid, calibrated ranges, and run every round that they call for."""
        estimator = self.estimator
        self.sensors.measure(sensors, stamps, ranges)
        if beacon := estimator.beacon:
            estimator.absorb(self.sensors.report(beacon, sensors, stamps, ranges))
        else:
            estimator.notice(sensors, stamps)
        estimator.review()
        while estimator.probe:
            estimator.advance(self.sensors.answer(estimator.probe, period=estimator.cadence.period))
        return estimator.fix()


def mention(estimator: Estimator) -> None:
    """Pass an estimator's notes on to a program that uses the library, once on each subject."""
    for subject, note in estimator.findings().notes.items():
        if subject not in mentioned:
            mentioned.add(subject)
            logging.getLogger("fsmdm_ros").warning(note)
