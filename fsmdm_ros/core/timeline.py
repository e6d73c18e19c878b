"""The time that most sensors' stamps agree on, whatever the server's own clock says."""

import math

import numpy as np

from fsmdm_ros.core.exchange import RANGE_LIFETIME
from fsmdm_ros.core.limits import MAX_ANCHORS
from fsmdm_ros.core.records import Array


class Timeline:
    def __init__(self) -> None:
        self._offsets = np.zeros(MAX_ANCHORS)  # stamp minus steady time, at each sensor's last word
        self._voted = np.full(MAX_ANCHORS, -np.inf)
        self._present = -math.inf

    def compare(self, sensors: Array, stamps: Array, now: float) -> tuple[Array, bool]:
        """Return how far each stamp is ahead of the majority, and whether time stepped back."""
        self._offsets[sensors], self._voted[sensors] = stamps - now, now
        votes = np.sort(self._offsets[self._voted > now - RANGE_LIFETIME])
        # A stamp can be late but hardly early, so a tie goes to the later half.
        present = now + float(votes[len(votes) // 2])
        leads = stamps - present
        # Paused playback also lowers the offsets, but only a step back lowers the stamps.
        nearest = float(stamps[abs(leads).argmin()])
        if abs(nearest - present) > RANGE_LIFETIME:
            return leads, False
        stepped_back, self._present = nearest < self._present - RANGE_LIFETIME, nearest
        return leads, stepped_back
