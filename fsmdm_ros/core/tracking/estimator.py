"""The server's half of the estimator, for one tag: search, track, doubt, and search again."""

import math

import numpy as np

from fsmdm_ros.core.estimator import Estimator, Findings
from fsmdm_ros.core.exchange import RANGE_LIFETIME, Beacon, Reports
from fsmdm_ros.core.geometry import COLLINEAR, TOO_FEW, Layout, flat_layout_note
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.search.verdict import Judge, Verdict
from fsmdm_ros.core.search.waves import Search
from fsmdm_ros.core.settings import EVERY_MECHANISM, EstimatorSettings, Mechanisms
from fsmdm_ros.core.tracking.motion import MotionBank
from fsmdm_ros.core.tracking.support import Support
from fsmdm_ros.core.tracking.track import Follower
from fsmdm_ros.core.verdict import SEARCHING, UNANSWERED, UNSUPPORTED

_RETRY = 0.09  # s of the ranges' time between searches for a lost tag
_SURE = 8.0  # log odds past which one search is enough
_FIRST_AUDIT, _LAST_AUDIT = 0.5, 16.0  # s between searches that check a contested track


class RobustEstimator(Estimator):
    def __init__(
        self, anchors: Array, settings: EstimatorSettings, mechanisms: Mechanisms = EVERY_MECHANISM
    ) -> None:
        self._mechanisms = mechanisms
        super().__init__(anchors, settings)

    def reset(self, hint: "Array | None" = None) -> None:
        super().reset(hint)
        self._verdict = Verdict.none(math.nan, TOO_FEW)
        self._support = Support(len(self._anchors), self.needed)
        self._follower: Follower | None = None  # also remembers the radios while the tag is lost
        self._track: Follower | None = None  # the same, while it is not
        self._audit_interval = _FIRST_AUDIT
        self._first_try = False
        self._claim: tuple[float, Array, Array] | None = None  # a find that awaits confirmation
        self.inliers = self._support.inliers

    @property
    def motion(self) -> MotionBank | None:
        return self._track.motion if self._track else None

    @property
    def beacon(self) -> Beacon | None:
        return self._track.beacon if self._track else None

    def findings(self) -> Findings:
        flat = self._track and self.layout and self.layout.flat
        return Findings(
            notes={"side": flat_layout_note(self._settings.side or "below")} if flat else {}
        )

    def absorb(self, reports: Reports) -> None:
        assert self._track
        last = self.stamp
        self.notice(reports.sensors, reports.stamps)
        self._rounds += 1
        # A gap in the ranges, not in the track: a slow search leaves one of those every time.
        blind = self.stamp - last > RANGE_LIFETIME or self.reason
        if blind and not self._track.survives_until(self.stamp):
            self._track = None
            self._verdict = Verdict.none(self.stamp, SEARCHING)
        else:
            self._support.record(reports.sensors, *self._track.absorb(reports))

    def review(self) -> None:
        """Pass a verdict on the track, and begin a search if one is due."""
        self.fresh = fresh = self.cadence.current()
        if len(fresh) < self.needed:
            self.reason = TOO_FEW
            return
        waited = self.stamp - self._searched
        if self._track is None:
            self.reason = self._verdict.reason or SEARCHING
            due = waited >= _RETRY or not self._verdict.reason
        elif not self._support.holds(fresh):
            self.reason, due = UNSUPPORTED, waited >= _RETRY
        else:
            self.reason = ""
            if waited > 2 * _LAST_AUDIT:
                self._audit_interval = _FIRST_AUDIT
            due = self._mechanisms.audits and self._support.contested(fresh)
            self._claim = self._claim if due else None
            due = due and waited >= self._audit_interval
        if due and self.probe is None:
            self._begin_search()

    def _estimate(self) -> tuple[float, Array, Array]:
        if self._track:
            return self._track.place
        return self._verdict.stamp, self._verdict.position, self._verdict.covariance

    def _begin_search(self) -> None:
        self._first_try = self._track is None and self.stamp - self._searched > RANGE_LIFETIME
        self._searched, self.searchers = self.stamp, self.fresh
        settings, mechanisms = self._settings, self._mechanisms
        self.layout = layout = Layout.of(self._anchors[self.fresh], settings.height)
        if layout.collinear:
            self._conclude(Verdict.none(self.stamp, COLLINEAR))
            return
        # A track that still stands wins a tie; one that has fallen gets no favours.
        hint = self._track.position if self._track and not self.reason else self._hint
        offset = self._follower.biases.offset if self._follower else 0.0
        judge = Judge(layout, settings, mechanisms, hint, offset)
        subject = self._searches + 1, self.stamp, self._anchors
        self._begin(Search(*subject, judge, settings, mechanisms).run())

    def _conclude(self, outcome: Verdict | None) -> None:
        verdict = outcome or Verdict.none(self.stamp, UNANSWERED)
        standing = self._track is not None and not self.reason
        if self._track is None:
            self._verdict, self.reason = verdict, verdict.reason
            self._support.restart(verdict)
        if verdict.reason or (standing and self._track and verdict.is_near(*self._track.place)):
            self._audit_interval = min(2 * self._audit_interval, _LAST_AUDIT)
            self._claim = None if standing else self._claim
        elif self._first_try or self._confirmed(verdict):
            self._lock(verdict)
        elif not standing:
            self.reason = SEARCHING

    def _confirmed(self, verdict: Verdict) -> bool:
        """Search often enough and chance yields a narrow win, so it takes two, on new ranges."""
        if verdict.lead > _SURE and np.count_nonzero(verdict.inliers) >= self.needed + 2:
            return True
        if self._claim is None or not verdict.is_near(*self._claim):
            self._claim = verdict.stamp, verdict.position, verdict.covariance
            return False
        return bool(np.median(self.cadence.stamps[verdict.sensors]) > self._claim[0])

    def _lock(self, verdict: Verdict) -> None:
        assert self.layout
        if self._follower:
            self._follower.relock(verdict, self.layout)
        else:
            self._follower = Follower(
                self._anchors, verdict, self.layout, self._settings, self._mechanisms
            )
        self._track, self._hint, self._claim = self._follower, None, None
        self._verdict, self.reason = verdict, ""
        self._support.restart(verdict)
        self._audit_interval = _FIRST_AUDIT
        self.locks += 1
