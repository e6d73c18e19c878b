"""What `core.local` computes, for the one range of one sensor, in floats and not in arrays."""

from collections.abc import Sequence

import numpy as np

from fsmdm_ros.core.admm.warm import first_proposal, warm_proposals
from fsmdm_ros.core.cadence import SLACK
from fsmdm_ros.core.exchange import Probe
from fsmdm_ros.core.protocol.messages import (
    NO_ESTIMATE,
    ON_SPHERE,
    TOWARDS_SPHERE,
    Answer,
    has_warm_start,
)
from fsmdm_ros.native import kernels

Row = Sequence[float]
_NOTHING = (NO_ESTIMATE, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)


def local_estimate(
    beacon: Row | None, anchor: Row, stamp: float, distance: float
) -> tuple[Row, Row]:
    """A report's kind and point, and the penalty and proposal that a warm start asks for."""
    if beacon is None:
        return _NOTHING
    start, point, apart, residual, reached = kernels.follow_one(beacon, anchor, stamp, distance)
    if not apart:
        return _NOTHING
    estimate = ON_SPHERE if reached else TOWARDS_SPHERE, *point
    if not has_warm_start(beacon):
        return estimate, _NOTHING[1]
    step, narrowness, updates = beacon[-3:]
    if updates > 1:
        ranging = np.array([start]), np.array([anchor]), np.array([distance])
        return estimate, warm_proposals(*ranging, step, narrowness, int(updates))[0].tolist()
    penalty, pull = first_proposal(residual, step, narrowness)
    (x, y, z), (ax, ay, az), pull = start, anchor, pull / apart
    return estimate, (penalty, x + pull * (x - ax), y + pull * (y - ay), z + pull * (z - az))


def warm_answer(probe: Probe, anchor: Row, stamp: float, distance: float) -> Answer | None:
    """The answer to a further round of a tracked fix, or None if it takes the general solver."""
    schedule, age = probe.schedule, probe.stamp - stamp
    simple = probe.warm and probe.local_updates == len(probe.candidates) == 1 and abs(age) < SLACK
    if probe.velocity is None or schedule is None or not simple:
        return None
    step = 1 / (schedule.split_penalty + schedule.consensus_penalty)
    moving = *probe.candidates[0].tolist(), *probe.velocity.tolist()
    beacon = probe.stamp, *moving, 0.0, step, 1 / probe.width, 1
    penalty, *proposal = local_estimate(beacon, anchor, stamp, distance)[1]
    carried = [each + age * speed for each, speed in zip(proposal, moving[3:], strict=True)]
    return Answer(stamp, penalty, np.array([carried])) if penalty else None
