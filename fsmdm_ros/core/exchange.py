"""What the server asks about one tag, and what sensors answer. Answers are points, not ranges."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.admm.iteration import aggregate
from fsmdm_ros.core.admm.schedule import Schedule
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import dot, polar, shorten


class WarmStart(NamedTuple):
    """Asks for FSMDM's local updates on each new range, from the beacon's position at its stamp."""

    step: float  # m; 1 / (c + d), the furthest that a first iteration moves x
    narrowness: float  # 1/m; one over the residual at which a sensor halves its own weight
    local_updates: int


class Beacon(NamedTuple):
    """A standing request: where the tag is heading, for sensors to answer as ranges arrive."""

    stamp: float
    position: Array  # (3,)
    velocity: Array  # (3,)
    reach: float  # m; the furthest that a sensor may pull
    warm_start: WarmStart | None = None


class Reports(NamedTuple):
    """Answers to a beacon, one row a range."""

    sensors: Array  # (n,) indices
    stamps: Array  # (n,)
    estimates: Array  # (n, 3) local estimates
    reached: Array  # (n,) whether the estimate is on the sensor's sphere, or only towards it
    proposals: "Array | None" = None  # (n, 4) for a warm start: the penalty, then q - zeta / sigma
    beacon: Beacon | None = None  # for a warm start: the one that most of them answer


@dataclass(frozen=True, eq=False)
class Probe:
    """One round of a search. Sensors hold their range still for as long as the search lasts."""

    search: int
    stage: int  # sensors restart FSMDM when it changes
    stamp: float  # ranges much older than this stay out
    candidates: Array  # (K, 3), each a consensus w
    schedule: Schedule | None = None  # None asks for the nearest point on each sphere
    width: float = np.inf  # m; the residual at which a sensor halves its own weight
    warm: bool = False
    local_updates: int = 1
    velocity: "Array | None" = None  # (3,) at which a candidate moves from `stamp` to each range's


class Answers(NamedTuple):
    """Answers to a probe."""

    sensors: Array  # (n,) indices
    stamps: Array  # (n,)
    proposals: Array  # (K, n, 3)
    penalties: Array  # (n,)


def pulls(points: Array, anchors: Array, estimates: Array) -> tuple[Array, Array]:
    """How far out each sensor wants each point moved, and the direction of "out".

    `estimates` lie on the sensors' spheres. They may have been made for a nearby point, hence
    the curvature term. `points` is `(..., 1, 3)` or `(..., n, 3)`.
    """
    distance, direction = polar(points - anchors)
    step = estimates - points
    along = dot(step, direction)
    across_squared = dot(step, step) - along * along
    return along + across_squared / (
        2 * np.maximum(distance + along, 0.1 * distance) + 1e-9
    ), direction


def bounded_aggregate(points: Array, answers: Answers, limit: float) -> Array:
    """Eq.8 for each candidate, with a cap on any one sensor's pull and on its weight."""
    typical = np.sort(answers.penalties)[len(answers.penalties) // 2]
    penalties = np.minimum(answers.penalties, 2 * typical)
    return points + aggregate(shorten(answers.proposals - points[:, None], limit), penalties)
