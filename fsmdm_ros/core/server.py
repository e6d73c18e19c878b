"""The server's side of the protocol. Messages and the steady time go in, messages come out."""

import collections
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fsmdm_ros.core.estimator import TagEstimator
from fsmdm_ros.core.exchange import Reports
from fsmdm_ros.core.geometry import anchors_needed
from fsmdm_ros.core.messages import (
    BEACON_COLUMNS,
    NO_ESTIMATE,
    ON_SPHERE,
    GlobalMessage,
    LocalMessage,
    key,
)
from fsmdm_ros.core.records import SINGLE_TAG, Array, Fix
from fsmdm_ros.core.roster import Roster
from fsmdm_ros.core.rounds import ProbeRound, ReportRound
from fsmdm_ros.core.settings import EstimatorSettings, ProtocolSettings
from fsmdm_ros.core.timeline import Timeline

HEARTBEAT = 0.25  # s; the longest that the server stays silent
_RETRIES = 10  # of a probe that too few answer, before its search is given up
_MOST_VERDICTS = 20_000  # in one message; they are only for display


@dataclass(eq=False)
class Tag:
    """A tag's estimator, and what the protocol remembers about it."""

    name: str
    estimator: TagEstimator
    beacon_rounds: collections.deque[int]  # in which the beacons that still count went out
    fix: Fix | None = None  # the last one published
    published: float = -math.inf  # its stamp, which no other pose may repeat
    fixed: float = -math.inf  # when that was
    heard: float = -math.inf  # when the last report came
    fixes: int = 0
    locks: int = 0
    retries: int = 0


@dataclass(eq=False)
class Output:
    fixes: list[tuple[str, Fix]] = field(default_factory=list)  # valid, and newer than the last
    broadcast: GlobalMessage | None = None


class Server:
    """Call `on_local` for each message, and `tick` when `deadline` comes."""

    def __init__(
        self,
        estimator: EstimatorSettings,
        protocol: ProtocolSettings,
        *,
        session: int,
        tags: Sequence[str] = (SINGLE_TAG,),
    ) -> None:
        self._session, self._protocol = session, protocol
        self._needed = anchors_needed(estimator.height)
        self.roster = Roster()
        self.tags = {
            key(name): Tag(
                name,
                TagEstimator(self.roster.positions, estimator),
                collections.deque([0], maxlen=protocol.staleness + 1),
            )
            for name in tags
        }
        self._timeline = Timeline()
        self._reports = ReportRound(protocol.deadline)
        self._probes = ProbeRound(protocol.deadline, protocol.staleness)
        self.round = 0
        self._spoke = -math.inf
        self.contested = -math.inf  # when a sensor last said that it hears two servers
        self.stepped_back = -math.inf  # when the stamps last did

    @property
    def deadline(self) -> float:
        return min(self._reports.deadline, self._probes.deadline, self._spoke + HEARTBEAT)

    def on_local(self, message: LocalMessage, now: float) -> Output | None:
        member = self.roster.admit(message, now)
        if message.contested:
            self.contested = now
        if member is None or message.session not in (self._session, 0):
            return None
        if message.answers and not self._probes.add(member.slot, message.step, message.answers):
            self.roster.blame(member.name, "answers with the wrong shape", now)

        output = None
        if message.reports:
            # A sensor that speaks again has begun the next burst.
            if member.slot in self._reports.heard:
                output = self._close_reports(Output(), now)
            seen = message.round if message.round <= self.round else 0
            self._reports.add(member.slot, seen, message.reports, now)
            if self._reports.complete:
                output = self._close_reports(output or Output(), now)
        if self._probes.complete:
            output = self._close_probes(output or Output(), now)
        return output and self._speak(output, now)

    def tick(self, now: float) -> Output | None:
        if now < self.deadline:
            return None
        output = Output()
        if now >= self._reports.deadline:
            self._close_reports(output, now)
        if now >= self._probes.deadline:
            self._close_probes(output, now)
        return self._speak(output, now)

    def reset(self, hint: "Array | None" = None) -> None:
        """Forget every track. A search prefers places near `hint`, in x and y."""
        for tag in self.tags.values():
            tag.estimator.reset(hint)
            tag.fix = None

    def _close_reports(self, output: Output, now: float) -> Output:
        sensors, seen, table = self._reports.close()
        timely = self._check_clocks(sensors, table[:, 1], now)
        for number in set(table[timely, 0].tolist()):
            mine = timely & (table[:, 0] == number)
            if tag := self.tags.get(number):
                mine &= table[:, 1] > tag.estimator.heard[sensors]
                if mine.any():
                    self._update(tag, sensors[mine], seen[mine], table[mine], now)
                    self._collect(tag, output, now)
            else:
                self._blame(sensors[mine], "reports a tag that the server's tags do not list", now)
        if not self._probes.probes:
            self._ask(now)
        return output

    def _check_clocks(self, sensors: Array, stamps: Array, now: float) -> Array:
        leads, stepped_back = self._timeline.compare(sensors, stamps, now)
        if stepped_back:
            self.stepped_back = now
            self.reset()
            for tag in self.tags.values():
                tag.published = -math.inf
        timely = abs(leads) <= self._protocol.clock_tolerance
        for row in np.flatnonzero(~timely):
            gap = f"{abs(leads[row]):.3g} s {'ahead of' if leads[row] > 0 else 'behind'}"
            fault = f"its stamps are {gap} the others': synchronise the clocks"
            self._blame(sensors[row : row + 1], fault, now)
        return timely

    def _update(self, tag: Tag, sensors: Array, seen: Array, table: Array, now: float) -> None:
        estimator = tag.estimator
        tag.heard = now
        usable = (table[:, 2] != NO_ESTIMATE) & (seen >= tag.beacon_rounds[0])
        if estimator.motion is None or not usable.any():
            estimator.notice(sensors, table[:, 1])
        else:
            sensors, table = sensors[usable], table[usable]
            estimator.absorb(Reports(sensors, table[:, 1], table[:, 3:], table[:, 2] == ON_SPHERE))
            tag.beacon_rounds.append(self.round + 1)
        estimator.review()
        if not estimator.reason:
            self.roster.grade(sensors, estimator.inliers[sensors])

    def _close_probes(self, output: Output, now: float) -> Output:
        for number, answers in self._probes.close().items():
            tag = self.tags[number]
            if tag.estimator.probe is not self._probes.probes[number]:
                continue  # reset since it was asked
            if answers and len(answers.sensors) >= self._needed:
                tag.retries = 0
                tag.estimator.advance(answers)
                self._collect(tag, output, now)
            elif (retries := tag.retries + 1) <= _RETRIES:
                tag.retries = retries
            else:
                tag.retries = 0
                tag.estimator.abandon_search()
        self._ask(now)
        return output

    def _ask(self, now: float) -> None:
        probes, sensors = {}, set()
        for number, tag in self.tags.items():
            if tag.estimator.probe:
                probes[number] = tag.estimator.probe
                sensors.update(tag.estimator.searchers.tolist())
        if probes or self._probes.probes:
            self._probes.open(probes, sensors, now)

    def _collect(self, tag: Tag, output: Output, now: float) -> None:
        if tag.locks != tag.estimator.locks:
            # Estimates made for the old track say nothing about the new one.
            tag.locks = tag.estimator.locks
            tag.beacon_rounds.clear()
            tag.beacon_rounds.append(self.round + 1)
        if tag.estimator.reason:
            return
        fix = tag.estimator.fix()
        if fix.time > tag.published + 1e-6:
            tag.fix, tag.published, tag.fixed = fix, fix.time, now
            tag.fixes += 1
            output.fixes.append((tag.name, fix))

    def _speak(self, output: Output, now: float) -> Output:
        self.round += 1
        self._spoke = now
        beacons, verdicts = [], {}
        for number, tag in self.tags.items():
            if beacon := tag.estimator.beacon:
                moving = *beacon.position.tolist(), *beacon.velocity.tolist()
                beacons.append((number, beacon.stamp, *moving, beacon.reach))
            if tag.fix:
                fresh = tag.estimator.fresh[: _MOST_VERDICTS // len(self.tags)]
                keys = self.roster.keys[fresh]
                verdicts[number] = np.where(tag.estimator.inliers[fresh], keys, -keys)
        table = np.array(beacons).reshape(-1, BEACON_COLUMNS)
        output.broadcast = GlobalMessage(
            self._session, self.round, self._probes.step, table, self._probes.probes, verdicts
        )
        return output

    def _blame(self, sensors: Array, fault: str, now: float) -> None:
        for sensor in sensors:
            self.roster.blame(self.roster.by_slot[sensor].name, fault, now)
