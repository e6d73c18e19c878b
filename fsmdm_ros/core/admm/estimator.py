"""The `fsmdm` profile: the pose is the consensus w, a few warm rounds after each new range."""

import math

import numpy as np

from fsmdm_ros.core.admm.additions import EVERY_ADDITION, Additions
from fsmdm_ros.core.admm.cold import ColdStart, Start
from fsmdm_ros.core.admm.consensus import horizon
from fsmdm_ros.core.admm.region import Region
from fsmdm_ros.core.admm.rounds import Rules
from fsmdm_ros.core.admm.track import Track
from fsmdm_ros.core.cadence import LONGEST_PERIOD
from fsmdm_ros.core.estimator import Estimator, Findings
from fsmdm_ros.core.exchange import Beacon, Reports
from fsmdm_ros.core.geometry import COLLINEAR, TOO_FEW, Layout, flat_layout_note
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import EstimatorSettings, ProtocolSettings
from fsmdm_ros.core.verdict import SEARCHING, UNANSWERED, UNSUPPORTED, Verdict

_ROUNDS = 3  # the most for one fix, unless `rounds` is given or the site is slow
_ROUND_RATE = 30  # the most a second, which a slower site may spend on fewer fixes
_RETRY = 0.09  # s between two cold starts for a lost tag
_DOUBT = 0.15  # s without support, after which it counts as lost
_AUDITS = 0.5, 16.0  # s between two cold starts that check a contested track: at first, at last
_HURRY = 10  # fixes that make do with one round, after further ones were too slow


class FsmdmEstimator(Estimator):
    """Its probes are either a fix's further rounds or a cold start, never both at once."""

    def __init__(
        self,
        anchors: Array,
        settings: EstimatorSettings,
        staleness: int = ProtocolSettings().staleness,
        additions: Additions = EVERY_ADDITION,
    ) -> None:
        self._rules, self._staleness = Rules(settings, additions), staleness
        super().__init__(anchors, settings)

    def reset(self, hint: "Array | None" = None) -> None:
        super().reset(hint)
        self._track: Track | None = None
        self._verdict = Verdict.none(math.nan, SEARCHING)  # of the last cold start
        self._doubt = SEARCHING  # why the fix is withheld, given enough anchors
        self._refining = False
        self._hurried = 0
        self._started = -math.inf  # the stamp of the last cold start
        self._audit_interval = _AUDITS[0]

    def level(self, height: float | None) -> None:
        super().level(height)
        self._rules.settings = self._settings

    @property
    def beacon(self) -> Beacon | None:
        return self._track.beacon if self._track else None

    def findings(self) -> Findings:
        if self._track is None:
            return Findings()
        values = {"range noise (m)": f"{self._track.support.noise:.3f}"}
        assumed = self._track.start.region.sided and self._settings.side is None
        return Findings(values, {"side": flat_layout_note("below")} if assumed else {})

    def absorb(self, reports: Reports) -> None:
        track = self._track
        assert track
        if self._refining:  # the last fix is what it is by now
            self.probe, self._refining, self._hurried = None, False, _HURRY
            self._judge(track)
        last = self.stamp
        self.notice(reports.sensors, reports.stamps)
        self.fresh = self.cadence.current()
        self._rounds += 1
        if self.stamp - last > self.cadence.lifetime:
            self._track, self._doubt = None, self._doubt or SEARCHING
            return
        track.advance(reports, min(self.cadence.period, LONGEST_PERIOD))
        affordable = max(round(_ROUND_RATE * min(self.stamp - last, 1.0)), _ROUNDS)
        further = (self._settings.rounds or affordable) - 1
        self._hurried -= 1
        if further and not track.settled and self._hurried < 0 and self.probe is None:
            self._refining = True
            self._begin(track.refine(self._searches + 1, further))
            self.searchers = track.consensus.recent
        else:
            self._judge(track)

    def review(self, may_search: bool = True) -> None:
        self.fresh = self.cadence.current()
        if len(self.fresh) < self.needed:
            self.reason = TOO_FEW
            return
        if self.probe is None and may_search and self._cold_start_is_due():
            self._start_cold()
        self.reason = self._doubt

    def _judge(self, track: Track) -> None:
        doubted, self._doubt = self._doubt, "" if track.conclude(self.fresh) else UNSUPPORTED
        if doubted and not self._doubt:
            self.probe = None  # it has found the tag again before any cold start did

    def _cold_start_is_due(self) -> bool:
        waited, track = self.stamp - self._started, self._track
        if track and not self._doubt:
            return waited >= self._audit_interval and track.support.contested(self.fresh)
        lost = not track or self.stamp - max(track.support.stamp, track.grace) > _DOUBT
        return lost and waited >= _RETRY

    def _start_cold(self) -> None:
        self._started, stamps = self.stamp, self.cadence.stamps[self.fresh]
        # With no velocity to carry them along, old ranges only make up the numbers.
        oldest = min(self.stamp - horizon(self.cadence.period), np.sort(stamps)[-self.needed])
        sensors = self.fresh[stamps >= oldest]
        layout = Layout.of(self._anchors[sensors], self._settings.height)
        if layout.collinear:
            self._doubt = self._doubt and COLLINEAR
            return
        subject = self._searches + 1, self.stamp, self._anchors, sensors
        region = Region(layout, self._settings)
        self._begin(ColdStart(*subject, region, self._hint, self._rules).run())

    def _conclude(self, outcome: Start | None) -> None:
        track = self._track
        if self._refining and track:
            self._refining = False
            self._judge(track)
            self.review()
            return
        if track and not self._doubt:
            self._audit_interval = min(2 * self._audit_interval, _AUDITS[1])
            if not outcome or outcome.reason:
                return
            if outcome.inliers.sum() <= track.support.backers(outcome.sensors):
                return
        self._verdict = verdict = outcome or Verdict.none(self.stamp, UNANSWERED)
        self.reason = self._doubt = verdict.reason
        if outcome and not outcome.reason:
            self._lock(outcome)
        elif track is None:
            self.inliers[verdict.sensors] = verdict.inliers

    def _lock(self, start: Start) -> None:
        last, delay = self._track, max(self.stamp - start.stamp, 0.0)
        self._track = Track(self._anchors, start, self._rules, self._staleness, delay)
        self.inliers, self.layout = self._track.inliers, start.region.layout
        self._hint, self._audit_interval = None, _AUDITS[0]
        self.locks += 1
        # A tag that outran its track from the very start is fast: two cold starts show how fast.
        outran = last and last.support.stamp == last.start.stamp < start.stamp
        clean = start.spread < 2 * self._settings.range_noise
        if last and outran and clean and self._rules.additions.extrapolation:
            travel = start.position - last.start.position
            self._track.consensus.velocity = travel / (start.stamp - last.start.stamp)

    def _estimate(self) -> tuple[float, Array, Array]:
        if self._track:
            return self._track.place
        verdict = self._verdict
        return verdict.stamp, verdict.position, verdict.covariance
