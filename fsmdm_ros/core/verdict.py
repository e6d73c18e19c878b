"""The outcome of a search, and the reasons for which every profile withholds a fix."""

from dataclasses import dataclass

import numpy as np

from fsmdm_ros.core.records import Array

SEARCHING = "searching for the tag"
UNANSWERED = "too few sensors answer the server"
UNSUPPORTED = "too few ranges agree on one position"
DRIFTED = "odometry alone has left the position too vague"
AMBIGUOUS = "two distant positions fit the ranges about equally well"


@dataclass(frozen=True, eq=False)
class Verdict:
    stamp: float
    position: Array  # (3,)
    covariance: Array  # (3, 3)
    sensors: Array  # (n,) those that took part
    inliers: Array  # (n,)
    reason: str  # empty if the position can be trusted

    @classmethod
    def none(cls, stamp: float, reason: str) -> "Verdict":
        nowhere = np.full((3, 3), np.nan)
        return cls(stamp, nowhere[0], nowhere, np.zeros(0, int), np.zeros(0, bool), reason)
