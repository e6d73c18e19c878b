"""The cold start of the `fsmdm` profile: FSMDM from many starts, on a scale that shrinks.

A stage is a few rounds for every candidate, and one that shows how well each then fits. The next
stage keeps the best, and works at the scale of their residuals.
"""

from dataclasses import dataclass

import numpy as np

from fsmdm_ros.core.admm.agreement import GATE, NOISIEST, Agreement
from fsmdm_ros.core.admm.consensus import TYPICAL_SPEED
from fsmdm_ros.core.admm.region import Region
from fsmdm_ros.core.admm.rounds import Descent, Rules
from fsmdm_ros.core.estimator import Rounds
from fsmdm_ros.core.exchange import Answers, Probe, pulls
from fsmdm_ros.core.geometry import anchors_needed, free_axes
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import dot, norm
from fsmdm_ros.core.verdict import AMBIGUOUS, UNSUPPORTED, Verdict

_CANDIDATES = 40  # an answer about them all fits one Ethernet frame
_FINALISTS = 6
_STAGES, _ROUNDS = 20, 6  # stages at the most, and FSMDM's rounds in each
_PATIENCE = 5  # stages, after which a start that has stalled gives up
_STALLED = 0.02  # of the scale; a step of w that is going nowhere
_MOMENTUM = 1.0  # w is extrapolated by its whole last step, until it overshoots
_FIRST_SCALE = 0.1  # of the site's radius
_SHRINK = 0.2  # the next stage's scale is at least this share of the last one's
_QUORUM = 0.4  # the share of the ranges whose residuals the scale has to cover
_NOISES = np.geomspace(1.0, NOISIEST, 4)  # the hypotheses on the noise, times range_noise
_SETTLED = 3.0  # chi-square of the lag, which is then no more than the noise of a fix
_CLEAR = 4.0  # log odds by which the best candidate has to beat a distant one
_HINTED = 6.0  # log odds for the candidates nearest to a hint


@dataclass(frozen=True, eq=False)
class Start(Verdict):
    noise: float  # m; the deviation of a good range
    spread: float  # m; the same, with the blur from the ranges' ages
    region: Region


@dataclass(frozen=True, eq=False)
class ColdStart:
    number: int
    stamp: float
    anchors: Array
    sensors: Array  # those whose ranges it uses
    region: Region
    hint: "Array | None"  # a place, or its x and y, that wins a tie
    rules: Rules

    def run(self) -> Rounds[Start]:
        subject = Probe(self.number, 0, self.stamp, self._scattered())
        descent = Descent(self.rules, subject, self.sensors, _MOMENTUM)
        descent.begin(self._onto_spheres(descent.points, (yield from descent.survey())))
        least = self.rules.settings.range_noise
        scale = finest = max(_FIRST_SCALE * self.region.layout.radius, least)
        for stage in range(1, _STAGES + 1):
            for _ in range(_ROUNDS):
                yield from descent.round(scale)
            answers = yield from descent.survey()
            anchors, finest = self.anchors[answers.sensors], min(finest, scale)
            residuals, directions = pulls(descent.points[:, None], anchors, answers.proposals)
            start, order, settled = self._judge(descent.points, answers, residuals, directions)
            # A few biased ranges pass for wide noise, until a narrow loss has had its try.
            narrowed = start.noise == least or finest == least
            if settled and narrowed and stage > 1 and not start.reason:
                break

            misfits, last = self._misfits(residuals), scale
            stride = float(norm(descent.step[misfits.argmin()]))
            wanted = 0.0 if settled and not narrowed else max(float(misfits.min()), stride)
            scale = min(max(wanted, _SHRINK * last, least), 2 * last)
            if stage >= _PATIENCE and scale > 0.9 * last and stride < _STALLED * scale:
                break
            if scale > 2 * start.spread:  # no candidate is near enough for its likelihood to tell
                order = np.argsort(misfits)
            self._shortlist(descent, order, max(_CANDIDATES >> stage, _FINALISTS), scale)
        return start

    def _shortlist(self, descent: Descent, order: Array, count: int, gap: float) -> None:
        """Go on with the best candidates that are `gap` apart, and the best one's mirror image."""
        points = descent.points[order]
        crowded = np.tril(norm(points[:, None] - points) < gap, -1).any(axis=1)
        kept = order[~crowded][:count]
        descent.begin(
            np.vstack([descent.points[kept], self.region.layout.mirror(points[:1])]),
            np.vstack([descent.step[kept], np.zeros(3)]),
        )

    def _scattered(self) -> Array:
        layout, rng = self.region.layout, np.random.default_rng(self.number)
        count = _CANDIDATES if self.rules.additions.many_starts else 1
        spreads = np.maximum(layout.spreads, 0.3 * layout.spreads[0])
        # An axis and its opposite are the same axis, and the starts must not depend on which it is.
        axes = layout.axes * np.copysign(1.0, layout.axes.sum(axis=1))[:, None]
        points = layout.centre + (rng.uniform(-2, 2, (count, 3)) * spreads) @ axes
        if self.hint is not None:
            points[0, : len(self.hint)] = self.hint
        return self.rules.pin(points)

    def _onto_spheres(self, points: Array, answers: Answers) -> Array:
        """Move every other start onto a sphere, for a tag that is far outside the anchors."""
        by_place = np.lexsort(self.anchors[answers.sensors].T)  # not by order of discovery
        odd, points = np.arange(1, len(points), 2), points.copy()
        points[odd] = answers.proposals[odd, by_place[odd // 2 % len(by_place)]]
        return self.rules.pin(points)

    def _misfits(self, residuals: Array) -> Array:
        """For each candidate, the residual within which it has a quorum of the ranges."""
        count = residuals.shape[1]
        quorum = max(anchors_needed(self.rules.settings.height) + 1, round(_QUORUM * count))
        return np.sort(abs(residuals))[:, min(quorum, count) - 1]

    def _judge(
        self, points: Array, answers: Answers, residuals: Array, directions: Array
    ) -> tuple[Start, Array, bool]:
        """The verdict on the best candidate, the order of them all, and whether it has settled."""
        settings = self.rules.settings
        blur = (TYPICAL_SPEED * np.maximum(self.stamp - answers.stamps, 0.0)) ** 2 / 6
        variances = (settings.range_noise * _NOISES[:, None]) ** 2 + blur
        fits = self._log_likelihoods(residuals, variances)
        scores = fits.max(axis=0) + self._log_prior(points)
        order = np.argsort(-scores, kind="stable")
        best, level = order[0], fits[:, order[0]].argmax()

        noise, spread = settings.range_noise * _NOISES[level], float(variances[level].mean() ** 0.5)
        inliers = residuals[best] ** 2 <= GATE**2 * variances[level]
        free = free_axes(settings.height)
        agreement = Agreement.of(residuals[best], directions[best], inliers, free)
        covariance, apart = agreement.covariance(spread), points - points[best]
        distant = dot(apart @ np.linalg.pinv(covariance), apart) > (2 * GATE) ** 2
        # Any three spheres meet somewhere. It takes spare inliers to outweigh the outliers, and
        # the more so the wider the gate.
        spare = inliers.sum() - anchors_needed(settings.height)
        reason = ""
        if 2 * spare < (1 + level) * (~inliers).sum():
            reason = UNSUPPORTED
        elif (scores[distant] > scores[best] - _CLEAR).any():
            reason = AMBIGUOUS
        place = float(answers.stamps.max()), points[best], covariance
        start = Start(*place, answers.sensors, inliers, reason, float(noise), spread, self.region)
        return start, order, agreement.excess * inliers.sum() < _SETTLED * noise**2

    def _log_likelihoods(self, residuals: Array, variances: Array) -> Array:
        """By noise and candidate. A range is Gaussian or, half as often, anywhere on the site."""
        span = max(3 * self.region.layout.radius, 30 * self.rules.settings.range_noise)
        variances = variances[:, None]
        density = np.exp(-(residuals**2) / (2 * variances)) / np.sqrt(2 * np.pi * variances)
        return np.log1p(2 * span * density).sum(axis=-1) - 2 * np.log(_NOISES)[:, None]

    def _log_prior(self, points: Array) -> Array:
        odds = self.region.log_odds(points)
        if self.hint is None:
            return odds
        gaps = norm(points[:, : len(self.hint)] - self.hint)
        return odds + _HINTED * (gaps < gaps.min() + 0.1 * self.region.layout.radius)
