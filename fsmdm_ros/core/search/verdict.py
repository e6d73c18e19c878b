"""Weigh rival positions against each other, and against every range being wrong."""

from dataclasses import dataclass

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.exchange import Answers, pulls
from fsmdm_ros.core.geometry import Layout, anchors_needed, free_axes
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.search.regimes import Planes, Regimes
from fsmdm_ros.core.settings import EstimatorSettings, Mechanisms
from fsmdm_ros.core.vectors import dot, norm
from fsmdm_ros.core.verdict import AMBIGUOUS, UNSUPPORTED

_SAME_PLACE = 16.0  # squared Mahalanobis distance
_SPEED = 0.5  # m/s that a tag is taken to move between ranges of different ages
# Natural logarithms of odds:
_LEAD = 2.5  # by which the winner has to beat every rival
_HOPELESS = 30.0  # behind the winner, past which a point is given up
_SIDE = 8.0  # for the stated side of a flat layout
_HINT = 6.0  # for the place that was hinted at
_NO_TAG = -7.5  # that not one range is real


@dataclass(frozen=True, eq=False)
class Verdict:
    """The outcome of a search."""

    stamp: float
    position: Array  # (3,)
    covariance: Array  # (3, 3)
    sensors: Array  # (n,) those that took part
    inliers: Array  # (n,)
    reason: str  # empty if the position can be trusted
    scale: float = 0.0  # m, of the noise
    shares: "Array | None" = None  # of the kinds of noise
    lead: float = 0.0  # log odds over the best other explanation

    @classmethod
    def none(cls, stamp: float, reason: str) -> "Verdict":
        nowhere = np.full((3, 3), np.nan)
        return cls(stamp, nowhere[0], nowhere, np.zeros(0, int), np.zeros(0, bool), reason)

    def is_near(self, stamp: float, position: Array, covariance: Array) -> bool:
        """Whether this and an estimate from another time could be of one tag."""
        gap = self.position - position
        slack = self.scale**2 + (self.stamp - stamp) ** 2  # at 1 m/s
        spread = self.covariance + covariance + slack * np.eye(3)
        return bool(gap @ np.linalg.solve(spread, gap) < _SAME_PLACE)


class Judge:
    """`hint` is a place, or its x and y, that wins a tie. `offset` is common to all ranges."""

    def __init__(
        self,
        layout: Layout,
        settings: EstimatorSettings,
        mechanisms: Mechanisms,
        hint: "Array | None" = None,
        offset: float = 0.0,
    ) -> None:
        self.layout, self.hint, self.offset = layout, hint, offset
        self._settings = settings
        self._regimes = Regimes(layout, settings.range_noise, mechanisms)
        self._free = free_axes(settings.height)

    def weigh(self, points: Array, answers: Answers, anchors: Array) -> tuple[Verdict, Array]:
        """Judge `(M, 3)` nearly converged points. Also returns the hopeful, fitted, best first."""
        regimes, stamp = self._regimes, float(answers.stamps.max())
        residuals, directions = pulls(points[:, None], anchors, answers.proposals)
        distances = norm(points[:, None] - anchors)
        blur = (_SPEED * (stamp - answers.stamps)) ** 2
        fit = regimes.fit(Planes(points, residuals - self.offset, directions, distances, blur))
        evidence = np.logaddexp.reduce(fit.log_evidence, axis=1)
        belief = np.exp(fit.log_evidence - evidence[:, None])
        shift = np.einsum("mg,mgi->mi", belief, fit.shifts)
        scatter = fit.shifts - shift[:, None]
        spread = fit.covariances + scatter[..., None] * scatter[..., None, :]
        covariances = np.einsum("mg,mgij->mij", belief, spread)
        points = points + shift
        standing = evidence + self._favour(points)

        best = int(standing.argmax())
        gaps = points - points[best]
        rivals = dot(gaps @ np.linalg.inv(covariances[best]), gaps) > _SAME_PLACE
        over_rivals = standing[best] - standing[rivals].max(initial=-np.inf)
        over_chance = evidence[best] - (_NO_TAG - len(anchors) * np.log(regimes.span))
        kinds = belief[best] @ fit.kinds[:, best]
        heeded = np.count_nonzero(kinds[noise.GROSS] < 0.5)

        reason = AMBIGUOUS if over_rivals < _LEAD else ""
        if heeded < anchors_needed(self._settings.height) or over_chance < _LEAD:
            reason = UNSUPPORTED
        verdict = Verdict(
            stamp,
            points[best],
            covariances[best] * np.outer(self._free, self._free),
            answers.sensors,
            noise.TRUSTED @ kinds > 0.5,
            reason,
            scale=float(np.exp(belief[best] @ np.log(regimes.scales))),
            shares=regimes.shares @ belief[best],
            lead=float(min(over_rivals, over_chance)),
        )
        order = np.argsort(-standing)
        return verdict, points[order[standing[order] > standing[best] - _HOPELESS]]

    def _favour(self, points: Array) -> Array:
        favour = np.zeros(len(points))
        if self.layout.flat:
            favour -= _SIDE * self.layout.wrong_side(points, self._settings.side or "below")
        if self.hint is not None:
            gaps = (points[:, : len(self.hint)] - self.hint) / (0.25 * self.layout.radius)
            nearness = np.log1p(dot(gaps, gaps))
            favour -= np.minimum(3 * (nearness - nearness.min()), _HINT)
        return favour
