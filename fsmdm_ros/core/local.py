"""The sensors' half of the estimator. The server's half never sees a range."""

import math

import numpy as np

from fsmdm_ros.core.admm.iteration import LocalState, local_update, propose
from fsmdm_ros.core.admm.proximal import prox_range_error
from fsmdm_ros.core.admm.warm import loss_weight, warm_proposals
from fsmdm_ros.core.cadence import SLACK, lifetime
from fsmdm_ros.core.exchange import Answers, Beacon, Probe, Reports
from fsmdm_ros.core.limits import MAX_RANGE
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import norm
from fsmdm_ros.native import kernels


def follow(beacon: Beacon, anchors: Array, stamps: Array, ranges: Array) -> tuple[Array, Array]:
    """Return local estimates at the ranges' own stamps, and which of them reached their sphere."""
    return kernels.follow(beacon, anchors, stamps, ranges)


class LocalSolver:
    """One tag's ranges at a group of sensors: one sensor in a node, or all of them offline."""

    def __init__(self, anchors: Array) -> None:
        self._anchors = anchors
        self._ranges = np.zeros(len(anchors))
        self._stamps = np.full(len(anchors), -np.inf)
        self._search = self._stage = -1
        self._held = np.zeros(0, int), np.zeros(0), np.zeros(0)
        self._state: LocalState | None = None

    def measure(
        self, sensors: "Array | int", stamps: "Array | float", ranges: "Array | float"
    ) -> None:
        self._stamps[sensors] = stamps
        self._ranges[sensors] = ranges

    def report(self, beacon: Beacon, sensors: Array, stamps: Array, ranges: Array) -> Reports:
        anchors, proposals = self._anchors[sensors], None
        if beacon.warm_start:
            starts = beacon.position + (stamps - beacon.stamp)[:, None] * beacon.velocity
            proposals = warm_proposals(starts, anchors, ranges, *beacon.warm_start)
        return Reports(sensors, stamps, *follow(beacon, anchors, stamps, ranges), proposals, beacon)

    def forget_search(self) -> None:
        self._search = -1

    def answer(self, probe: Probe, repeated: bool = False, period: float = math.inf) -> Answers:
        """A `repeated` probe gets the same answer again, without a further iteration.

        A sensor does not know the site's `period`, so it offers any range that might be current.
        """
        if probe.search != self._search:
            fresh = np.flatnonzero(
                (self._stamps > probe.stamp - lifetime(period))
                & (self._stamps <= probe.stamp + SLACK)
            )
            self._held = fresh, self._stamps[fresh], self._ranges[fresh]
        if (probe.search, probe.stage) != (self._search, self._stage):
            self._search, self._stage, self._state = probe.search, probe.stage, None

        sensors, stamps, ranges = self._held
        anchors, consensus = self._anchors[sensors], probe.candidates[:, None]
        if probe.velocity is not None:  # carrying the sphere along is moving the tag back
            anchors = anchors + (probe.stamp - stamps)[:, None] * probe.velocity
        if probe.schedule is None:
            nearest = prox_range_error(consensus, anchors, ranges, MAX_RANGE)
            return Answers(sensors, stamps, nearest, np.ones(len(sensors)))

        weight = loss_weight(ranges - norm(consensus - anchors), 1 / probe.width)
        state = self._state
        if state is None or len(state.estimate) != len(consensus):
            state = LocalState.start(consensus, anchors, weight if probe.warm else 0.0)
            repeated = False
        for _ in range(0 if repeated else probe.local_updates):
            state = local_update(state, consensus, anchors, ranges, probe.schedule, weight)
        self._state = state
        proposals, penalty = propose(state, probe.schedule)
        return Answers(sensors, stamps, proposals, np.full(len(sensors), penalty))
