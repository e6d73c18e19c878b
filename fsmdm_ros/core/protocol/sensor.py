"""One anchor's side of the protocol. Messages and the steady time go in, messages come out."""

import math
from collections.abc import Sequence

import numpy as np

from fsmdm_ros.core import readings
from fsmdm_ros.core.cadence import SLACK, Pulse, lifetime
from fsmdm_ros.core.limits import MAX_STAMP
from fsmdm_ros.core.local import LocalSolver
from fsmdm_ros.core.protocol.incumbent import Incumbent
from fsmdm_ros.core.protocol.messages import (
    DROP_REASONS,
    Answer,
    GlobalMessage,
    LocalMessage,
    key,
)
from fsmdm_ros.core.protocol.replies import local_estimate, warm_answer
from fsmdm_ros.core.records import SINGLE_TAG

LINGER = 0.03  # s that one tag's range waits for the other tags', to share a message
_MISSES = 2.5  # periods without a range, after which a tag is no longer waited for
_IDLE_AFTER = 3.0  # s that a sensor listens for at the least, before it may fall idle
_RESEND = 0.1  # s after which an answer that is asked for again is taken to be lost
_COMPLAINT_PERIOD = 1.0  # s between messages that carry nothing but counts of dropped ranges
_LONGEST_LIFE = lifetime(math.inf)
_NO_NEWS = GlobalMessage(0, 0, 0, {}, {}, {})


class Sensor:
    """Call `on_range` and `on_global` for each message, and `flush` when `deadline` comes.

    While it is `idle`, the server is busy with tags out of this anchor's range, and the server's
    messages may be withheld from it.
    """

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
        self._arrivals = {tag: Pulse() for tag in self._solvers}
        self._pending: dict[int, tuple[float, float]] = {}
        self._regulars: dict[int, float] = {}  # the stamp until which each tag is waited for
        self._awaited: set[int] = set()
        self._server = Incumbent()
        self._news = _NO_NEWS
        self._sequence = 0
        self._sent = self._answered = -math.inf
        self._wanted: float | None = None  # when it last had a reason to listen
        self._waking = False  # it has a range again, but its beacons are from before it fell idle
        self.idle = False
        self.dropped = dict.fromkeys(DROP_REASONS, 0)
        self.deadline = math.inf

    def on_range(
        self, tag: str, stamp: float, distance: float, now: float, low: float = 0, high: float = 0
    ) -> LocalMessage | None:
        number = self._keys[tag]
        calibrated = (distance - self._offset) / self._scale
        gap = stamp - self._latest[number][0]
        fault = readings.fault(distance, low, high)
        if not (fault or (gap > 0 and 0 <= stamp < MAX_STAMP)):
            fault = _stamp_fault(stamp, gap)
        if not fault and calibrated != distance:
            fault = readings.fault(calibrated)
        if fault:
            self.dropped[fault] += 1
            return self._message(now, {}) if now - self._sent > _COMPLAINT_PERIOD else None

        overdue = self.flush(now) if number in self._pending else None
        if not self._pending and len(self._keys) > 1:
            self._regulars = {
                other: end for other, end in self._regulars.items() if 0 < end - stamp < 2 * SLACK
            }
            self._awaited = set(self._regulars)
            self.deadline = now + LINGER
        self._arrivals[number].beat(now)
        self._regulars[number] = stamp + (_MISSES * gap if 0 < _MISSES * gap < SLACK else SLACK)
        self._wanted = now
        self._latest[number] = self._pending[number] = stamp, calibrated
        self._awaited.discard(number)
        if self.idle:
            # On a slow site this range is too precious to spend on an old beacon.
            self.idle, self._waking = False, True
        if self._waking and not overdue:
            self.deadline = math.inf
            return None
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
        if now - self._wanted > _IDLE_AFTER and (message.verdicts or message.probes):
            self.idle = all(each.expiry < now for each in self._arrivals.values())

        reporting, self._waking, answers = self._waking and bool(self._pending), False, {}
        if message.probes and (stranger or not repeated or now - self._answered >= _RESEND):
            answers, self._answered = self._answers(repeated), now
        # A new server is greeted, so that it can list anchors that are out of range too.
        return self._message(now, answers, reporting) if reporting or answers or stranger else None

    def flush(self, now: float) -> LocalMessage | None:
        """Report the ranges that are waiting, each against its tag's beacon."""
        return self._message(now, {}, reporting=True) if self._pending else None

    def _reports(self) -> tuple[list[float], list[float]]:
        pending, self._pending, self.deadline = self._pending, {}, math.inf
        reports: list[float] = []
        proposals: list[float] = []
        for tag, (stamp, distance) in pending.items():
            estimate, proposal = local_estimate(
                self._news.beacons.get(tag), self._position, stamp, distance
            )
            reports += tag, stamp, *estimate
            proposals += proposal
        return reports, proposals if any(proposals) else []

    def _answers(self, repeated: bool) -> dict[int, Answer]:
        answers = {}
        for tag, probe in self._news.probes.items():
            solver = self._solvers.get(tag)
            if not solver or self._latest[tag][0] <= probe.stamp - _LONGEST_LIFE:
                continue  # on a large site, most searches are for tags out of reach
            if answer := warm_answer(probe, self._position, *self._latest[tag]):
                answers[tag] = answer
            else:
                solver.measure(0, *self._latest[tag])
                _, stamps, proposals, penalties = solver.answer(probe, repeated)
                if len(stamps):
                    answers[tag] = Answer(stamps[0], penalties[0], proposals[:, 0])
        return answers

    def _message(
        self, now: float, answers: dict[int, Answer], reporting: bool = False
    ) -> LocalMessage:
        reports, proposals = self._reports() if reporting else ([], [])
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
            proposals,
        )


def _stamp_fault(stamp: float, gap: float) -> str | None:
    """`gap` is the time since the tag's last range."""
    if not 0 <= stamp < MAX_STAMP:
        return readings.BAD_STAMP
    if gap == 0:
        return readings.DUPLICATE
    # Anything older still is a clock that stepped back, which the server sorts out.
    return readings.LATE if -SLACK < gap < 0 else None
