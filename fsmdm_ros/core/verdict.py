"""Weigh rival positions against each other, and against every range being wrong.

Each position is fitted under every regime: a typical site paired with a noise scale. Its evidence
is the Laplace approximation summed over them, so `range_noise` has only to be roughly right.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.exchange import Answers, pulls
from fsmdm_ros.core.geometry import Layout, anchors_needed, free_axes
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import EstimatorSettings, Mechanisms
from fsmdm_ros.core.vectors import dot

AMBIGUOUS = "two distant positions fit the ranges about equally well"
UNSUPPORTED = "too few ranges agree on one position"

_SAME_PLACE = 16.0  # squared Mahalanobis distance
_SCALES = np.array([0.25, 0.5, 1.0, 2.0, 4.0, 8.0])  # times range_noise
_SCALE_PRIOR = np.array([0.03, 0.08, 0.72, 0.12, 0.04, 0.01])
_OFFSET = 8.0  # times range_noise; the spread of an antenna delay that nobody calibrated
_OFFSET_SHARE = 0.1  # of sites
_ITERATIONS = 3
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
    offset: float = 0.0  # m; a common offset beyond the one known, if the evidence is clear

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


class _Fit(NamedTuple):
    """M points under G regimes."""

    log_evidence: Array  # (M, G)
    shifts: Array  # (M, G, 4): the position's, and the common offset's
    covariances: Array  # (M, G, 4, 4)
    kinds: Array  # (kinds, M, G, n)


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
        scales, prior = (_SCALES, _SCALE_PRIOR) if mechanisms.learned_noise else np.ones((2, 1))
        sites = noise.site_shares(mechanisms.blocked_paths)
        site_prior, offsets = noise.SITE_PRIOR, np.full(len(sites), 1e-6)
        # The first two sites also come with an offset, unless it could pass for a height.
        if mechanisms.common_offset and not layout.flat:
            sites, offsets = np.vstack([sites, sites[:2]]), np.append(offsets, [_OFFSET] * 2)
            site_prior = np.append(site_prior, _OFFSET_SHARE * site_prior[:2])
        self._scales = np.repeat(scales * settings.range_noise, len(sites))
        self._offsets = np.tile(offsets * settings.range_noise, len(scales))
        self._shares = np.tile(sites.T, len(scales))
        self._log_prior = np.log(np.outer(prior, site_prior)).ravel()
        self._span = noise.gross_span(layout.radius, settings.range_noise)
        self._free = free_axes(settings.height)

    def weigh(self, points: Array, answers: Answers, anchors: Array) -> tuple[Verdict, Array]:
        """Judge `(M, 3)` nearly converged points. Also returns the hopeful, fitted, best first."""
        fit = self._fit(points, answers, anchors)
        evidence = np.logaddexp.reduce(fit.log_evidence, axis=1)
        belief = np.exp(fit.log_evidence - evidence[:, None])
        shift = np.einsum("mg,mgi->mi", belief, fit.shifts)
        scatter = fit.shifts - shift[:, None]
        spread = fit.covariances + scatter[..., None] * scatter[..., None, :]
        covariances = np.einsum("mg,mgij->mij", belief, spread)[:, :3, :3]
        points = points + shift[:, :3]
        standing = evidence + self._favour(points)

        best = int(standing.argmax())
        gaps = points - points[best]
        rivals = dot(gaps @ np.linalg.inv(covariances[best]), gaps) > _SAME_PLACE
        over_rivals = standing[best] - standing[rivals].max(initial=-np.inf)
        over_chance = evidence[best] - (_NO_TAG - len(anchors) * np.log(self._span))
        kinds = belief[best] @ fit.kinds[:, best]
        heeded = np.count_nonzero(kinds[noise.GROSS] < 0.5)

        reason = AMBIGUOUS if over_rivals < _LEAD else ""
        if heeded < anchors_needed(self._settings.height) or over_chance < _LEAD:
            reason = UNSUPPORTED
        verdict = Verdict(
            float(answers.stamps.max()),
            points[best],
            covariances[best] * np.outer(self._free, self._free),
            answers.sensors,
            noise.TRUSTED @ kinds > 0.5,
            reason,
            float(np.exp(belief[best] @ np.log(self._scales))),
            self._shares @ belief[best],
            float(min(over_rivals, over_chance)),
            float(shift[best, 3])
            * (belief[best] @ (self._offsets > self._settings.range_noise) > 0.8),
        )
        order = np.argsort(-standing)
        return verdict, points[order[standing[order] > standing[best] - _HOPELESS]]

    def _fit(self, points: Array, answers: Answers, anchors: Array) -> _Fit:
        """Expectation-maximisation on the sensors' tangent planes."""
        residuals, directions = pulls(points[:, None], anchors, answers.proposals)
        residuals = (residuals - self.offset)[:, None]
        directions = np.concatenate(
            [directions * self._free, np.ones_like(directions[..., :1])], -1
        )
        outers = (directions[..., None] * directions[..., None, :]).reshape(len(points), -1, 16)
        blur = (_SPEED * (answers.stamps.max() - answers.stamps)) ** 2
        scales, shares = self._scales[:, None], self._shares[:, None, :, None]
        # Where the ranges say nothing, a point is known to about its distance from the anchors.
        offsets = points - self.layout.centre
        extent = (self.layout.radius**2 + dot(offsets, offsets))[:, None]
        prior = np.stack(np.broadcast_arrays(extent, extent, extent, self._offsets**2), axis=-1)

        def curvature(weights: Array) -> Array:
            return (weights @ outers).reshape(*prior.shape, 4) + np.eye(4) / prior[..., None]

        shifts = np.zeros(prior.shape)
        for iteration in range(_ITERATIONS + 1):
            remaining = residuals - shifts @ directions.swapaxes(1, 2)
            account = noise.explain(remaining, blur, scales, shares, self._span)
            if iteration < _ITERATIONS:
                slope = account.force @ directions - shifts / prior
                shifts += np.linalg.solve(curvature(account.stiffness), slope[..., None])[..., 0]

        information = curvature(np.maximum(account.information, 0.0))
        if self.layout.flat:
            # In the anchors' plane the slope across it is zero, but the spheres still curve away.
            closeness = 1 / (dot(points[:, None] - anchors, points[:, None] - anchors) + 1e-6)
            firmness = np.sqrt((account.stiffness @ closeness[..., None])[..., None] / 2)
            information[..., :3, :3] += firmness * np.outer(self.layout.normal, self.layout.normal)
        # The share of the prior's volume that survives, in a prior that thins out with distance.
        occam = -0.5 * (
            np.linalg.slogdet(information)[1] + (np.log(prior) + shifts**2 / prior).sum(-1)
        )
        remoteness = 0.5 * np.log(extent / self.layout.radius**2)
        log_evidence = np.log(account.likelihood).sum(axis=-1) + occam - remoteness
        return _Fit(
            log_evidence + self._log_prior, shifts, np.linalg.inv(information), account.kinds
        )

    def _favour(self, points: Array) -> Array:
        favour = np.zeros(len(points))
        if self.layout.flat:
            favour -= _SIDE * self.layout.wrong_side(points, self._settings.side)
        if self.hint is not None:
            gaps = (points[:, : len(self.hint)] - self.hint) / (0.25 * self.layout.radius)
            nearness = np.log1p(dot(gaps, gaps))
            favour -= np.minimum(3 * (nearness - nearness.min()), _HINT)
        return favour
