"""The sensors that a server has heard from, and how each of them behaves."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from fsmdm_ros.core.cadence import lifetime
from fsmdm_ros.core.limits import MAX_ANCHORS
from fsmdm_ros.core.protocol.incumbent import Incumbent
from fsmdm_ros.core.protocol.messages import LocalMessage, key
from fsmdm_ros.core.records import Array
from fsmdm_ros.native import kernels

_EVICTABLE = 60.0  # s of silence after which a full roster reuses a slot
_SETTLED = 0.7  # s with no newcomer; Fast DDS finds some hosts half a second after the others
_LONGEST_START = 1.3  # s
_QUORUM = 2 / 3  # of the expected anchors, so that a faulty third cannot be the majority
LONGEST_WAIT = 10.0  # s for those, from the first sensor on; they may be switched off

MISFIT = "sends answers that do not fit the question"
WANDERS = "changes its anchor's position without restarting"


@dataclass(eq=False)
class Member:
    name: str
    slot: int  # its row in the roster's and the estimators' arrays
    identity: Incumbent = field(default_factory=Incumbent)
    incarnation: int = -1
    sequence: int = 0  # of its newest report
    anchor: tuple[float, ...] = ()
    dropped: tuple[float, ...] = ()  # its totals, by `DROP_REASONS`
    contested: bool = False  # whether it hears two servers
    fault: str = ""
    # When each of these last happened.
    faulted: float = -math.inf
    heard: float = -math.inf
    reported: float = -math.inf
    complained: float = -math.inf  # it dropped a range
    resumed: float = -math.inf  # it reported after a silence


class Roster:
    """`expected` are the ids of the site's anchors, if the server was given them."""

    def __init__(self, expected: Collection[str] = ()) -> None:
        self.members: dict[str, Member] = {}
        self.by_slot: list[Member] = []
        self.positions = np.zeros((MAX_ANCHORS, 3))
        self.keys = np.zeros(MAX_ANCHORS)
        self.outlier_shares = np.zeros(MAX_ANCHORS)
        self.used = np.full(MAX_ANCHORS, -np.inf)  # when each one's report last did its job
        self.lifetime = lifetime(math.inf)  # s of steady time without a range that mean silence
        self.refused = -math.inf  # when a sensor last found the roster full
        self._expected = frozenset(expected)
        self.lacking = math.ceil(_QUORUM * len(self._expected))  # of those, before it may start
        self._founded = self._quorate = math.inf  # when the first enrolled, and when enough had
        self._formed = -math.inf

    def forming(self, now: float) -> bool:
        """Whether sensors are still being discovered. The first few could all be faulty."""
        return now < self._formed

    def admit(self, message: LocalMessage, now: float) -> Member | None:
        """The sender, unless another sensor holds its id or it contradicts itself."""
        member = self.members.get(message.sender) or self._enrol(message.sender, now)
        if member is None or not member.identity.admits(message.incarnation, now, self.lifetime):
            return None
        if member.incarnation != message.incarnation:
            member.incarnation, member.sequence = message.incarnation, 0
            member.dropped = (0.0,) * len(message.dropped)
            if member.anchor != message.anchor:
                member.anchor = self.positions[member.slot] = message.anchor
                self.outlier_shares[member.slot] = 0.0
        elif member.anchor != message.anchor:
            member.fault, member.faulted = WANDERS, now
            return None
        if member.dropped != message.dropped:
            member.dropped, member.complained = message.dropped, now
        member.heard, member.contested = now, message.contested
        return member

    def blame(self, name: str, fault: str, now: float) -> None:
        if member := self.members.get(name) or self._enrol(name, now):
            member.fault, member.faulted = fault, now

    def blame_rows(self, sensors: Iterable[int], fault: str, now: float) -> None:
        for sensor in sensors:
            self.blame(self.by_slot[sensor].name, fault, now)

    def grade(self, sensors: Array, inliers: Array) -> None:
        """`inliers` has a flag for every slot."""
        kernels.grade(self, sensors, inliers)

    def verdicts(self, sensors: Array, inliers: Array) -> tuple[float, ...]:
        """The keys of these sensors, negative for the outliers."""
        return kernels.verdicts(self, sensors, inliers)

    def _enrol(self, name: str, now: float) -> Member | None:
        member = Member(name, len(self.by_slot))
        if member.slot < MAX_ANCHORS:
            self.by_slot.append(member)
        else:
            oldest = min(self.by_slot, key=lambda other: other.heard)
            if now - oldest.heard < _EVICTABLE:
                self.refused = now
                return None
            member.slot = self.members.pop(oldest.name).slot
            self.by_slot[member.slot] = member
        if not self.members or self.forming(now):
            self._await_more(name, now)
        self.members[name] = member
        self.keys[member.slot] = key(name)
        return member

    def _await_more(self, newcomer: str, now: float) -> None:
        self._founded = min(self._founded, now)
        self.lacking -= self.lacking > 0 and newcomer in self._expected
        self._formed = self._founded + LONGEST_WAIT
        if not self.lacking:
            self._quorate = min(self._quorate, now)
            self._formed = min(self._formed, now + _SETTLED, self._quorate + _LONGEST_START)
