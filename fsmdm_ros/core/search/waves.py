"""Find a tag from no prior, as a generator that yields probes and is sent the answers.

A wave scatters candidates over the site. FSMDM draws each to a consensus of the sensors that
roughly agree with it, Gauss-Newton steps on a narrowing loss sharpen it, and the best few are
judged. A wave that leaves doubt is followed by another, from new starts.
"""

import itertools
from typing import Any

import numpy as np

from fsmdm_ros.core.admm.schedule import Schedule
from fsmdm_ros.core.estimator import Rounds
from fsmdm_ros.core.exchange import Probe, bounded_aggregate, pulls
from fsmdm_ros.core.geometry import free_axes
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.search.judge import Finding, Judge, Spheres
from fsmdm_ros.core.settings import EstimatorSettings, Mechanisms
from fsmdm_ros.core.vectors import norm, shorten

DEFAULT_ROUNDS = 40
CANDIDATES = 44  # as many as keep an answer within one Ethernet frame
_FINALISTS = 4
_WAVE = 13  # rounds: one to scatter, two to judge, and the rest to agree and to narrow
_AGREEING = 0.4  # FSMDM's share of that rest
_WIDTH = 0.15  # of the loss at first, over the site's radius
_OFFSET_DAMPING = 0.01  # holds an offset that the geometry hardly tells from a shift
_DECISIVE = 12.0  # log odds past which another wave is pointless
# Powers of the real root of x^4 = x + 1: their multiples fill a cube evenly, with no seed.
_STRIDE = 1.2207440846057595 ** -np.arange(1.0, 4.0)


class Search:
    def __init__(
        self,
        number: int,
        stamp: float,
        anchors: Array,
        judge: Judge,
        settings: EstimatorSettings,
        mechanisms: Mechanisms,
    ) -> None:
        self._number, self._stamp, self._anchors = number, stamp, anchors
        self._judge, self._layout = judge, judge.layout
        self._settings, self._mechanisms = settings, mechanisms
        self._stages = itertools.count()
        self._narrowest = 3 * settings.range_noise
        self._widest = max(_WIDTH * self._layout.radius, self._narrowest)

    def run(self) -> Rounds[Finding]:
        budget = self._settings.rounds or DEFAULT_ROUNDS
        moving = min(budget, _WAVE) - 3
        agreeing = round(moving * _AGREEING) if self._mechanisms.refinement else moving
        agreeing *= self._mechanisms.fsmdm_rounds
        points = np.zeros((0, 3))
        for wave in range(max(1, budget // _WAVE)):
            found = yield from self._scatter(wave)
            found = yield from self._agree(found, agreeing)
            found = yield from self._narrow(found, moving - agreeing)
            points = np.vstack([found, self._layout.mirror(found[:1]), points])
            for _ in range(2):
                answers = yield self._probe(next(self._stages), points)
                anchors = self._anchors[answers.sensors]
                spheres = Spheres.through(answers.proposals[0], anchors, *answers[:2])
                verdict, points = self._judge.weigh(points, spheres)
                points = _distinct(points, self._narrowest)
            if verdict.lead > _DECISIVE and verdict.inliers.mean() > 0.5:
                break
        return verdict

    def _scatter(self, wave: int) -> Rounds[Array]:
        """Spread starts over the site, and put a third on the spheres, for a tag outside it."""
        layout, prior = self._layout, self._judge.prior
        count = CANDIDATES if self._mechanisms.many_candidates else 1
        # From 1: the centre itself is a saddle point where the anchors are coplanar.
        cube = (0.5 + (1 + wave * count + np.arange(count))[:, None] * _STRIDE) % 1 * 2 - 1
        half_sides = 2 * np.maximum(layout.spreads, 0.25 * layout.spreads[0])
        points = layout.centre + (cube * half_sides) @ layout.axes
        if prior.hint is not None:
            points[-1, : len(prior.hint)] = prior.hint
        answers = yield self._probe(next(self._stages), self._pin(points))
        moved = np.arange(1, count, 3)
        owners = (moved // 3 + wave * len(moved)) % len(answers.sensors)
        points = points.copy()
        points[moved] = answers.proposals[moved, owners]
        return self._pin(points)

    def _agree(self, points: Array, rounds: int) -> Rounds[Array]:
        """FSMDM scaled to the site, with each sensor weighting its loss by its own residual."""
        size = self._layout.radius
        options = {
            # The smoothings are the least that the convergence conditions allow, rounded up.
            "schedule": Schedule(0.7 / size, 0.7 / size, 2 * size, 13 * size),
            "width": self._widest if self._mechanisms.local_reweighting else np.inf,
            "warm": True,
            "local_updates": self._settings.local_updates,
        }
        stage = next(self._stages)
        for _ in range(rounds):
            answers = yield self._probe(stage, points, **options)
            points = self._pin(bounded_aggregate(points, answers, 2 * size))
        return points

    def _narrow(self, points: Array, rounds: int) -> Rounds[Array]:
        """Gauss-Newton on a Cauchy loss that narrows to the noise. Returns the best few.

        Some of the candidates also fit an offset common to all ranges.
        """
        stage, count = next(self._stages), len(points)
        unknowns = np.tile([*free_axes(self._settings.height), 0.0], (count, 1))
        uncalibrated = (np.arange(count) % 7 == 2) & self._mechanisms.calibration
        unknowns[uncalibrated, 3] = 1.0
        damping = np.diag([1e-6, 1e-6, 1e-6, _OFFSET_DAMPING])
        offsets, support = np.zeros((count, 1)), np.zeros(count)
        for width in np.geomspace(self._widest, self._narrowest, rounds):
            answers = yield self._probe(stage, points)
            anchors = self._anchors[answers.sensors]
            residuals, directions = pulls(points[:, None], anchors, answers.proposals)
            residuals -= offsets + self._judge.errors(
                answers.sensors, norm(points[:, None] - anchors)
            )
            jacobian = np.dstack([directions, np.ones_like(residuals)]) * unknowns[:, None]
            weights = 1 / (1 + (residuals / width) ** 2)
            weighted = (jacobian * weights[..., None]).swapaxes(1, 2)
            normal = weighted @ jacobian + weights.sum(axis=1)[:, None, None] * damping
            slopes = weighted @ residuals[..., None]
            slopes[:, 3] -= weights.sum(axis=1)[:, None] * _OFFSET_DAMPING * offsets
            steps = np.linalg.solve(normal, slopes)
            # A tangent plane stands in for its sphere only over a part of the radius.
            radii = self._layout.radius + norm(points - self._layout.centre)
            steps = shorten(steps[..., 0], 0.7 * radii)
            points, offsets = points + steps[:, :3], offsets + steps[:, 3:]
            sag = (norm(steps[:, :3]) ** 2 / (2 * radii))[:, None]
            misfits = abs(residuals - (jacobian @ steps[..., None])[..., 0]) + sag
            support = (1 / (1 + (misfits / self._narrowest) ** 2)).sum(axis=1)
        # An offset always fits a little better, so such candidates compete among themselves.
        order = np.argsort(-support - 0.1 * self._judge.prior.log_odds(points), kind="stable")
        plain = _distinct(points[order[~uncalibrated[order]]], 2 * self._narrowest)
        return np.vstack([plain, points[order[uncalibrated[order]][:1]]])

    def _probe(self, stage: int, points: Array, **options: Any) -> Probe:
        return Probe(self._number, stage, self._stamp, points, **options)

    def _pin(self, points: Array) -> Array:
        if self._settings.height is not None:
            points[:, 2] = self._settings.height
        return points


def _distinct(points: Array, gap: float) -> Array:
    """The first few points that are at least `gap` from every one kept before them."""
    kept: list[Array] = []
    while len(points) and len(kept) < _FINALISTS:
        kept.append(points[0])
        points = points[norm(points - points[0]) > gap]
    return np.array(kept)
