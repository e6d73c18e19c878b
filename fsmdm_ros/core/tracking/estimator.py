"""The `robust` profile, for one tag: search, track, doubt, and search again."""

import dataclasses
import math

import numpy as np

from fsmdm_ros.core.cadence import SLACK, Cadence
from fsmdm_ros.core.estimator import Estimator, Findings
from fsmdm_ros.core.exchange import Answers, Beacon, Reports
from fsmdm_ros.core.geometry import COLLINEAR, TOO_FEW, Layout, anchors_needed, flat_layout_note
from fsmdm_ros.core.limits import MAX_RANGE
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.search.judge import Finding, Judge, Spheres
from fsmdm_ros.core.search.prior import PlacePrior
from fsmdm_ros.core.search.regimes import Regimes
from fsmdm_ros.core.search.waves import Search
from fsmdm_ros.core.settings import EVERY_MECHANISM, EstimatorSettings, Mechanisms
from fsmdm_ros.core.tracking import findings
from fsmdm_ros.core.tracking.bank import Snapshot
from fsmdm_ros.core.tracking.decisions import Decisions
from fsmdm_ros.core.tracking.filter import Filter
from fsmdm_ros.core.tracking.motion import POSITION, VELOCITY
from fsmdm_ros.core.tracking.repeats import Repeats
from fsmdm_ros.core.tracking.rolling import Wheels, heading_of
from fsmdm_ros.core.tracking.track import Track
from fsmdm_ros.core.verdict import AMBIGUOUS, DRIFTED, SEARCHING, UNANSWERED, UNSUPPORTED, Verdict

FROZEN = "the radios repeat their last ranges"
VAGUE = "the anchors in reach leave the position too vague"

_ADRIFT = 4.0  # the vagueness past which tangent planes no longer stand in for the spheres
_QUIET, _COASTING_STEP = 0.25, 0.095  # s without a range before odometry gives fixes; between those


class RobustEstimator(Estimator):
    def __init__(
        self,
        anchors: Array,
        settings: EstimatorSettings,
        mechanisms: Mechanisms = EVERY_MECHANISM,
        wheels: Wheels | None = None,
    ) -> None:
        self._given, self._mechanisms, self._wheels = settings, mechanisms, wheels
        super().__init__(anchors, settings)

    def reset(self, hint: "Array | None" = None) -> None:
        super().reset(hint)
        self._settings = self._given  # but for a `range_noise` that proves too small
        self._news = Cadence(len(self._anchors))  # of the ranges that are no mere repeats
        self._repeats = Repeats(len(self._anchors))
        self._decisions = Decisions(self._given)
        self.state: Filter | None = None  # also remembers the radios while the tag is lost
        self.track: Track | None = None
        self._verdict = Verdict.none(math.nan, TOO_FEW)  # the best guess while there is no track
        self._notes: dict[str, str] = {}
        self._lead = 0.0  # s by which the odometry comes before the ranges of its time

    def level(self, height: float | None) -> None:
        self._given = dataclasses.replace(self._given, height=height)
        super().level(height)

    @property
    def beacon(self) -> Beacon | None:
        """It stays up while the tag is lost, since only reports show that a range repeats."""
        if not self.state:
            return None
        motion = self.state.motion
        velocity = motion.mean[VELOCITY] if self.track else np.zeros(3)
        return Beacon(motion.stamp, self.state.position, velocity, MAX_RANGE)

    @property
    def heading(self) -> tuple[float, float]:
        if not (self._wheels and self.state and self.track):
            return super().heading
        return heading_of(self.state.motion.mean, self.state.motion.covariance)

    def snapshot(self) -> tuple[object, Snapshot] | None:
        """The filter, for a smoother, and a key that changes wherever it was replaced."""
        if not (self.state and self.track):
            return None
        return (self.locks, self.track.reflections), self.state.motion.snapshot()

    def notice(self, sensors: Array, stamps: Array) -> None:
        super().notice(sensors, stamps)
        self._news.record(sensors, stamps)

    def absorb(self, reports: Reports) -> None:
        state, track, news = self.state, self.track, self._news
        assert state
        self._rounds += 1
        self.cadence.record(reports.sensors, reports.stamps)
        anchors = self._anchors.take(reports.sensors, 0)
        spheres = Spheres.through(reports.estimates, anchors, *reports[:2])
        spheres = self._repeats.news(spheres, state, moving=track is not None)
        if not len(spheres.sensors):
            return
        expiry = news.stamp + news.lifetime
        news.record(spheres.sensors, spheres.stamps)
        if not track:
            return
        if self._wheels:
            self._lead = max(self._wheels.odometry.stamp - news.stamp, 0.0)
        track.predict(news.stamp)
        if self._settings.height is not None:  # it may be a live one
            state.motion.mean[2] = self._settings.height
        outage = news.stamp > expiry
        if outage or self.reason in (VAGUE, DRIFTED):
            vagueness = track.vagueness(state.motion.covariance[POSITION, POSITION])
            # After an outage the tag may be anywhere, and a search is safer where it is possible.
            blind = outage and not state.rolling and len(spheres.radii) > self.needed
            if blind or vagueness > (1 if outage else _ADRIFT):
                self._lose()
                return
        self.inliers[spheres.sensors] = track.absorb(spheres, self._repeats.step, self.hurried)
        self.layout = track.prior.layout

    def coast(self) -> bool:
        state, track = self.state, self.track
        if self.reason or not (self._wheels and state and track and state.rolling):
            return False
        stamp = self._wheels.odometry.stamp - self._lead
        step = stamp - state.motion.stamp  # a long one is a gap in the odometry, or a bad stamp
        if stamp < self._news.stamp + _QUIET or not _COASTING_STEP < step < SLACK:
            return False
        track.coast(stamp)
        self.reason = DRIFTED if track.vague or not state.rolling else ""
        return True

    def review(self, may_search: bool = True) -> None:
        self.fresh = self._news.current(self.stamp)
        if len(self.fresh):
            self.reason = self._reason()
        elif not (self.track and self.state and self.state.rolling):
            self.reason = FROZEN
        standing = self.track if self.reason in ("", AMBIGUOUS) else None
        if not self._can_search():
            self.reason = TOO_FEW if self.reason and len(self.fresh) else self.reason
        elif standing and not self._contested(standing):
            self._decisions.calm(self.stamp)
        elif not may_search:
            self.reason = SEARCHING if self.reason == TOO_FEW else self.reason
        elif not self.probe and self._decisions.due(self.stamp, standing is not None):
            self._begin_search()

    def advance(self, answers: Answers) -> None:
        # A stuck radio's old range has no say.
        asked = np.bincount(self.searchers, minlength=len(self._anchors))[answers.sensors] > 0
        if self.needed <= np.count_nonzero(asked) < len(asked):
            sensors, stamps, proposals, penalties = answers
            answers = Answers(sensors[asked], stamps[asked], proposals[:, asked], penalties[asked])
        super().advance(answers)

    def findings(self) -> Findings:
        if not self.state:
            return Findings(notes=dict(self._notes))
        if self.track and self.track.mirrored and self.track.prior.layout.walled:
            self._notes["mirror"] = findings.MIRRORED
        notes = self._notes | findings.notes(self.state, self._given.range_noise)
        # A radio that falls silent leaves the news too, so a stuck one is well ahead of its news.
        current, news = self.cadence.current(), self._news
        stuck = current[self.cadence.stamps[current] > news.stamps[current] + 2 * news.lifetime]
        return Findings(findings.values(self.state), notes, tuple(stuck.tolist()))

    def _reason(self) -> str:
        track = self.track
        if not track:
            return self._verdict.reason
        if not track.support.holds:
            return UNSUPPORTED
        if self._decisions.disputed(self.stamp):
            return AMBIGUOUS
        return VAGUE if track.vague else ""

    def _estimate(self) -> tuple[float, Array, Array]:
        if not self.track:
            return self._verdict.stamp, self._verdict.position, self._verdict.covariance
        stamp, position, covariance = self.track.place
        return stamp, position, covariance * self._decisions.roughness**2

    def _contested(self, track: Track) -> bool:
        doubted = self.reason == AMBIGUOUS or track.support.contested(self.fresh)
        return doubted and self._mechanisms.audits

    def _can_search(self) -> bool:
        """A bare minimum of anchors has to be all that there are, and not the first of more."""
        count = len(self.fresh)
        if count >= anchors_needed(self._settings.height):
            return True
        cycled = self._news.period < math.inf
        return count >= self.needed and (cycled or not np.ptp(self._news.stamps[self.fresh]))

    def _begin_search(self) -> None:
        settings = self._settings
        self.layout = layout = Layout.of(self._anchors[self.fresh], settings.height)
        if layout.hopeless(settings.range_noise):
            self._conclude(Verdict.none(self.stamp, COLLINEAR))
            return
        self._prior = PlacePrior(layout, settings, self._hint)
        known = bool(self.track and self.state and self.state.calibration.settled)
        judge = Judge(
            self._prior,
            Regimes.typical(settings.range_noise, self._mechanisms, known),
            min(anchors_needed(settings.height), len(self.fresh)),
        )
        if self.state:
            judge.errors = self.state.calibration.errors
        subject = self._searches + 1, self.stamp, self._anchors
        self._begin(Search(*subject, judge, settings, self._mechanisms).run())

    def _conclude(self, outcome: Verdict | None) -> None:
        verdict, track = outcome or Verdict.none(self.stamp, UNANSWERED), self.track
        if isinstance(verdict, Finding):
            supported = track is not None and track.support.holds
            if not (supported and track and track.covers(verdict.position, verdict.rival)):
                self._decisions.record(verdict)
            agrees = supported and verdict.is_near(*self._estimate())
            rougher = self._decisions.rougher(verdict, supported) * self._mechanisms.learned_noise
            if rougher:
                self._settings = dataclasses.replace(self._given, range_noise=rougher)
                self._notes |= findings.noise_notes(rougher, self._given.range_noise)
                self.state = self.track = None  # every prior was in units of the old one
            elif not agrees and self._decisions.confirms(verdict, supported):
                self._lock(verdict)
                return
        if not self.track:
            self.reason = verdict.reason or SEARCHING
            self._verdict = dataclasses.replace(verdict, reason=self.reason)
            self._take_inliers(verdict)
            if verdict.reason == COLLINEAR:
                self._notes["row"] = findings.IN_A_ROW
            elif verdict.reason == AMBIGUOUS and self.layout and self.layout.walled:
                self._notes["mirror"] = findings.MIRRORED
        if self._decisions.long_disputed(self.stamp):
            self._notes["dispute"] = findings.DISPUTED

    def _lock(self, finding: Finding) -> None:
        self.state = self.state or Filter(self._anchors, finding, self._settings, self._mechanisms)
        self.state.start(finding, self._prior.layout, self._news.period, self._wheels)
        self.track = Track(self.state, self._anchors, self._news, finding, self._prior)
        self._repeats.begin(finding.spheres)
        self._decisions.restart(lost=False)
        self._take_inliers(finding)
        self.reason = AMBIGUOUS if self._decisions.disputed(finding.stamp) else ""
        self._hint, self.locks = None, self.locks + 1
        self._notes.pop("row", None)
        self._notes.pop("mirror", None)
        if self._prior.assumes_a_side:
            self._notes["side"] = flat_layout_note("below")

    def _lose(self) -> None:
        self.track, self._verdict = None, Verdict.none(self.stamp, SEARCHING)
        self._decisions.restart(lost=True)

    def _take_inliers(self, verdict: Verdict) -> None:
        self.inliers[:] = False
        self.inliers[verdict.sensors] = verdict.inliers
