"""Weigh rival positions against each other, and against all ranges being wrong.

Each position is fitted under every pairing of a typical site and a noise scale. Its evidence is
the Laplace approximation summed over them, so `range_noise` only has to be roughly right.
"""

from dataclasses import dataclass

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.exchange import Answers, pulls
from fsmdm_ros.core.geometry import Layout, anchors_needed, free_axes
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.settings import EstimatorSettings, Mechanisms
from fsmdm_ros.core.vectors import dot

AMBIGUOUS = "two distant positions fit the ranges about equally well"
UNSUPPORTED = "too few ranges agree on one position"

_SCALES = np.array([0.25, 0.5, 1.0, 2.0, 4.0, 8.0])  # times range_noise
_SCALE_PRIOR = np.array([0.03, 0.12, 0.7, 0.1, 0.04, 0.01])
_ODDS = np.log(10.0)  # by which the winner has to lead
_SIDE_ODDS = 8.0  # log odds for the stated side of a flat layout
_SAME_PLACE = 16.0  # squared Mahalanobis distance
_SPEED = 0.5  # m/s that a tag is assumed to move between ranges of different ages
_ITERATIONS = 4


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
    lead: float = 0.0  # log odds over the best rival

    @classmethod
    def none(cls, stamp: float, reason: str) -> "Verdict":
        nowhere = np.full((3, 3), np.nan)
        return cls(stamp, nowhere[0], nowhere, np.zeros(0, int), np.zeros(0, bool), reason)


def gross_span(layout: Layout, scale: float) -> float:
    """The spread of gross errors: the site's diameter, and well beyond any other kind of error."""
    return max(3.5 * layout.radius, 100 * scale)


def judge(
    points: Array,
    answers: Answers,
    anchors: Array,
    layout: Layout,
    settings: EstimatorSettings,
    mechanisms: Mechanisms,
) -> tuple[Verdict, Array]:
    """Return the verdict on `(M, 3)` nearly converged points, and the points after their fit."""
    scales, scale_prior = _SCALES, _SCALE_PRIOR
    if not mechanisms.learned_noise:
        scales, scale_prior = np.ones(1), np.ones(1)
    scale = np.repeat(scales * settings.range_noise, len(noise.SITES))  # (G,) regimes
    shares = np.tile(noise.site_shares(mechanisms.blocked_paths), (len(scales), 1))[:, None]
    log_prior = np.log(np.outer(scale_prior, noise.SITE_PRIOR)).ravel()

    stamp = float(answers.stamps.max())
    blur = (_SPEED * (stamp - answers.stamps)) ** 2
    span = gross_span(layout, settings.range_noise)
    free = free_axes(settings.height)
    residuals, directions = pulls(points[:, None], anchors, answers.proposals)
    directions = (directions * free)[:, None]  # (M, 1, n, 3)
    # Where the ranges say nothing, a point is known to about its distance from the anchors.
    offsets = points - layout.centre
    extent = layout.radius**2 + dot(offsets, offsets)
    vague = (np.eye(3) / extent[:, None, None])[:, None]

    shift = np.zeros((len(points), len(scale), 3, 1))
    for iteration in range(_ITERATIONS + 1):
        remaining = residuals[:, None] - (directions @ shift)[..., 0]
        density, precision, deviation = noise.densities(remaining, blur, scale[:, None], span)
        density *= shares
        likelihood = density.sum(axis=-1)
        kinds = density / likelihood[..., None]
        precision = precision * kinds
        curvature = (directions * precision.sum(axis=-1)[..., None]).swapaxes(-1, -2) @ directions
        covariance = np.linalg.inv(curvature + vague)
        if iteration < _ITERATIONS:
            slope = directions.swapaxes(-1, -2) @ dot(precision, deviation)[..., None]
            shift = shift + covariance @ (slope - vague @ shift)

    dimensions = free.sum()
    occam = 0.5 * np.linalg.slogdet(covariance @ vague)[1]
    distance_prior = -0.5 * np.log(extent / layout.radius**2)[:, None]
    log_evidence = np.log(likelihood).sum(axis=-1) + occam + distance_prior + log_prior + 0.5 * dimensions
    evidence = np.logaddexp.reduce(log_evidence, axis=1)
    belief = np.exp(log_evidence - evidence[:, None])  # (M, G)

    mean_shift = np.einsum("mg,mgij->mij", belief, shift)
    scatter = shift - mean_shift[:, None]
    covariances = np.einsum("mg,mgij->mij", belief, covariance + scatter @ scatter.swapaxes(-1, -2))
    fitted = points + mean_shift[..., 0]
    if layout.flat:
        evidence -= _SIDE_ODDS * ((layout.elevation(fitted) > 0) != (settings.side == "above"))

    best = int(evidence.argmax())
    gaps = fitted - fitted[best]
    rivals = dot(gaps @ np.linalg.inv(covariances[best]), gaps) > _SAME_PLACE
    lead = evidence[best] - evidence[rivals].max(initial=-np.inf)
    # Chance alone: every range gross, at a site where that is the likeliest it can be.
    chance = len(anchors) * np.log(1 / span) + np.log(1e-3)
    inliers = belief[best] @ (kinds[best] @ noise.TRUSTED) > 0.5
    heeded = belief[best] @ kinds[best][..., -1] < 0.5

    reason = ""
    if heeded.sum() < anchors_needed(settings.height) or evidence[best] - chance < _ODDS:
        reason = UNSUPPORTED
    elif lead < _ODDS:
        reason = AMBIGUOUS
    verdict = Verdict(
        stamp,
        fitted[best],
        covariances[best] * np.outer(free, free),
        answers.sensors,
        inliers,
        reason,
        float(np.exp(belief[best] @ np.log(scale))),
        belief[best] @ shares[:, 0],
        float(min(lead, evidence[best] - chance)),
    )
    return verdict, fitted[np.argsort(-evidence)]
