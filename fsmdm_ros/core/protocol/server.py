"""The server's side of the protocol. Messages and the steady time go in, messages come out."""

import collections
import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.cadence import SLACK, lifetime
from fsmdm_ros.core.protocol.messages import GlobalMessage, LocalMessage, key
from fsmdm_ros.core.protocol.roster import MISFIT, Member, Roster
from fsmdm_ros.core.protocol.rounds import ProbeRound, ReportRound
from fsmdm_ros.core.protocol.tag import Aids, Tag
from fsmdm_ros.core.protocol.timeline import Timeline
from fsmdm_ros.core.records import SINGLE_TAG, Array, Fix
from fsmdm_ros.core.settings import EstimatorSettings, ProtocolSettings

HEARTBEAT = 0.25  # s; the longest that the server stays silent
_PAUSE = 0.045  # s; the shortest, while the sensors need nothing new
_MOST_SEARCHERS, _IN_A_HURRY = 60, 24  # answers to a step, past which no further search begins
_MOST_VERDICTS = 20_000  # in one message; they are only for display

UNLISTED_TAG = "reports a tag that the server does not list: give both the same tags"

Fixes = list[tuple[str, Fix]]  # with their tags' names


class Output(NamedTuple):
    fixes: Fixes
    broadcast: GlobalMessage | None


class Server:
    """Call `on_local` for each message, and `tick` when `deadline` comes."""

    def __init__(
        self,
        estimator: EstimatorSettings,
        protocol: ProtocolSettings,
        *,
        session: int,
        tags: Sequence[str] = (SINGLE_TAG,),
        expected: Collection[str] = (),
        aids: Mapping[str, Aids] | None = None,
    ) -> None:
        self._session, self._tolerance = session, protocol.clock_tolerance
        self.roster = Roster(expected)
        self.tags = {
            key(name): Tag(name, self.roster, estimator, protocol, (aids or {}).get(name, Aids()))
            for name in tags
        }
        self._timeline = Timeline()
        self._reports = ReportRound(protocol.deadline)
        self._probes = ProbeRound(protocol.deadline, protocol.staleness)
        self._broadcasts: collections.deque[float] = collections.deque()  # the recent ones' times
        self._strays: dict[int, float] = {}  # by sensor: when it last followed another server
        self._postponed: set[Tag] = set()  # they had ranges while the roster was forming
        self._spoke = -math.inf
        # Any recent beacon serves `robust`, but FSMDM's iterations go on from the newest.
        self._pause, self._asking = _PAUSE * (estimator.profile == "robust"), False
        self.round = 0
        self.hurried = False  # whether its host is short of time
        self.stepped_back = -math.inf  # when the stamps last did

    @property
    def deadline(self) -> float:
        return min(self._reports.deadline, self._probes.deadline, self._spoke + HEARTBEAT)

    def on_local(self, message: LocalMessage, now: float) -> Output | None:
        member = self.roster.admit(message, now)
        if member is None:
            return None
        if message.reports:
            if now - member.reported > self.roster.lifetime:
                member.resumed = now
            member.reported = now
        if message.session not in (self._session, 0):
            self._strays[member.slot] = now
            return None
        self._strays.pop(member.slot, None)

        closed = []  # the fixes of each round that this message ends
        if message.reports and message.sequence > member.sequence:
            closed = self._on_reports(member, message, now)
        if message.answers and message.session:
            if not self._probes.add(member.slot, message.step, message.answers, now):
                self.roster.blame(member.name, MISFIT, now)
            elif self._probes.complete:
                closed.append(self._close_probes(now))
        return self._speak(closed, now) if closed else None

    def tick(self, now: float) -> Output | None:
        if now < self.deadline:
            return None
        closed = []
        if now >= self._reports.deadline:
            closed.append(self._close_reports(now))
        if now >= self._probes.deadline:
            closed.append(self._close_probes(now))
        if self._postponed:
            closed.append(self._review([], now))
        return self._speak(closed, now)

    def coast(self, now: float) -> Output | None:
        """Call after new odometry, which gives fixes while no range comes."""
        moved = [tag for tag in self.tags.values() if tag.coast()]
        return self._speak([self._fixes(moved, now)], now) if moved else None

    def reset(self, hint: "Array | None" = None) -> None:
        """Forget every track. A search prefers places near `hint`, in x and y."""
        for tag in self.tags.values():
            tag.reset(hint)

    def _on_reports(self, member: Member, message: LocalMessage, now: float) -> list[Fixes]:
        member.sequence, stamp = message.sequence, message.reports[1]
        closed = []
        # A sensor that is well on from its last range has begun the next burst.
        if stamp - self._reports.stamps.get(member.slot, stamp) > self._timeline.period / 2:
            closed.append(self._close_reports(now))
        seen = message.round if message.session and message.round <= self.round else 0
        news = stamp > self._timeline.reached
        self._reports.add(member.slot, seen, message, now, news=news)
        if self._reports.complete:
            closed.append(self._close_reports(now))
        return closed

    def _close_reports(self, now: float) -> Fixes:
        sensors, seen, table = self._reports.close()
        timely = self._check_clocks(sensors, table[:, 1], now)
        # Having heard a recent broadcast proves that a report is recent, and takes no clock.
        self._forget_broadcasts(now)
        seen[seen <= self.round - len(self._broadcasts)] = 0

        chosen = self._choose_rows(sensors, table, timely, now)
        for tag, rows in chosen.items():
            tag.estimator.hurried = self.hurried
            tag.take_reports(sensors[rows], seen[rows], table.take(rows, 0), now)
        periods = [tag.arrivals.period for tag in self.tags.values()]
        self.roster.lifetime = lifetime(max(filter(math.isfinite, periods), default=math.inf))
        return self._review([*chosen], now)

    def _review(self, tags: list[Tag], now: float) -> Fixes:
        """Act on these tags' new ranges, once the roster has formed."""
        if self.roster.forming(now):
            self._postponed.update(tags)
            return []
        if self._postponed:
            tags = [tag for tag in self.tags.values() if tag in self._postponed or tag in tags]
            self._postponed.clear()
        # Searches take turns, or many at once would hold up every fix, and each other.
        busy = sum(tag.searchers for tag in self.tags.values())
        most = _IN_A_HURRY if self.hurried else _MOST_SEARCHERS
        for tag in sorted(tags, key=lambda tag: tag.estimator.searched):
            busy -= tag.searchers
            tag.review(self.round + 1, may_search=busy < most)
            busy += tag.searchers
        if not self._probes.probes:
            self._ask(now)
        return self._fixes(tags, now)

    def _choose_rows(
        self, sensors: Array, table: Array, timely: list[bool], now: float
    ) -> dict[Tag, Array]:
        """However often a sensor speaks, it has one say a tag in a round, and two in a period."""
        spacing = self._timeline.period / 2
        chosen: dict[Tag, dict[int, int]] = collections.defaultdict(dict)
        columns = sensors.tolist(), table[:, 0].tolist(), table[:, 1].tolist(), timely
        for row, (sensor, number, stamp, on_time) in enumerate(zip(*columns, strict=True)):
            if (tag := self.tags.get(number)) is None:
                self.roster.blame_rows([sensor], UNLISTED_TAG, now)
            elif on_time and stamp - tag.estimator.cadence.stamps.item(sensor) > spacing:
                chosen[tag][sensor] = row
        return {tag: np.array([*rows.values()]) for tag, rows in chosen.items()}

    def _check_clocks(self, sensors: Array, stamps: Array, now: float) -> list[bool]:
        """Which stamps agree with the majority's. Starts over if the majority has stepped back."""
        timeline = self._timeline
        stepped_back = timeline.vote(sensors, stamps, now, self.roster.lifetime)
        earliest, latest = timeline.earliest - self._tolerance, timeline.latest + self._tolerance
        timely = [earliest <= stamp <= latest for stamp in stamps.tolist()]
        if stepped_back:
            self.stepped_back = now
            for tag in self.tags.values():
                tag.reset()
                tag.published = -math.inf
            for member in self.roster.by_slot:  # those that stepped first were right after all
                member.faulted = -math.inf
        elif not all(timely):
            for row in np.flatnonzero(np.logical_not(timely)):
                fault = _clock_fault(stamps[row] - timeline.reached)
                self.roster.blame_rows([sensors[row]], fault, now)
        return timely

    def _close_probes(self, now: float) -> Fixes:
        latest, changed = self._timeline.latest + self._tolerance, []
        self._probes.close()
        for number, probe in self._probes.probes.items():
            tag = self.tags[number]
            if tag.estimator.probe is probe:  # unless reset since
                # It takes a majority, or the quickest few could be the faulty ones.
                answers = self._probes.gather(number, len(tag.estimator.searchers) // 2 + 1)
                tag.take_answers(answers, latest, self.round + 1, now)
                if not tag.estimator.probe or tag.estimator.probe.search != probe.search:
                    changed.append(tag)
        self._ask(now)
        return self._fixes(changed, now)

    def _ask(self, now: float) -> None:
        probes, sensors = {}, set()
        for number, tag in self.tags.items():
            if tag.estimator.probe:
                probes[number] = tag.estimator.probe
                sensors.update(tag.estimator.searchers.tolist())
        if probes or self._probes.probes:
            self._probes.open(probes, sensors, now)

    def _fixes(self, tags: list[Tag], now: float) -> Fixes:
        # Of two servers, only the one that most sensors follow may publish.
        strays = sum(now - then < self.roster.lifetime for then in self._strays.values())
        if strays >= self._timeline.voters:
            return []
        return [(tag.name, fix) for tag in tags if (fix := tag.new_fix(now))]

    def _speak(self, closed: list[Fixes], now: float) -> Output:
        fixes = [fix for each in closed for fix in each]
        if now - self._spoke < self._pause and not (self._asking or self._probes.probes):
            return Output(fixes, None)
        self.round, self._spoke, self._asking = self.round + 1, now, bool(self._probes.probes)
        self._broadcasts.append(now)
        self._forget_broadcasts(now)
        beacons, verdicts, most = {}, {}, _MOST_VERDICTS // len(self.tags)
        for number, tag in self.tags.items():
            beacon, keys = tag.announce(self.round)
            if beacon:
                beacons[number] = beacon
            if now - tag.fixed < tag.arrivals.lifetime:
                verdicts[number] = keys[:most]
        broadcast = GlobalMessage(
            self._session, self.round, self._probes.step, beacons, self._probes.probes, verdicts
        )
        return Output(fixes, broadcast)

    def _forget_broadcasts(self, now: float) -> None:
        while self._broadcasts and now - self._broadcasts[0] > SLACK:
            self._broadcasts.popleft()


def _clock_fault(lead: float) -> str:
    cure = "synchronise the clocks, or set stamp_field to arrival"
    if lead > 0:
        return f"its stamps are {lead:.3g} s ahead of the others': {cure}"
    return f"its stamps are {-lead:.3g} s behind the others': {cure}, unless it is slow"
