"""The consensus w of a moving tag, and the latest that each sensor has proposed for it.

Between two ranges w moves on at its velocity. A round's step, from that prediction to Eq.8,
corrects the velocity: v += gain * step / period. Nothing else carries over from fix to fix.
"""

import numpy as np

from fsmdm_ros.core.admm.rounds import Rules
from fsmdm_ros.core.exchange import Answers, Reports, pulls
from fsmdm_ros.core.geometry import Layout, anchors_needed
from fsmdm_ros.core.records import Array

TYPICAL_SPEED = 1.5  # m/s, assumed of a tag whose velocity is not known yet
_RECENT = 0.55  # s for which a range can be carried along the velocity, on a site of any rate
_STEADY_GAIN, _TURNING_GAIN = 0.16, 0.7  # the second is added in full if all steps are the same
_LEAD = 3.0  # mean steps by which w then runs ahead as well, or that gain would make it ring
_CATCH_UP = 2.0  # s; the longest time over which a step is spread
_MEMORY = 0.25  # the weight of one period's step in the means that show this


def horizon(period: float) -> float:
    """The age up to which a range is recent: always long enough for every anchor's turn."""
    return max(_RECENT, 0.95 * period)


class Consensus:
    def __init__(
        self, anchors: Array, stamp: float, position: Array, rules: Rules, staleness: int
    ) -> None:
        self._anchors, self._rules, self._staleness = anchors, rules, staleness
        self._needed = anchors_needed(rules.settings.height)
        self._born = self.stamp = stamp
        self.position = self.prediction = position
        self.velocity = np.zeros(3)
        self.epochs = 0  # rounds of reports so far
        self.recent = np.zeros(0, int)  # the sensors whose range is neither old nor stale
        # By sensor, as of its range's stamp: the penalty and proposal, and the point on its sphere.
        self._proposals, self._estimates = np.zeros((len(anchors), 4)), np.zeros((len(anchors), 3))
        self._stamps, self._epochs = np.full((2, len(anchors)), -np.inf)
        self._travel = np.zeros((0, 3))  # of the tag since each recent range
        self._elapsed = 0.0  # s since the fix before
        self._delay = 0.0  # s by which the beacon that was answered is behind the fix before
        self._mean_step, self._mean_square = np.zeros(3), 0.0

    def advance(self, reports: Reports, scale: float, period: float) -> None:
        """The first round of a fix: extrapolate w to the newest range, and apply Eq.8."""
        sensors, stamp = reports.sensors, max(self.stamp, *reports.stamps.tolist())
        self.epochs += 1
        self._proposals[sensors], self._estimates[sensors] = reports.proposals, reports.estimates
        self._stamps[sensors], self._epochs[sensors] = reports.stamps, self.epochs
        self._delay = max(self.stamp - reports.beacon.stamp, 0.0) if reports.beacon else 0.0
        self._elapsed, self.stamp = stamp - self.stamp, stamp
        self.prediction = self.position + self._elapsed * self.velocity

        recent = self._stamps > stamp - horizon(period)
        recent &= self._epochs >= self.epochs - self._staleness
        recent[sensors] = True
        (self.recent,) = recent.nonzero()
        self._travel = (stamp - self._stamps[self.recent])[:, None] * self.velocity
        table, travel = self._proposals[self.recent], self._travel
        # An old proposal holds w back, so it stands in only where the new ones cannot fix a point.
        if self._needed <= len(sensors) < len(table):
            new = self._epochs[self.recent] == self.epochs
            table, travel = table[new], travel[new]
        # On a slow network the proposals start from an older prediction, and so does the step.
        if self._delay and len(table) == len(sensors) and (beacon := reports.beacon):
            self.prediction = beacon.position + (stamp - beacon.stamp) * beacon.velocity
        proposals, penalties = table[:, 1:] + travel, table[:, 0]
        self.position = self._rules.consensus(self.prediction, proposals, penalties, scale)

    def refine(self, position: Array, answers: Answers) -> None:
        """Take a further round's w. Its proposals are the ones that stand in from now on."""
        self.position = position
        travel = (self.stamp - self._stamps[answers.sensors])[:, None]
        proposals = answers.proposals[0] - np.where(travel < np.inf, travel, 0.0) * self.velocity
        self._proposals[answers.sensors] = np.column_stack([answers.penalties, proposals])

    def residuals(self) -> tuple[Array, Array]:
        """Of the recent ranges at w, and their directions."""
        rows = self.recent
        return pulls(self.position - self._travel, self._anchors[rows], self._estimates[rows])

    def learn_velocity(self, noise: float, period: float, supported: float) -> None:
        """`supported` is the stamp at which w was last known to be on the tag."""
        if not self._rules.additions.extrapolation:
            return
        step, interval = self.position - self.prediction, max(self._elapsed, period)
        # Late beacons make several interleaved chains of fixes, which share this one velocity.
        chains = 1 + self._delay / interval
        if (astray := self.stamp - supported) > self._elapsed:
            # w is catching up, and its step makes good the error of all that time.
            gain = min(interval * chains / min(astray, _CATCH_UP), 1.0)
        else:
            turning = self._turning(step, min(self._elapsed / period, 1.0))
            self.position = self.position + _LEAD * turning * self._mean_step
            # A young velocity is the mean of the steps so far, shrunk where noise drowns them.
            age = max((self.stamp - self._born) / period, 1.0)
            young = 1 / (age + (noise / (TYPICAL_SPEED * period)) ** 2)
            gain = max(_STEADY_GAIN + _TURNING_GAIN * turning, young)
        self.velocity = self.velocity + gain / (interval * chains**2) * step

    def _turning(self, step: Array, periods: float) -> float:
        """Near 0 while w's steps are noise, and 1 if they are all the same."""
        share = _MEMORY * periods * self._rules.additions.adaptive_gain
        self._mean_step += share * (step - self._mean_step)
        self._mean_square += share * (float(step @ step) - self._mean_square)
        return (float(self._mean_step @ self._mean_step) / (self._mean_square or 1.0)) ** 2

    def reflect(self, layout: Layout) -> None:
        """Start the next round from w's mirror image, and stop w from crossing again."""
        self.position = layout.mirror(self.position)
        self.velocity = self.velocity - (self.velocity @ layout.normal) * layout.normal
        self._proposals[:, 1:] = layout.mirror(self._proposals[:, 1:])
