"""The server's part in a warm round: what it asks at a given scale of residuals, and Eq.8."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fsmdm_ros.core.admm.additions import Additions
from fsmdm_ros.core.admm.iteration import aggregate
from fsmdm_ros.core.admm.schedule import scaled_schedule
from fsmdm_ros.core.estimator import Rounds
from fsmdm_ros.core.exchange import Answers, Probe, WarmStart
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.core.vectors import dot

_STEP = 3.0  # times the scale: 1 / (c + d), and the residual at which a sensor's weight halves
_HARDEST_PULL = 0.8  # of that step; an honest sensor's first iteration stays within 0.58


@dataclass
class Rules:
    settings: EstimatorSettings
    additions: Additions

    def warm_start(self, scale: float) -> WarmStart:
        step = _STEP * scale
        return WarmStart(step, self.additions.weighting / step, self.settings.local_updates)

    def consensus(self, start: Array, proposals: Array, penalties: Array, scale: float) -> Array:
        """Eq.8 over `(..., n, 3)` proposals that were made from `start` `(..., 3)`."""
        offsets = proposals - start[..., None, :]
        if self.additions.pull_cap:
            # Shortened to the cap, a faulty few would still outpull the rest along a weak axis.
            offsets *= (dot(offsets, offsets) <= (self._reach * scale) ** 2)[..., None]
            penalties = np.minimum(penalties, sorted(penalties.tolist())[len(penalties) // 2])
        return self.pin(start + aggregate(offsets, penalties))

    def pin(self, points: Array) -> Array:
        """Minimising over x and y alone, at a known height, gives Eq.8's x and y."""
        if self.settings.height is not None:
            points[..., 2] = self.settings.height
        return points

    @cached_property
    def _reach(self) -> float:
        """The hardest pull that counts, over the scale. Further iterations pull harder."""
        plain = self.settings.local_updates == 1 and self.additions.restarts
        return _STEP * (_HARDEST_PULL if plain and self.additions.weighting else 2.5)


class Descent:
    """Rounds on ranges that are held still, for one consensus or for many candidates at once.

    `subject` is what every probe has in common. Only the answers of `sensors` count. Between
    two rounds, w is extrapolated by `momentum` times its last `step`.
    """

    def __init__(self, rules: Rules, subject: Probe, sensors: Array, momentum: float) -> None:
        self._rules, self._subject, self._sensors = rules, subject, sensors
        self._momentum = momentum
        self._stages = itertools.count()
        self.begin(subject.candidates)

    def begin(self, points: Array, last_step: "Array | float" = 0.0) -> None:
        self.points, self.step = points, last_step + np.zeros_like(points)
        self._stage = next(self._stages)

    def round(self, scale: float) -> Rounds[Answers]:
        """Move `points` to Eq.8 of the answers, and return those."""
        start, rules = self.points, self._rules
        if rules.additions.restarts:
            start, self._stage = start + self._momentum * self.step, next(self._stages)
        step, narrowness, updates = rules.warm_start(scale)
        probe = replace(
            self._subject,
            stage=self._stage,
            candidates=start,
            schedule=scaled_schedule(step),
            width=1 / narrowness if narrowness else math.inf,
            warm=True,
            local_updates=updates,
        )
        answers = self._chosen((yield probe))
        points = rules.consensus(start, answers.proposals, answers.penalties, scale)
        moved = points - self.points
        # A candidate that the sensors pull back has overshot, and loses its momentum.
        self.points, self.step = points, moved * (dot(moved, points - start) > 0)[:, None]
        return answers

    def survey(self) -> Rounds[Answers]:
        """Ask for the nearest points on the spheres, which show how well `points` fit."""
        probe = replace(self._subject, stage=next(self._stages), candidates=self.points)
        return self._chosen((yield probe))

    def _chosen(self, answers: Answers) -> Answers:
        chosen = (answers.sensors[:, None] == self._sensors).any(axis=1)
        if chosen.all() or not chosen.any():
            return answers
        sensors, stamps, proposals, penalties = answers
        return Answers(sensors[chosen], stamps[chosen], proposals[:, chosen], penalties[chosen])
