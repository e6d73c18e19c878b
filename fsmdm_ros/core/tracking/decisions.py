"""When to search, and what to make of a series of searches."""

import math

import numpy as np

from fsmdm_ros.core.geometry import anchors_needed
from fsmdm_ros.core.search.judge import DISPUTED_LEAD, LEAD, Finding
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.core.vectors import median

_SURE = 8.0  # log odds past which one search is enough, given two anchors to spare
_WEIGHT = 0.3  # of one search, in the running estimates
_ROUGHER = 1.8  # times range_noise, past which that is raised
# Seconds of the ranges' time between two searches. Each search stretches them.
_SOONEST, _LATEST_RETRY, _LATEST_AUDIT = 0.09, 0.5, 16.0
_RETRY_GROWTH, _AUDIT_GROWTH = 1.05, 1.5
_DISPUTE, _LONGEST_DISPUTE = 0.8, 10.0  # s that each close search adds to a dispute, and in all


class Decisions:
    def __init__(self, settings: EstimatorSettings) -> None:
        self._needed = anchors_needed(settings.height)
        self._range_noise = self._roughness = settings.range_noise
        self._cleared = -math.inf  # the stamp until which two places are in dispute
        self.restart(lost=True)

    def restart(self, *, lost: bool) -> None:
        self._interval, self._searched, self._doubted = _SOONEST, -math.inf, -math.inf
        self._first_try = lost
        self._favourite: Finding | None = None
        self._margin = 0.0

    def due(self, stamp: float, standing: bool) -> bool:
        """Whether doubt calls for a search now. One beside a `standing` track is an audit."""
        self._doubted, patient = stamp, standing and not self.disputed(stamp)
        if stamp - self._searched < min(self._interval, math.inf if patient else _LATEST_RETRY):
            return False
        growth = _AUDIT_GROWTH if patient else _RETRY_GROWTH
        self._interval, self._searched = min(growth * self._interval, _LATEST_AUDIT), stamp
        return True

    def calm(self, stamp: float) -> None:
        """Nothing contests the track. If that lasts, the next doubt is a new one."""
        if stamp - self._doubted > self._interval / 2:
            self._interval, self._favourite = _SOONEST, None
        if stamp - self._doubted > _LATEST_AUDIT:
            self._roughness = self._range_noise

    def record(self, finding: Finding) -> None:
        """A dispute outlasts its last evidence, since two places that cross agree for a while."""
        stamp = finding.stamp
        if finding.disputed and finding.margin < (_SURE if self.disputed(stamp) else DISPUTED_LEAD):
            self._interval = min(self._interval, _LATEST_RETRY)
            self._cleared = min(max(self._cleared, stamp) + _DISPUTE, stamp + _LONGEST_DISPUTE)

    def disputed(self, stamp: float) -> bool:
        """Whether other ranges have lately backed another place about as well."""
        return stamp < self._cleared

    def long_disputed(self, stamp: float) -> bool:
        return self.disputed(stamp + _LONGEST_DISPUTE / 2)

    def rougher(self, finding: Finding, supported: bool) -> float:
        """A larger `range_noise` if searches keep finding the ranges rougher, and otherwise 0.

        A track that is `supported` is given up less readily.
        """
        if finding.inliers.mean() > 0.6 and not self._first_try:
            self._roughness *= (finding.scale / self._roughness) ** _WEIGHT
        if self._roughness < _ROUGHER * (1.5 if supported else 1.0) * self._range_noise:
            return 0.0
        # The estimate approaches the truth from below.
        self._range_noise = self._roughness = min(1.5 * self._roughness, 1e3)
        self.restart(lost=False)
        return self._range_noise

    @property
    def roughness(self) -> float:
        """By how much the recent searches found the ranges rougher than `range_noise`."""
        return max(self._roughness / self._range_noise, 1.0)

    def confirms(self, finding: Finding, supported: bool) -> bool:
        """Search often enough and chance yields a narrow win, so a narrow win has to recur.

        So has any win over a track that is `supported`.
        """
        first_try, self._first_try = self._first_try, False
        spare = np.count_nonzero(finding.inliers) - self._needed
        sure = finding.lead > _SURE and spare >= 2 and not supported
        if sure or (first_try and not finding.reason):
            return True
        last = self._favourite
        if last is None or not finding.is_near(last.stamp, last.position, last.covariance):
            self._margin = 0.0
        elif median(finding.spheres.stamps) <= last.stamp:  # mostly the same ranges again
            return False
        self._favourite = finding
        self._margin += _WEIGHT * (min(max(finding.margin, 0.0), _SURE) - self._margin)
        return self._margin > (DISPUTED_LEAD if finding.disputed else LEAD)
