"""One unbroken track: a filter, whether the ranges back it up, and which side it is on."""

import dataclasses
import math

import numpy as np

from fsmdm_ros.core.cadence import SLACK, Cadence
from fsmdm_ros.core.geometry import Layout, anchors_needed
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.search.judge import SAME_PLACE, Finding, Spheres
from fsmdm_ros.core.search.prior import PlacePrior
from fsmdm_ros.core.tracking.filter import Filter
from fsmdm_ros.core.tracking.mirror import DECIDED, Mirror, blend
from fsmdm_ros.core.tracking.motion import VELOCITY
from fsmdm_ros.core.tracking.support import Support
from fsmdm_ros.core.vectors import dot, norm

_SLOW_STEP = 0.49  # s of the ranges' time
# After a track's first seconds the slow step can be rarer: among so many anchors, where little
# changes, and on a host that is short of time, where it would cost fixes.
_MANY, _RAREST_STEP = 12, 1.99
# A position is of use while its deviation is within this many range_noise or, outside the anchors,
# within this angle as seen from them.
_USEFUL, _USEFUL_ANGLE = 10.0, 0.2
_EXCUSED = 0.7  # of the allowance for lasting errors


class Track:
    """`place` is its stamp, position and covariance. `news` is the cadence of the ranges.

    `state` has been started at `finding`.
    """

    def __init__(
        self, state: Filter, anchors: Array, news: Cadence, finding: Finding, prior: PlacePrior
    ) -> None:
        self._state, self._anchors, self._news = state, anchors, news
        self.prior, self._laid_out = dataclasses.replace(prior, hint=None), finding.sensors
        self._unknowns = anchors_needed(prior.settings.height, sided=True)
        self._radii = np.zeros(len(anchors))  # each sensor's newest
        self._radii[finding.sensors] = finding.spheres.radii
        self._started = self._due = finding.stamp
        self.reflections = 0
        self._spare = 0  # anchors with a recent range, beyond those that fix a position
        self.support = Support(len(anchors), finding.inliers)
        # A hint says where the tag was, and not where it stays, so it joins the track's past.
        sides = np.array([finding.position, prior.layout.mirror(finding.position)])
        own, image = prior.log_odds(sides) - self.prior.log_odds(sides)
        self._mirror = Mirror(2 * float(own - image))
        self._mirror.weigh(state, self.prior, finding.spheres)
        self._locate(finding.covariance)

    @property
    def vague(self) -> bool:
        """With anchors to spare, the allowance for lasting errors is little reason for silence."""
        covariance = self.place[2]
        if self.vagueness(covariance) <= 1:
            return False
        return (
            self._spare <= 1
            or self.vagueness(covariance - _EXCUSED * self._state.bias_covariance) > 1
        )

    def vagueness(self, covariance: Array) -> float:
        """Over 1 for a position that is of no use. Its height may be three times as vague."""
        layout = self.prior.layout
        outside = math.dist(self._state.position.tolist(), layout.centre.tolist()) - layout.radius
        useful = max(_USEFUL * self._state.unit, _USEFUL_ANGLE * outside)
        x, y, z = covariance.diagonal().tolist()
        return math.sqrt(x + y + z / 10) / useful if min(x, y, z) > -1e-9 else math.inf

    def covers(self, *places: Array) -> bool:
        """Whether the covariance allows for each of these already."""
        _, position, covariance = self.place
        gaps = np.array(places) - position
        spread = covariance + 1e-6 * np.eye(3)
        return bool(dot(gaps @ np.linalg.inv(spread), gaps).max() < SAME_PLACE)

    def predict(self, stamp: float) -> None:
        self._spare = len(self._news.current(stamp + SLACK)) - self._unknowns
        self._state.motion.predict(stamp, fixing=self._spare >= 0)

    def coast(self, stamp: float) -> None:
        """Go on to `stamp` with no range."""
        self.predict(stamp)
        self._locate(self._state.covariance)

    def absorb(self, spheres: Spheres, step: float, hurried: bool) -> Array:
        """Take new ranges, whose resolution is `step`, and return which are inliers."""
        state, news = self._state, self._news
        self._radii[spheres.sensors] = spheres.radii
        inliers, residuals = state.absorb(spheres, step, fixing=self._spare >= 0)
        self.support.record(spheres.sensors, inliers, residuals, state.unit)
        if not self.support.holds:
            state.forget_window()
        elif state.motion.stamp >= self._due:
            self._learn(news.current(), hurried)
        self._locate(state.covariance)
        return inliers

    def _learn(self, sensors: Array, hurried: bool) -> None:
        state, settings = self._state, self.prior.settings
        now, anchors = state.motion.stamp, self._anchors[sensors]
        settled = (now - self._started) / 4 if hurried or len(sensors) >= _MANY else 0.0
        self._due = now + min(max(_SLOW_STEP, settled), _RAREST_STEP)
        enough = len(sensors) >= self._unknowns
        if enough and not np.array_equal(sensors, self._laid_out):
            self.prior = PlacePrior(Layout.of(anchors, settings.height), settings)
            self._laid_out = sensors
        state.learn(self.prior.layout)
        if enough:
            # Each range is carried to the present along the track.
            stamps = self._news.stamps[sensors]
            then = state.position + np.outer(stamps - now, state.motion.mean[VELOCITY])
            radii = self._radii[sensors] + norm(state.position - anchors) - norm(then - anchors)
            self._mirror.weigh(state, self.prior, Spheres(sensors, stamps, anchors, radii))

    def _locate(self, covariance: Array) -> None:
        """Take the likelier side, and widen the covariance to the other while that is possible."""
        state, layout = self._state, self.prior.layout
        odds = self._mirror.odds(state.position, self.prior)
        if odds < -1:  # near even odds, the side that the track came from is the better guess
            state.reflect(layout, self._laid_out)
            self._mirror.swap()
            self.reflections, odds, covariance = self.reflections + 1, -odds, state.covariance
        position, self.mirrored = state.position, odds < DECIDED
        if self.mirrored:
            position, covariance = blend(position, covariance, layout.mirror(position), odds)
        self.place = state.motion.stamp, self.prior.within_bounds(position, covariance), covariance
