"""The time that most sensors' stamps agree on, whatever the server's own clock says.

A sensor's last stamp shows that the present is no earlier than that, and not much later than its
next range is due. The medians of these two bounds hold while a bag plays fast, slowly or pauses.
"""

import math

import numpy as np

from fsmdm_ros.core.cadence import SLACK
from fsmdm_ros.core.limits import MAX_ANCHORS
from fsmdm_ros.core.records import Array
from fsmdm_ros.native import kernels

_PACE_WINDOW = 0.3  # s of steady time over which the speed of playback is measured


class Timeline:
    def __init__(self) -> None:
        self._stamps = np.full(MAX_ANCHORS, np.inf)
        self._arrivals = np.full(MAX_ANCHORS, -np.inf)
        self._gaps = np.zeros(MAX_ANCHORS)
        self._periods = np.zeros(MAX_ANCHORS)  # the shorter of the last two gaps
        self._pace, self._paced = 1.0, (-math.inf, 0.0)
        self._furthest = -math.inf
        self.voters = 0
        self.reached = -math.inf  # the stamp that most sensors have come to
        self.earliest, self.latest = -math.inf, math.inf  # between which the last votes belong
        self.period = 0.0  # s between the ranges of the quickest quarter of the sensors

    def vote(self, sensors: Array, stamps: Array, now: float, lifetime: float) -> bool:
        """Take the stamps of one round. Return whether the majority's time has stepped back.

        A sensor keeps its vote for `lifetime` seconds of steady time.
        """
        votes = kernels.vote(self, sensors, stamps, now, lifetime, self._pace)
        self.voters, reached, self.latest, self.period = votes
        self.earliest, self.reached = min(reached, max(self.reached, reached - SLACK)), reached

        then, before = self._paced
        if now - then > _PACE_WINDOW:
            self._pace, self._paced = max((reached - before) / (now - then), 1.0), (now, reached)
        # By the upper bound: the lower one also falls when slow anchors regain their votes.
        stepped_back = self.latest < self._furthest - SLACK
        self._furthest = reached if stepped_back else max(reached, self._furthest)
        return stepped_back
