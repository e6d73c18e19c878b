"""The server's half of the estimator, for one tag: search, track, doubt, and search again."""

import math

import numpy as np

from fsmdm_ros.core import noise, tracking
from fsmdm_ros.core.exchange import RANGE_LIFETIME, Answers, Beacon, Probe, Reports
from fsmdm_ros.core.geometry import TOO_FEW, Layout, anchors_needed, free_axes
from fsmdm_ros.core.links import Links
from fsmdm_ros.core.motion import OFFSET, POSITION, VELOCITY, MotionBank
from fsmdm_ros.core.paper import paper_search
from fsmdm_ros.core.records import Array, Fix
from fsmdm_ros.core.search import Conversation, Search
from fsmdm_ros.core.settings import EVERY_MECHANISM, EstimatorSettings, Mechanisms
from fsmdm_ros.core.verdict import UNSUPPORTED, Verdict, gross_span
from fsmdm_ros.core.tune import T

SEARCHING = "searching for the tag"

_RETRY = 0.09
_AUDIT_INTERVALS = (0.5, 16.0)


class TagEstimator:
    def __init__(
        self, anchors: Array, settings: EstimatorSettings, mechanisms: Mechanisms = EVERY_MECHANISM
    ) -> None:
        self._anchors, self._settings, self._mechanisms = anchors, settings, mechanisms
        self._needed = anchors_needed(settings.height)
        self._searches = self.locks = 0
        self.layout: Layout | None = None
        self.reset()

    def reset(self, hint: "Array | None" = None) -> None:
        count = len(self._anchors)
        self._hints = np.zeros((0, 3))
        self.heard = np.full(count, -np.inf)
        self.inliers = np.zeros(count, bool)
        self._heeded = np.zeros(count, bool)
        self.stamp = self._searched = -math.inf
        self._audit_interval = _AUDIT_INTERVALS[0]
        self.motion: MotionBank | None = None
        self._links: Links | None = None
        self._conversation: Conversation | None = None
        self._verdict = Verdict.none(math.nan, TOO_FEW)
        self.probe: Probe | None = None
        self.reason = TOO_FEW
        self._rounds = 0
        self.fresh = self.searchers = np.zeros(0, int)

    @property
    def beacon(self) -> Beacon | None:
        if self.motion is None:
            return None
        mean = self.motion.mean
        return Beacon(self.motion.stamp, mean[POSITION], mean[VELOCITY], self._span)

    @property
    def takes_a_side(self) -> bool:
        return self.layout is not None and self.layout.flat and self._settings.profile == "robust"

    def notice(self, sensors: Array, stamps: Array) -> None:
        self.heard[sensors] = stamps
        self.stamp = max(self.stamp, float(stamps.max()))

    def absorb(self, reports: Reports) -> None:
        motion, links = self.motion, self._links
        gap = float(reports.stamps.max()) - motion.stamp
        self.notice(reports.sensors, reports.stamps)
        self._rounds += 1
        if gap > RANGE_LIFETIME:
            motion.predict(self.stamp)
            if motion.covariance[POSITION, POSITION].trace() > (20 * links.scale) ** 2:
                self.motion = None
                return
        kinds, residuals = tracking.correct(
            motion, links, reports, self._anchors[reports.sensors], self._span
        )
        self.inliers[reports.sensors] = kinds @ noise.TRUSTED > 0.5
        self._heeded[reports.sensors] = kinds[:, -1] < 0.5
        layout = self.layout
        if self._mirrored and (layout.elevation(motion.mean[POSITION]) > 0) != (
            self._settings.side == "above"
        ):
            motion.reflect(layout.centre, layout.normal)

    def review(self) -> None:
        """Pass a verdict on the track, and start a search if one is due."""
        fresh = self.heard >= self.stamp - RANGE_LIFETIME
        self.fresh = np.flatnonzero(fresh)
        heard = len(self.fresh)
        waited = self.stamp - self._searched
        if self.motion is None:
            self.reason = self._verdict.reason or SEARCHING
            due = waited >= _RETRY or not self._verdict.reason
        else:
            heeded = np.count_nonzero(fresh & self._heeded)
            agreeing = np.count_nonzero(fresh & self.inliers)
            supported = heeded >= min(self._needed, heard - 1) and agreeing >= max(
                self._needed - 2, 0.15 * heard
            )
            self.reason = "" if supported else UNSUPPORTED
            due = (
                waited >= _RETRY
                if not supported
                else (
                    agreeing <= 0.75 * heard
                    and waited >= self._audit_interval
                    and self._mechanisms.audits
                )
            )
        if heard < self._needed:
            self.reason = TOO_FEW
        elif due and self._conversation is None:
            self._begin_search(fresh)

    def _begin_search(self, fresh: Array) -> None:
        self._searches += 1
        self._searched, self.searchers = self.stamp, self.fresh
        self._search_layout = layout = Layout.of(self._anchors[fresh], self._settings.height)
        hints = self._hints if self.motion is None else self.motion.mean[None, POSITION]
        if self._settings.profile == "paper":
            self._conversation = paper_search(
                self._searches, self.stamp, self._anchors, layout, self._settings
            )
        else:
            self._conversation = Search(
                self._searches, self.stamp, self._anchors, self._settings, self._mechanisms
            ).run(layout, hints)
        self._hint = hints
        self.advance(None)

    def advance(self, answers: Answers | None) -> None:
        try:
            self.probe = self._conversation.send(answers)
            self._rounds += 1
        except StopIteration as stop:
            self.probe = self._conversation = None
            self._conclude(stop.value)

    def abandon_search(self) -> None:
        self.probe = self._conversation = None
        self._conclude(Verdict.none(self.stamp, "too few sensors answer the server"))

    def _conclude(self, verdict: Verdict) -> None:
        self._verdict = verdict
        if self.motion is None:
            self.reason = verdict.reason
            self.layout = self._search_layout
        else:
            gap = verdict.position - self._hint[0]
            spread = (
                verdict.covariance
                + self.motion.covariance[POSITION, POSITION]
                + self._links.scale**2 * np.eye(3)
            )
            if verdict.reason or (gap @ np.linalg.solve(spread, gap) < 16 and not self.reason):
                self._audit_interval = min(2 * self._audit_interval, _AUDIT_INTERVALS[1])
                return
        self.inliers[:] = self._heeded[:] = False
        self.inliers[verdict.sensors] = self._heeded[verdict.sensors] = verdict.inliers
        if verdict.reason or self._settings.profile == "paper":
            return
        self.reason = ""
        self.layout = self._search_layout
        self._audit_interval = _AUDIT_INTERVALS[0]
        self.locks += 1
        hint = self._settings.range_noise
        self._span = gross_span(self.layout, hint)
        self._mirrored = self.layout.flat and self.layout.spreads[2] < hint
        if self._links is None or T.get("relearn", 1):
            self._links = Links(
                len(self._anchors), hint, verdict.scale, verdict.shares, self._mechanisms
            )
        offset = (0.0, (T["off"] * hint) ** 2 * self._mechanisms.common_offset)
        self.motion = MotionBank(
            verdict.stamp,
            verdict.position,
            verdict.covariance,
            free_axes(self._settings.height),
            offset,
            self._mechanisms.motion_bank,
        )

    def fix(self) -> Fix:
        rounds, self._rounds = self._rounds, 0
        inliers = self.inliers & (self.heard >= self.stamp - RANGE_LIFETIME)
        if self.motion is None:
            verdict = self._verdict
            return Fix(
                verdict.position,
                verdict.covariance,
                inliers,
                rounds,
                not self.reason,
                self.reason,
                verdict.stamp,
            )
        motion = self.motion
        return Fix(
            motion.mean[POSITION],
            motion.covariance[POSITION, POSITION],
            inliers,
            rounds,
            not self.reason,
            self.reason,
            motion.stamp,
        )
