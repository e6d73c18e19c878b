"""The estimator that each `profile` names."""

from fsmdm_ros.core.admm.estimator import FsmdmEstimator
from fsmdm_ros.core.admm.paper import PaperEstimator
from fsmdm_ros.core.estimator import Estimator
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import EVERY_MECHANISM, EstimatorSettings, Mechanisms, ProtocolSettings
from fsmdm_ros.core.tracking.estimator import RobustEstimator
from fsmdm_ros.core.tracking.rolling import Wheels

_POSES = {
    "robust": "a Bayesian tracker over the sensors' local estimates",
    "fsmdm": "FSMDM's consensus, a few warm rounds after each range",
    "paper": "FSMDM's consensus from cold, with the published constants",
}


def describe_profile(profile: str) -> str:
    return f"profile {profile}: the pose is from {_POSES[profile]}"


def make_estimator(
    anchors: Array,
    settings: EstimatorSettings,
    mechanisms: Mechanisms = EVERY_MECHANISM,
    protocol: ProtocolSettings | None = None,
    wheels: Wheels | None = None,
) -> Estimator:
    if settings.profile == "paper":
        return PaperEstimator(anchors, settings)
    if settings.profile == "fsmdm":
        return FsmdmEstimator(anchors, settings, (protocol or ProtocolSettings()).staleness)
    return RobustEstimator(anchors, settings, mechanisms, wheels)
