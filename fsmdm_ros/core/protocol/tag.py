"""One tag at the server: which reports and answers reach its estimator, and which fixes leave."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.cadence import SLACK, Cadence
from fsmdm_ros.core.exchange import Answers, Beacon, Reports
from fsmdm_ros.core.profiles import make_estimator
from fsmdm_ros.core.protocol.height import LiveHeight
from fsmdm_ros.core.protocol.messages import NO_ESTIMATE, ON_SPHERE, REPORT_COLUMNS
from fsmdm_ros.core.protocol.roster import MISFIT, Roster
from fsmdm_ros.core.records import Array, Fix
from fsmdm_ros.core.settings import EstimatorSettings, ProtocolSettings
from fsmdm_ros.core.tracking.rolling import Wheels

FRESH = 0.5  # s; a search that took longer than this and a ranging period publishes nothing
_RETRIES = 15  # of a probe that too few answer, before its search is given up
_BEACONS = 20  # a report to a beacon older than this many is too far from the track to use
_ANNOUNCED = 100  # beacons that are kept, with their rounds
_ABSURD = 1e13  # for a position or a variance; NaN counts as past it
_RESOLUTION = 1.5e-6  # s; stamps are published in whole microseconds

_Row = tuple[float, ...]


class Aids(NamedTuple):
    """What is known of a tag besides its ranges."""

    wheels: Wheels | None = None
    height: LiveHeight | None = None


class Tag:
    def __init__(
        self,
        name: str,
        roster: Roster,
        settings: EstimatorSettings,
        protocol: ProtocolSettings,
        aids: Aids,
    ) -> None:
        self.name, self._roster, self._live = name, roster, aids.height
        self._height = settings.height  # as the estimator has it
        self.estimator = make_estimator(
            roster.positions, settings, protocol=protocol, wheels=aids.wheels
        )
        self._beacon_rounds = deque([1], maxlen=_BEACONS)
        self._announced: deque[tuple[int, Beacon]] = deque(maxlen=_ANNOUNCED)
        self._locks = self._retries = 0
        self.fix: Fix | None = None  # the last one published
        self.published = -math.inf  # its stamp, which no other pose may repeat
        self.fixed = -math.inf  # when that was
        self.arrivals = Cadence(len(roster.positions))  # of its reports, in steady time
        self.used = -math.inf  # when one of them last did its job
        self._absorbed: Array | None = None  # the sensors of the reports that await review
        self._news: tuple[_Row, _Row] | None = None  # until it changes

    @property
    def searchers(self) -> int:
        """How many sensors its search keeps busy. Further rounds of a tracked fix cost little."""
        probe = self.estimator.probe
        return len(self.estimator.searchers) if probe and probe.velocity is None else 0

    def reset(self, hint: "Array | None" = None) -> None:
        self.estimator.reset(hint)
        self.fix, self.fixed, self._retries, self._news = None, -math.inf, 0, None

    def take_reports(self, sensors: Array, seen: Array, table: Array, now: float) -> None:
        """One row a sensor. `seen` is the round of the beacon that it answers, or 0 for none."""
        estimator, self._news = self.estimator, None
        self.arrivals.record(sensors, np.array([now] * len(sensors)))
        if self._live and (height := self._live.at(now)) != self._height:
            self._height = height
            estimator.level(height)
        if (beacon := estimator.beacon) is None:
            usable = seen > 0
        else:
            usable = (table[:, 2] != NO_ESTIMATE) & (seen >= self._beacon_rounds[0])
            if beacon.warm_start:
                usable &= table[:, REPORT_COLUMNS] > 0  # a proposal's penalty
        used = sensors[usable]
        if len(used):
            self._roster.used[used] = self.used = now
        if beacon is None or not len(used):
            estimator.notice(sensors, table[:, 1])
            return
        table = table if len(used) == len(sensors) else table[usable]
        points, proposals = table[:, 3:REPORT_COLUMNS], table[:, REPORT_COLUMNS:]
        answered = self._answered(seen[usable]) if beacon.warm_start else None
        reached = table[:, 2] == ON_SPHERE
        estimator.absorb(Reports(used, table[:, 1], points, reached, proposals, answered))
        self._absorbed = used

    def coast(self) -> bool:
        self._news = None
        return self.estimator.coast()

    def announce(self, number: int) -> tuple[_Row, _Row]:
        """The beacon, if any, and the verdicts for the broadcast of this round."""
        if self._news is None:  # most rounds of a large site are about other tags
            estimator, row = self.estimator, _Row()
            if beacon := estimator.beacon:
                moving = *beacon.position.tolist(), *beacon.velocity.tolist()
                row = beacon.stamp, *moving, beacon.reach, *(beacon.warm_start or ())
                if beacon.warm_start:
                    self._announced.append((number, beacon))
            self._news = row, self._roster.verdicts(estimator.fresh, estimator.inliers)
        return self._news

    def _answered(self, seen: Array) -> Beacon | None:
        """On a slow network, that is not the newest beacon."""
        typical = sorted(seen.tolist())[len(seen) // 2]
        return next((each for then, each in reversed(self._announced) if then <= typical), None)

    def review(self, next_round: int, may_search: bool) -> None:
        estimator, used, self._absorbed = self.estimator, self._absorbed, None
        estimator.review(may_search)
        self._news = None
        if used is not None:
            if self._beacon_rounds[-1] != next_round:
                self._beacon_rounds.append(next_round)
            if not estimator.reason:
                self._roster.grade(used, estimator.inliers)

    def take_answers(
        self, answers: Answers | None, latest: float, next_round: int, now: float
    ) -> None:
        """Advance the search, or leave its probe to be asked again. No stamp may pass `latest`."""
        estimator, self._news = self.estimator, None
        if answers and estimator.probe:
            # Only a sensor whose reports have passed the check on its clock has a say.
            heard = np.minimum(answers.stamps, estimator.cadence.stamps[answers.sensors])
            oldest = estimator.probe.stamp - estimator.cadence.lifetime
            fit = (heard > oldest) & (answers.stamps <= latest)
            sensors, stamps, proposals, penalties = answers
            self._roster.blame_rows(sensors[stamps > latest + SLACK], MISFIT, now)
            answers = Answers(sensors[fit], stamps[fit], proposals[:, fit], penalties[fit])
        if answers and len(answers.sensors) >= estimator.needed:
            self._retries = 0
            estimator.advance(answers)
            # `paper` has no track, and so no reports to grade.
            if not (estimator.probe or estimator.reason or estimator.beacon):
                self._roster.grade(answers.sensors, estimator.inliers)
        elif self._retries < _RETRIES:
            self._retries += 1
        else:
            self._retries = 0
            estimator.abandon_search()
        if self._locks != estimator.locks:
            # Estimates made for the old track say nothing about the new one.
            self._locks = estimator.locks
            self._beacon_rounds.clear()
            self._beacon_rounds.append(next_round)

    def new_fix(self, now: float) -> Fix | None:
        """The estimate, once, if it is valid, fresh and newer than the last."""
        estimator = self.estimator
        if estimator.reason:
            return None
        fix = estimator.fix()
        if not math.hypot(*fix.position.tolist(), *fix.covariance.ravel().tolist()) < _ABSURD:
            self.reset()  # sensors would refuse its beacons, so nothing else could end this track
            return None
        age = estimator.stamp - fix.time + now - self.arrivals.stamp
        stale = age > max(FRESH, estimator.cadence.period) and estimator.beacon
        if fix.time < self.published + _RESOLUTION or stale:
            return None
        if self._live and self._height is not None:
            fix = self._live.widen(fix, self._roster.positions[fix.inliers])
        self.fix, self.published, self.fixed = fix, fix.time, now
        return fix
