"""A tag that the `fsmdm` profile follows: the rounds of each fix, and the verdict on its w."""

import math

import numpy as np

from fsmdm_ros.core.admm.agreement import GATE, NOISIEST, Agreement
from fsmdm_ros.core.admm.cold import Start
from fsmdm_ros.core.admm.consensus import TYPICAL_SPEED, Consensus
from fsmdm_ros.core.admm.rounds import Descent, Rules
from fsmdm_ros.core.admm.support import Support
from fsmdm_ros.core.estimator import Rounds
from fsmdm_ros.core.exchange import Beacon, Probe, Reports
from fsmdm_ros.core.geometry import anchors_needed, free_axes
from fsmdm_ros.core.limits import MAX_RANGE
from fsmdm_ros.core.records import Array

_SETTLED = 0.5  # of the noise's variance; a lag that adds less to the residuals may stay
_MOMENTUM = 0.8  # the share of its last step by which w is extrapolated between rounds
_YOUNG = 15  # fixes for which w does not count as settled, while it learns its velocity
_QUANTILE = 0.3  # of the residuals, which sets the scale; low, since most may be outliers


class Track:
    """For each fix, call `advance`, then run `refine` unless it has `settled`, then `conclude`."""

    def __init__(
        self, anchors: Array, start: Start, rules: Rules, staleness: int, delay: float
    ) -> None:
        """`delay` is how far the ranges have moved on during the cold start."""
        settings, self._rules, self.start = rules.settings, rules, start
        self.consensus = Consensus(anchors, start.stamp, start.position, rules, staleness)
        self.support = Support(len(anchors), settings, start, start.noise)
        self.inliers = np.zeros(len(anchors), bool)
        self.inliers[start.sensors] = start.inliers
        self.place = start.stamp, start.position, start.covariance  # of the last fix
        self._free, self._needed = free_axes(settings.height), anchors_needed(settings.height)
        self._scale = settings.range_noise
        if rules.additions.adaptive_scale:
            self._scale = 2 * start.spread + TYPICAL_SPEED * delay
        self.grace = start.stamp + 2 * delay  # the stamp by which it should have caught up
        # Ranges that put the tag on the unexpected side have overruled the user.
        region = start.region
        self._confined = region.picks_a_mirror and not region.prefers_mirror(start.position)

    @property
    def beacon(self) -> Beacon:
        w = self.consensus
        return Beacon(
            w.stamp, w.position, w.velocity, MAX_RANGE, self._rules.warm_start(self._scale)
        )

    @property
    def settled(self) -> bool:
        close = self._agreement.excess < _SETTLED * self.support.noise**2
        return close and self.consensus.epochs > _YOUNG and self._rules.additions.early_stop

    def advance(self, reports: Reports, period: float) -> None:
        self._reported, self._period = reports.sensors, period
        self.consensus.advance(reports, self._scale, period)
        self._residuals, self._directions = self.consensus.residuals()
        if self._rules.additions.adaptive_scale:
            self._rescale()
        self._agreement = self._assess()

    def refine(self, number: int, rounds: int) -> Rounds[None]:
        """Further rounds on the recent ranges, until w has settled."""
        w = self.consensus
        subject = Probe(number, 0, w.stamp, w.position[None], velocity=w.velocity)
        descent = Descent(self._rules, subject, w.recent, _MOMENTUM)
        descent.begin(subject.candidates, w.position - w.prediction)
        for _ in range(rounds):
            answers = yield from descent.round(self._scale)
            w.refine(descent.points[0], answers)
            self._residuals, self._directions = w.residuals()
            self._agreement = self._assess()
            if self.settled:
                return

    def conclude(self, fresh: Array) -> bool:
        """Make w the fix, and return whether the ranges support it."""
        w, support, agreement = self.consensus, self.support, self._agreement
        residuals = self._residuals - self._directions @ agreement.lag
        self.inliers[w.recent] = inliers = support.gate(residuals)
        support.record(self._reported, self.inliers[self._reported])
        lagging = agreement.excess > (GATE * support.noise) ** 2
        if holds := not lagging and support.holds(w.stamp, fresh, inliers):
            support.learn(residuals, inliers, len(self._reported) / len(inliers))
        self.place = w.stamp, w.position, agreement.covariance(support.noise)
        w.learn_velocity(support.noise, self._period, support.stamp)
        if self._confined and self.start.region.prefers_mirror(w.position):
            w.reflect(self.start.region.layout)
        return holds

    def _rescale(self) -> None:
        """Widen the loss while w is on the move, though one fix can only double its width."""
        sizes, w = sorted(abs(self._residuals).tolist()), self.consensus
        rank = min(max(int(_QUANTILE * len(sizes)), self._needed - 2), len(sizes) - 1)
        wanted = sizes[rank] + 2 * math.dist(w.position.tolist(), w.prediction.tolist())
        least = max(self._rules.settings.range_noise, self._scale / 2)
        self._scale = min(max(wanted, least), 2 * self._scale, MAX_RANGE)

    def _assess(self) -> Agreement:
        widest = NOISIEST * self._rules.settings.range_noise
        near = abs(self._residuals) <= GATE * max(self.support.noise, min(self._scale, widest))
        return Agreement.of(self._residuals, self._directions, near, self._free)
