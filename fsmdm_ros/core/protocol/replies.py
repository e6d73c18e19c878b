"""What `core.local` computes, for the one range of one sensor, where floats beat NumPy tenfold."""

import math
from collections.abc import Sequence

import numpy as np

from fsmdm_ros.core.admm.warm import first_proposal, warm_proposals
from fsmdm_ros.core.cadence import SLACK
from fsmdm_ros.core.exchange import Probe
from fsmdm_ros.core.protocol.messages import NO_ESTIMATE, ON_SPHERE, TOWARDS_SPHERE, Answer

Row = Sequence[float]
_NOTHING = (NO_ESTIMATE, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)


def local_estimate(
    beacon: Row | None, anchor: Row, stamp: float, distance: float
) -> tuple[Row, Row]:
    """A report's kind and point, and the penalty and proposal that a warm start asks for."""
    if beacon is None:
        return _NOTHING
    then, x, y, z, vx, vy, vz, reach, *warm_start = beacon
    x, y, z = x + (stamp - then) * vx, y + (stamp - then) * vy, z + (stamp - then) * vz
    dx, dy, dz = x - anchor[0], y - anchor[1], z - anchor[2]
    if not (apart := math.hypot(dx, dy, dz)):
        return _NOTHING
    residual = distance - apart
    reached = abs(residual) <= reach
    pull = (residual if reached else math.copysign(reach, residual)) / apart
    estimate = ON_SPHERE if reached else TOWARDS_SPHERE, x + pull * dx, y + pull * dy, z + pull * dz
    if not warm_start:
        return estimate, _NOTHING[1]
    step, narrowness, updates = warm_start
    if updates > 1:
        ranging = np.array([(x, y, z)]), np.array([anchor]), np.array([distance])
        return estimate, warm_proposals(*ranging, step, narrowness, int(updates))[0].tolist()
    penalty, pull = first_proposal(residual, step, narrowness)
    pull /= apart
    return estimate, (penalty, x + pull * dx, y + pull * dy, z + pull * dz)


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
