"""One anchor's side of the protocol. Messages and the steady time go in, messages come out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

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


@dataclass(eq=False, slots=True)
class _Link:
    """What a sensor keeps about one tag."""

    key: int
    solver: LocalSolver
    stamp: float = -math.inf  # of the newest range
    distance: float = 0.0
    awaited_until: float = -math.inf  # the stamp past which its next range is overdue
    arrivals: Pulse = field(default_factory=Pulse)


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
        self._named = {
            tag: _Link(key(tag), LocalSolver(np.array([self._position]))) for tag in tags
        }
        self._links = {link.key: link for link in self._named.values()}
        self._pending: list[_Link] = []  # with a range that is yet to be reported
        self._awaited: set[_Link] = set()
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
        link = self._named[tag]
        calibrated = (distance - self._offset) / self._scale
        gap = stamp - link.stamp
        fault = readings.fault(distance, low, high) or _stamp_fault(stamp, gap)
        if not fault and calibrated != distance:
            fault = readings.fault(calibrated)
        if fault:
            self.dropped[fault] += 1
            return self._message(now, {}) if now - self._sent > _COMPLAINT_PERIOD else None

        overdue = self.flush(now) if link in self._pending else None
        if not self._pending and len(self._links) > 1:
            self._await_others(stamp, now)
        link.arrivals.beat(now)
        link.awaited_until = stamp + (_MISSES * gap if 0 < _MISSES * gap < SLACK else SLACK)
        link.stamp, link.distance, self._wanted = stamp, calibrated, now
        self._pending.append(link)
        self._awaited.discard(link)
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
            for link in self._links.values():
                link.solver.forget_search()
        if message.round <= self._news.round:
            return None
        repeated, self._news = message.step == self._news.step, message
        if now - self._wanted > _IDLE_AFTER and (message.verdicts or message.probes):
            self.idle = all(link.arrivals.expiry < now for link in self._links.values())

        reporting, self._waking, answers = self._waking and bool(self._pending), False, {}
        if message.probes and (stranger or not repeated or now - self._answered >= _RESEND):
            answers, self._answered = self._answers(repeated), now
        # A new server is greeted, so that it can list anchors that are out of range too.
        return self._message(now, answers, reporting) if reporting or answers or stranger else None

    def flush(self, now: float) -> LocalMessage | None:
        """Report the ranges that are waiting, each against its tag's beacon."""
        return self._message(now, {}, reporting=True) if self._pending else None

    def _await_others(self, stamp: float, now: float) -> None:
        links, self.deadline = self._links.values(), now + LINGER
        self._awaited = {link for link in links if 0 < link.awaited_until - stamp < 2 * SLACK}

    def _reports(self) -> tuple[list[float], list[float]]:
        pending, self._pending, self.deadline = self._pending, [], math.inf
        reports: list[float] = []
        proposals: list[float] = []
        for link in pending:
            beacon = self._news.beacons.get(link.key)
            estimate, proposal = local_estimate(beacon, self._position, link.stamp, link.distance)
            reports += link.key, link.stamp, *estimate
            proposals += proposal
        return reports, proposals if any(proposals) else []

    def _answers(self, repeated: bool) -> dict[int, Answer]:
        answers = {}
        for tag, probe in self._news.probes.items():
            link = self._links.get(tag)
            if not link or link.stamp <= probe.stamp - _LONGEST_LIFE:
                continue  # on a large site, most searches are for tags out of reach
            if answer := warm_answer(probe, self._position, link.stamp, link.distance):
                answers[tag] = answer
            else:
                link.solver.measure(0, link.stamp, link.distance)
                _, stamps, proposals, penalties = link.solver.answer(probe, repeated)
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
