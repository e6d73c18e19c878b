"""Find a tag from no prior, as a generator that yields probes and is sent the answers.

A wave scatters candidates over the site. FSMDM draws each to a consensus of the sensors that
roughly agree with it, Gauss-Newton steps with a narrowing loss sharpen it, and the best few are
judged. A wave that leaves doubt is followed by another from new starts.
"""

import itertools
from collections.abc import Generator
from typing import TypeAlias

import numpy as np

from fsmdm_ros.core.exchange import Answers, Probe, pulls
from fsmdm_ros.core.fsmdm import aggregate
from fsmdm_ros.core.geometry import COLLINEAR, TOO_FEW, Layout, anchors_needed, free_axes
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.schedule import Schedule
from fsmdm_ros.core.settings import EstimatorSettings, Mechanisms
from fsmdm_ros.core.vectors import norm, shorten
from fsmdm_ros.core.verdict import Verdict, judge

Conversation: TypeAlias = Generator[Probe, Answers, Verdict]

DEFAULT_ROUNDS = 40
CANDIDATES = 48  # as many as keep an answer within one Ethernet frame
_FINALISTS = 4
_FSMDM_ROUNDS = 4
_NARROWING_ROUNDS = 6
_WAVE_ROUNDS = _FSMDM_ROUNDS + _NARROWING_ROUNDS + 3
_WIDTH = 0.15  # of the loss at first, over the site's radius
_DECISIVE = 12.0  # log odds past which another wave is pointless
# Powers of the real root of x^4 = x + 1: their multiples fill a cube evenly, with no seed.
_STRIDE = 1.2207440846057595 ** -np.arange(1.0, 4.0)


class Search:
    def __init__(
        self, number: int, stamp: float, anchors: Array, settings: EstimatorSettings, mechanisms: Mechanisms
    ) -> None:
        self._number, self._stamp, self._anchors = number, stamp, anchors
        self._settings, self._mechanisms = settings, mechanisms
        self._stages = itertools.count()
        self._free = free_axes(settings.height)

    def run(self, layout: Layout, hints: Array) -> Conversation:
        """`hints` is `(H, 3)`: places worth a look, which compete with the rest on equal terms."""
        if layout.collinear:
            return Verdict.none(self._stamp, COLLINEAR)
        budget = self._settings.rounds or DEFAULT_ROUNDS
        verdict = Verdict.none(self._stamp, TOO_FEW)
        finalists = hints
        for wave in range(max(1, budget // _WAVE_ROUNDS)):
            spare = min(budget, _WAVE_ROUNDS) - 3
            consensus_rounds = round(spare * _FSMDM_ROUNDS / (_WAVE_ROUNDS - 3))
            if not self._mechanisms.fsmdm_rounds:
                consensus_rounds = 0
            elif not self._mechanisms.refinement:
                consensus_rounds = spare
            points = yield from self._scatter(layout, wave)
            points = yield from self._agree(layout, points, consensus_rounds)
            points, scores = yield from self._narrow(layout, points, spare - consensus_rounds)

            points = _distinct(points[np.argsort(-scores)], 5 * self._settings.range_noise)
            points = np.vstack([points, layout.mirror(points[:1]), finalists])
            for _ in range(2):
                answers = yield self._probe(next(self._stages), points)
                anchors = self._anchors[answers.sensors]
                verdict, points = judge(points, answers, anchors, layout, self._settings, self._mechanisms)
                points = _distinct(points, 2 * self._settings.range_noise, len(points))
            finalists = points[:_FINALISTS]
            if verdict.lead > _DECISIVE and verdict.inliers.mean() > 0.5:
                break
        return verdict

    def _probe(self, stage: int, points: Array, **options: object) -> Probe:
        return Probe(self._number, stage, self._stamp, points, **options)

    def _pin(self, points: Array) -> Array:
        if self._settings.height is not None:
            points[:, 2] = self._settings.height
        return points

    def _scatter(self, layout: Layout, wave: int) -> Generator[Probe, Answers, Array]:
        """Spread starts over the site, and put some on the spheres, for a tag far outside it."""
        count = CANDIDATES if self._mechanisms.many_candidates else 1
        cube = (0.5 + np.arange(wave * count, (wave + 1) * count)[:, None] * _STRIDE) % 1 * 2 - 1
        half_sides = 2 * np.maximum(layout.spreads, 0.25 * layout.spreads[0])
        points = self._pin(layout.centre + (cube * half_sides) @ layout.axes)
        answers = yield self._probe(next(self._stages), points)
        moved = np.arange(2, count, 3)
        points = points.copy()
        points[moved] = answers.proposals[moved, (moved // 3 + wave) % len(answers.sensors)]
        return self._pin(points)

    def _agree(self, layout: Layout, points: Array, rounds: int) -> Generator[Probe, Answers, Array]:
        """FSMDM, with each sensor weighting its own loss by its own residual."""
        stride = layout.radius
        schedule = Schedule(0.7 / stride, 0.7 / stride, 2 * stride, 13 * stride)
        width = self._widest(layout) if self._mechanisms.local_reweighting else np.inf
        updates = self._settings.local_updates
        stage = next(self._stages)
        for _ in range(rounds):
            answers = yield self._probe(stage, points, schedule=schedule, width=width, warm=True, local_updates=updates)
            points = self._pin(bounded_aggregate(points, answers, 2 * stride))
        return points

    def _narrow(self, layout: Layout, points: Array, rounds: int) -> Generator[Probe, Answers, tuple[Array, Array]]:
        """Gauss-Newton on a Cauchy loss that narrows to the noise. Also scores the points."""
        narrowest = 3 * self._settings.range_noise
        scores = np.zeros(len(points))
        stage = next(self._stages)
        for width in np.geomspace(self._widest(layout), narrowest, max(rounds, 0)):
            answers = yield self._probe(stage, points)
            residuals, directions = pulls(points[:, None], self._anchors[answers.sensors], answers.proposals)
            directions *= self._free
            weights = 1 / (1 + (residuals / width) ** 2)
            weighted = (directions * weights[..., None]).swapaxes(1, 2)
            damping = 1e-6 * weights.sum(axis=1)[:, None, None] * np.eye(3)
            step = np.linalg.solve(weighted @ directions + damping, weighted @ residuals[..., None])
            # A tangent plane stands in for a sphere only over a part of its radius.
            step = shorten(step[..., 0], 0.7 * (layout.radius + norm(points - layout.centre)))
            points = points + step
            residuals = residuals - (directions @ step[..., None])[..., 0]
            residuals = abs(residuals) + norm(step)[:, None] ** 2 / (2 * (layout.radius + norm(points - layout.centre)))[:, None]
            scores = (1 / (1 + (residuals / narrowest) ** 2)).sum(axis=1)
        return points, scores

    def _widest(self, layout: Layout) -> float:
        return max(_WIDTH * layout.radius, 3 * self._settings.range_noise)


def bounded_aggregate(points: Array, answers: Answers, limit: float) -> Array:
    """Eq.8 for each candidate, with a cap on any one sensor's pull and on its weight."""
    penalties = np.minimum(answers.penalties, 2 * np.median(answers.penalties))
    return points + aggregate(shorten(answers.proposals - points[:, None], limit), penalties)


def _distinct(points: Array, gap: float, most: int = _FINALISTS) -> Array:
    """The first few points that are at least `gap` from every one kept before them."""
    kept = []
    while len(points) and len(kept) < most:
        kept.append(points[0])
        points = points[norm(points - points[0]) > gap]
    return np.array(kept)
