"""Weigh rival places against each other, and against every range being wrong."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.geometry import free_axes
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.search.prior import PlacePrior
from fsmdm_ros.core.search.regimes import Fit, Planes, Regimes
from fsmdm_ros.core.vectors import dot, norm, polar
from fsmdm_ros.core.verdict import AMBIGUOUS, UNSUPPORTED, Verdict
from fsmdm_ros.native import kernels

SAME_PLACE = 16.0  # squared Mahalanobis distance
_SPEED = 0.5  # m/s that a tag is taken to move between ranges of different ages
_EVIDENT = 0.75  # the probability at which radios are taken to be uncalibrated
_NEAR = 15.0  # times range_noise
# Natural logarithms of odds:
LEAD = 2.5  # by which the winner has to beat every rival
DISPUTED_LEAD = 3.5  # the same, where other ranges back the rival
_HOPELESS = 30.0  # behind the winner, past which a point is given up
_NO_TAG = -7.5  # that not one range is real


class Spheres(NamedTuple):
    """Where n sensors put the tag: each local estimate marks out a sphere about its anchor."""

    sensors: Array
    stamps: Array
    centres: Array  # (n, 3)
    radii: Array

    @classmethod
    def through(cls, estimates: Array, anchors: Array, sensors: Array, stamps: Array) -> "Spheres":
        return cls(sensors, stamps, anchors, kernels.radii(estimates, anchors))

    def select(self, rows: "Array | slice") -> "Spheres":
        return Spheres(*(column[rows] for column in self))


@dataclass(frozen=True, eq=False)
class Finding(Verdict):
    """A verdict, with what a track needs to start from it."""

    spheres: Spheres
    kinds: Array  # (kinds, n) the probability of each, for each range
    scale: float  # m, of the errors
    shares: Array  # (kinds,) on this site
    common: "Array | None"  # (2,) the radios' further offset and scale, if they clearly have any
    lead: float  # log odds over the best other explanation
    margin: float  # the same, leaving out the places that too few ranges agree on
    disputed: bool  # whether other ranges back the best of those places, with one to spare
    rival: Array  # (3,) that place

    def is_near(self, stamp: float, position: Array, covariance: Array) -> bool:
        """Whether this and an estimate from another time could be of one tag."""
        gap = self.position - position
        slack = self.scale**2 + (2 * _SPEED * (self.stamp - stamp)) ** 2
        spread = self.covariance + covariance + slack * np.eye(3)
        return bool(gap @ np.linalg.solve(spread, gap) < SAME_PLACE)


class Judge:
    """`errors(sensors, distances)` is what the radios are already known to add to each range."""

    def __init__(
        self,
        prior: PlacePrior,
        regimes: Regimes,
        needed: int = 0,
        errors: Callable[[Array, Array], "Array | float"] = lambda *_: 0.0,
    ) -> None:
        self.prior, self.layout, self.errors = prior, prior.layout, errors
        self._regimes, self._needed = regimes, needed
        self._span = noise.gross_span(self.layout.radius, prior.settings.range_noise)

    def fit(self, points: Array, spheres: Spheres) -> Fit:
        distances, directions = polar(points[:, None] - spheres.centres)
        residuals = spheres.radii - distances - self.errors(spheres.sensors, distances)
        staleness = (_SPEED * (spheres.stamps.max() - spheres.stamps)) ** 2
        layout, away = self.layout, points - self.layout.centre
        extents, normal = layout.radius**2 + dot(away, away), layout.normal * layout.thin
        directions *= free_axes(layout.height)
        planes = Planes(residuals, directions, distances, staleness, extents, normal)
        return self._regimes.fit(planes, layout, self._span)

    def weigh(self, points: Array, spheres: Spheres) -> tuple[Finding, Array]:
        """Judge `(M, 3)` nearly converged points. Also returns the hopeful, fitted, best first."""
        regimes, fit = self._regimes, self.fit(points, spheres)
        evidence = np.logaddexp.reduce(fit.log_evidence, axis=1)
        belief = np.exp(fit.log_evidence - evidence[:, None])
        unknowns = np.einsum("mg,mgi->mi", belief, fit.unknowns)
        scatter = fit.unknowns - unknowns[:, None]
        spread = fit.covariances + scatter[..., None] * scatter[..., None, :]
        covariances = np.einsum("mg,mgij->mij", belief, spread)
        points = points + unknowns[:, :3]
        standing = evidence + self.prior.log_odds(points)

        best = int(standing.argmax())
        gaps, covariance = points - points[best], covariances[best, :3, :3]
        rivals = dot(gaps @ np.linalg.inv(covariance), gaps) > SAME_PLACE
        if self.layout.thin:  # a track's covariance takes in its mirror image, if that is near
            near = _NEAR * self.prior.settings.range_noise
            image = norm(points - self.layout.mirror(points[best])) < norm(gaps) / 2
            rivals &= ~image | (norm(gaps) > near)
        over_rivals = standing[best] - standing[rivals].max(initial=-np.inf)
        over_chance = evidence[best] - (_NO_TAG - len(spheres.radii) * np.log(self._span))
        kinds = np.einsum("mg,mgnk->kmn", belief, fit.kinds)
        heeded = kinds[noise.GROSS] < 0.5
        supported = heeded.sum(axis=1) >= self._needed
        inliers = kinds.transpose(1, 2, 0) @ noise.TRUSTED > 0.5
        serious = np.where(rivals & (inliers.sum(axis=1) >= self._needed), standing, -np.inf)
        second = int(serious.argmax())
        margin = min(standing[best] - serious[second], over_chance) if supported[best] else -np.inf
        both = inliers[[best, second]]
        spare = serious[second] > -np.inf and both.sum(axis=1).min() > self._needed
        disputed = spare and (both[1] & ~both[0]).any()

        reason = AMBIGUOUS if over_rivals < LEAD or (disputed and margin < DISPUTED_LEAD) else ""
        if not supported[best] or over_chance < LEAD:
            reason = UNSUPPORTED
        # Radios that only might be off widen the covariance, but do not move the fix.
        evident = belief[best] @ regimes.uncalibrated > _EVIDENT
        counted = belief[best] * (evident | ~regimes.uncalibrated)
        step = (counted @ fit.unknowns[best] / counted.sum() - unknowns[best])[:3]
        free = free_axes(self.layout.height)
        finding = Finding(
            float(spheres.stamps.max()),
            points[best] + step,
            (covariance + np.outer(step, step)) * np.outer(free, free),
            spheres.sensors,
            inliers[best],
            reason,
            spheres,
            kinds[:, best],
            scale=float(np.exp(belief[best] @ np.log(regimes.scales))),
            shares=regimes.shares @ belief[best],
            common=unknowns[best, 3:] if evident else None,
            disputed=bool(disputed),
            rival=points[second],
            margin=float(margin),
            lead=float(min(over_rivals, over_chance)),
        )
        order = np.argsort(-standing)
        return finding, points[order[standing[order] > standing[best] - _HOPELESS]]
