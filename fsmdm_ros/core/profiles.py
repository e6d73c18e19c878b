"""The estimator that each `profile` names."""

from fsmdm_ros.core.admm.paper import PaperEstimator
from fsmdm_ros.core.estimator import Estimator
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import EVERY_MECHANISM, EstimatorSettings, Mechanisms
from fsmdm_ros.core.tracking.estimator import RobustEstimator


def make_estimator(
    anchors: Array, settings: EstimatorSettings, mechanisms: Mechanisms = EVERY_MECHANISM
) -> Estimator:
    if settings.profile == "paper":
        return PaperEstimator(anchors, settings)
    return RobustEstimator(anchors, settings, mechanisms)
