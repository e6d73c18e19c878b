"""The sensors that a server has heard from, and how each of them behaves."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from fsmdm_ros.core.cadence import lifetime
from fsmdm_ros.core.limits import MAX_ANCHORS
from fsmdm_ros.core.protocol.incumbent import Incumbent
from fsmdm_ros.core.protocol.messages import LocalMessage, key
from fsmdm_ros.core.records import Array

_EVICTABLE = 60.0  # s of silence after which a full roster reuses a slot
_SETTLED = 0.7  # s with no newcomer; Fast DDS finds some hosts half a second after the others
_LONGEST_START = 1.3  # s
_HABIT = 1 / 30  # weight of one range in a sensor's share of outliers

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
    def __init__(self) -> None:
        self.members: dict[str, Member] = {}
        self.by_slot: list[Member] = []
        self.positions = np.zeros((MAX_ANCHORS, 3))
        self.keys = np.zeros(MAX_ANCHORS)
        self.outlier_shares = np.zeros(MAX_ANCHORS)
        self.used = np.full(MAX_ANCHORS, -np.inf)  # when each one's report last did its job
        self.lifetime = lifetime(math.inf)  # s of steady time without a range that mean silence
        self.refused = -math.inf  # when a sensor last found the roster full
        self._founded, self._joined = math.inf, -math.inf  # when the first and the last enrolled

    def forming(self, now: float) -> bool:
        """Whether sensors are still being discovered. The first few could all be faulty."""
        return now - self._joined < _SETTLED and now - self._founded < _LONGEST_START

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
        shares = self.outlier_shares[sensors]
        self.outlier_shares[sensors] = shares + _HABIT * (~inliers - shares)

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
        if self._founded == math.inf or self.forming(now):
            self._founded, self._joined = min(self._founded, now), now
        self.members[name] = member
        self.keys[member.slot] = key(name)
        return member
