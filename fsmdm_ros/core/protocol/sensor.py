"""One anchor's side of the protocol. Messages and the steady time go in, messages come out."""

import math
from collections.abc import Sequence

import numpy as np

from fsmdm_ros.core import readings
from fsmdm_ros.core.exchange import RANGE_LIFETIME
from fsmdm_ros.core.limits import MAX_STAMP
from fsmdm_ros.core.local import LocalSolver
from fsmdm_ros.core.protocol.incumbent import Incumbent
from fsmdm_ros.core.protocol.messages import (
    DROP_REASONS,
    NO_ESTIMATE,
    ON_SPHERE,
    TOWARDS_SPHERE,
    Answer,
    GlobalMessage,
    LocalMessage,
    key,
)
from fsmdm_ros.core.records import SINGLE_TAG

LINGER = 0.03  # s that one tag's range waits for the other tags', to share a message
_IDLE_AFTER = 3.0  # s without a range, after which a busy server is not worth listening to
_RESEND = 0.1  # s after which an answer that is asked for again is taken to be lost
_COMPLAINT_PERIOD = 1.0  # s between messages that carry nothing but counts of dropped ranges
_NO_NEWS = GlobalMessage(0, 0, 0, {}, {}, {})


class Sensor:
    """Call `on_range` and `on_global` for each message, and `flush` when `deadline` comes."""

    def __init__(
        self,
        name: str,
        position: Sequence[float],
        *,
        incarnation: int,
        offset: float = 0.0,
        scale: float = 1.0,
        tags: Sequence[str] = (SINGLE_TAG,),
    ) -> None:
        self._name, self._incarnation = name, incarnation
        self._position = tuple(map(float, position))
        self._offset, self._scale = offset, scale
        self._keys = {tag: key(tag) for tag in tags}
        self._solvers = {
            tag: LocalSolver(np.array([self._position])) for tag in self._keys.values()
        }
        self._latest = dict.fromkeys(self._solvers, (-math.inf, 0.0))  # stamp and range, by tag
        self._arrivals = dict.fromkeys(self._solvers, -math.inf)
        self._pending: dict[int, tuple[float, float]] = {}
        self._awaited: set[int] = set()
        self._server = Incumbent()
        self._news = _NO_NEWS
        self._sequence = 0
        self._sent = self._answered = -math.inf
        self._wanted: float | None = None  # when it last had a reason to listen
        self.dropped = dict.fromkeys(DROP_REASONS, 0)
        self.deadline = math.inf

    def on_range(
        self, tag: str, stamp: float, distance: float, now: float, limits: Sequence[float] = ()
    ) -> LocalMessage | None:
        number = self._keys[tag]
        calibrated = (distance - self._offset) / self._scale
        fault = readings.fault(distance, *limits) or self._stamp_fault(number, stamp)
        if not fault and calibrated != distance:
            fault = readings.fault(calibrated)
        if fault:
            self.dropped[fault] += 1
            return self._message(now, [], {}) if now - self._sent > _COMPLAINT_PERIOD else None

        overdue = self.flush(now) if number in self._pending else None
        if not self._pending and len(self._keys) > 1:
            recent = now - RANGE_LIFETIME
            self._awaited = {other for other, then in self._arrivals.items() if then > recent}
            self.deadline = now + LINGER
        self._arrivals[number] = self._wanted = now
        self._latest[number] = self._pending[number] = stamp, calibrated
        self._awaited.discard(number)
        return overdue or (None if self._awaited else self.flush(now))

    def on_global(self, message: GlobalMessage, now: float) -> LocalMessage | None:
        if not self._server.admits(message.session, now):
            return None
        if self._wanted is None:
            self._wanted = now
        if stranger := message.session != self._news.session:
            self._news = _NO_NEWS
            for solver in self._solvers.values():
                solver.forget_search()
        if message.round <= self._news.round:
            return None
        repeated, self._news = message.step == self._news.step, message
        if not stranger and (not message.probes or (repeated and now - self._answered < _RESEND)):
            return None

        answers, self._answered = {}, now
        for tag, probe in message.probes.items():
            if tag in self._solvers:
                solver = self._solvers[tag]
                solver.measure(0, *self._latest[tag])
                _, stamps, proposals, penalties = solver.answer(probe, repeated)
                if len(stamps):
                    answers[tag] = Answer(stamps[0], penalties[0], proposals[:, 0])
        # A new server is greeted, so that it can list anchors that are out of range too.
        return self._message(now, [], answers) if answers or stranger else None

    def flush(self, now: float) -> LocalMessage | None:
        """Report the ranges that are waiting, each against its tag's beacon."""
        pending, self._pending, self.deadline = self._pending, {}, math.inf
        if not pending:
            return None
        reports: list[float] = []
        for tag, (stamp, distance) in pending.items():
            estimate = local_estimate(self._news.beacons.get(tag), self._position, stamp, distance)
            reports += tag, stamp, *estimate
        return self._message(now, reports, {})

    def idle(self, now: float) -> bool:
        """Whether the server is busy with tags that this anchor has long been out of range of."""
        if self._wanted is None or now - self._wanted <= _IDLE_AFTER:
            return False
        return bool(self._news.verdicts or self._news.probes)

    def _stamp_fault(self, tag: int, stamp: float) -> str | None:
        if not 0 <= stamp < MAX_STAMP:
            return readings.BAD_STAMP
        age = self._latest[tag][0] - stamp
        if age == 0:
            return readings.DUPLICATE
        # Anything older still is a clock that stepped back, which the server sorts out.
        return readings.LATE if 0 < age < RANGE_LIFETIME else None

    def _message(
        self, now: float, reports: list[float], answers: dict[int, Answer]
    ) -> LocalMessage:
        self._sequence, self._sent = self._sequence + 1, now
        news = self._news
        return LocalMessage(
            self._name,
            self._incarnation,
            self._sequence,
            news.session,
            news.round,
            news.step,
            self._server.contested(now),
            self._position,
            tuple(self.dropped.values()),
            reports,
            answers,
        )


def local_estimate(
    beacon: Sequence[float] | None, anchor: Sequence[float], stamp: float, distance: float
) -> tuple[float, float, float, float]:
    """A report's kind and point: `local.follow` for one range, where floats beat NumPy tenfold."""
    if beacon is None:
        return NO_ESTIMATE, 0.0, 0.0, 0.0
    then, x, y, z, vx, vy, vz, reach = beacon
    x, y, z = x + (stamp - then) * vx, y + (stamp - then) * vy, z + (stamp - then) * vz
    dx, dy, dz = x - anchor[0], y - anchor[1], z - anchor[2]
    if not (apart := math.hypot(dx, dy, dz)):
        return NO_ESTIMATE, 0.0, 0.0, 0.0
    residual = distance - apart
    reached = abs(residual) <= reach
    pull = (residual if reached else math.copysign(reach, residual)) / apart
    return ON_SPHERE if reached else TOWARDS_SPHERE, x + pull * dx, y + pull * dy, z + pull * dz
