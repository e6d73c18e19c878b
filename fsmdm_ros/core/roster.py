"""The sensors that a server has heard from, and how each of them behaves."""

import math
from dataclasses import dataclass, field

import numpy as np

from fsmdm_ros.core.exchange import RANGE_LIFETIME
from fsmdm_ros.core.incumbent import Incumbent
from fsmdm_ros.core.limits import MAX_ANCHORS
from fsmdm_ros.core.messages import LocalMessage, key
from fsmdm_ros.core.records import Array

_FAULT_MEMORY = 3.0  # s for which a fault is reported
_EVICTABLE = 60.0  # s of silence after which a full roster reuses a slot
_HABIT = 1 / 30  # weight of one range in a sensor's share of outliers
_ALWAYS = 0.8  # share of outliers that is past bad luck

TWINS = "two sensors use this id: stop one, or rename it"
SILENT = "silent"
ALWAYS_OFF = "this anchor is always off: moved, or its id swapped?"


@dataclass(eq=False)
class Member:
    name: str
    slot: int
    identity: Incumbent = field(default_factory=Incumbent)
    anchor: tuple[float, ...] = ()
    dropped: tuple[float, ...] = ()
    heard: float = -math.inf
    fault: str = ""
    faulted: float = -math.inf


class Roster:
    def __init__(self) -> None:
        self.members: dict[str, Member] = {}
        self.by_slot: list[Member] = []
        self.positions = np.zeros((MAX_ANCHORS, 3))
        self.keys = np.zeros(MAX_ANCHORS)
        self.outlier_shares = np.zeros(MAX_ANCHORS)
        self.refused = -math.inf  # when a sensor last found the roster full

    def admit(self, message: LocalMessage, now: float) -> Member | None:
        member = self.members.get(message.sender) or self._enrol(message.sender, now)
        if member is None or not member.identity.admits(message.incarnation, now):
            return None
        if member.anchor != message.anchor:
            member.anchor = self.positions[member.slot] = message.anchor
            self.outlier_shares[member.slot] = 0.0
        member.heard, member.dropped = now, message.dropped
        return member

    def blame(self, name: str, fault: str, now: float) -> None:
        if member := self.members.get(name) or self._enrol(name, now):
            member.fault, member.faulted = fault, now

    def grade(self, sensors: Array, inliers: Array) -> None:
        self.outlier_shares[sensors] += _HABIT * (~inliers - self.outlier_shares[sensors])

    def trouble(self, member: Member, now: float) -> str:
        """What is wrong with a sensor, or nothing."""
        if member.identity.contested(now):
            return TWINS
        if now - member.faulted < _FAULT_MEMORY:
            return member.fault
        if now - member.heard > RANGE_LIFETIME:
            return SILENT
        return ALWAYS_OFF if self.outlier_shares[member.slot] > _ALWAYS else ""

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
        self.members[name] = member
        self.keys[member.slot] = key(name)
        return member
