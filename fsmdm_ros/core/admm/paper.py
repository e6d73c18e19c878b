"""The `paper` profile: Algorithm 1 from a cold start, with nothing added."""

import math
from collections.abc import Iterator

import numpy as np

from fsmdm_ros.core.admm.iteration import LocalState, aggregate, local_update, propose
from fsmdm_ros.core.admm.schedule import PAPER_SCHEDULE, Schedule
from fsmdm_ros.core.estimator import Estimator, Rounds
from fsmdm_ros.core.exchange import Probe, bounded_aggregate, pulls
from fsmdm_ros.core.geometry import (
    COLLINEAR,
    TOO_FEW,
    Layout,
    anchors_needed,
    free_axes,
    invert_free,
)
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.core.verdict import SEARCHING, UNANSWERED, UNSUPPORTED, Verdict

PAPER_ROUNDS = 1000
_PULL_LIMIT = 100.0  # m; no honest sensor pulls this far, so only a faulty one meets it


def solve_paper(
    anchors: Array,
    ranges: Array,
    *,
    rounds: int = PAPER_ROUNDS,
    local_updates: int = 1,
    schedule: Schedule = PAPER_SCHEDULE,
    height: float | None = None,
) -> Iterator[Array]:
    """Yield w `(..., n)` after each synchronous round, for anchors `(..., L, n)` and ranges
    `(..., L)`. A NaN range is a sensor that takes no part. w starts at the anchors' centroid."""
    present = np.isfinite(ranges) + 1e-300  # never all zero, so that the mean exists
    ranges = np.nan_to_num(ranges)
    consensus = aggregate(anchors, present)
    if height is not None:
        consensus[..., 2] = height
    state = LocalState.start(consensus[..., None, :], anchors)
    for _ in range(rounds):
        for _ in range(local_updates):
            state = local_update(state, consensus[..., None, :], anchors, ranges, schedule)
        proposals, penalty = propose(state, schedule)
        consensus = aggregate(proposals, penalty * present)
        if height is not None:
            consensus[..., 2] = height
        yield consensus


class PaperEstimator(Estimator):
    """Every fix is a search."""

    def reset(self, hint: "Array | None" = None) -> None:
        super().reset(hint)
        self._verdict = Verdict.none(math.nan, TOO_FEW)

    def review(self, may_search: bool = True) -> None:
        self.fresh = self.cadence.current()
        if len(self.fresh) < self.needed:
            self.reason = TOO_FEW
            return
        self.reason = self._verdict.reason or SEARCHING
        if self.probe or not may_search:
            return
        self.layout = layout = Layout.of(self._anchors[self.fresh], self._settings.height)
        if layout.collinear:
            self._conclude(Verdict.none(self.stamp, COLLINEAR))
        else:
            subject = self._searches + 1, self.stamp, self._anchors
            self._begin(paper_search(*subject, layout, self._settings))

    def _conclude(self, outcome: Verdict | None) -> None:
        self._verdict = verdict = outcome or Verdict.none(self.stamp, UNANSWERED)
        self.reason = verdict.reason
        self.inliers[:] = False
        self.inliers[verdict.sensors] = verdict.inliers

    def _estimate(self) -> tuple[float, Array, Array]:
        return self._verdict.stamp, self._verdict.position, self._verdict.covariance


def paper_search(
    number: int, stamp: float, anchors: Array, layout: Layout, settings: EstimatorSettings
) -> Rounds[Verdict]:
    """The same rounds as probes, in which sensors may answer late or not at all."""
    consensus = layout.centre[None]
    for _ in range(settings.rounds or PAPER_ROUNDS):
        answers = yield Probe(
            number, 0, stamp, consensus, PAPER_SCHEDULE, local_updates=settings.local_updates
        )
        consensus = bounded_aggregate(consensus, answers, _PULL_LIMIT)
        if settings.height is not None:
            consensus[:, 2] = settings.height
    answers = yield Probe(number, 1, stamp, consensus)
    residuals, directions = pulls(consensus, anchors[answers.sensors], answers.proposals[0])
    covariance, inliers, reason = describe(residuals, directions, settings)
    stamp = float(answers.stamps.max())
    return Verdict(stamp, consensus[0], covariance, answers.sensors, inliers, reason)


def describe(
    residuals: Array, directions: Array, settings: EstimatorSettings
) -> tuple[Array, Array, str]:
    """The covariance, inliers and verdict that the paper does not define, by a 3-sigma gate."""
    inliers = abs(residuals) <= 3 * settings.range_noise
    free = free_axes(settings.height)
    rows = directions[inliers] * free / settings.range_noise
    covariance = invert_free(rows.T @ rows, free, 1e-6)
    supported = inliers.sum() >= anchors_needed(settings.height)
    return covariance, inliers, "" if supported else UNSUPPORTED
