"""A track's mirror image in the anchors' plane or row, as a second hypothesis."""

import math

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.core.search.judge import Judge, Spheres
from fsmdm_ros.core.search.prior import PlacePrior
from fsmdm_ros.core.search.regimes import Regimes
from fsmdm_ros.core.tracking.filter import NEW_PLACE, Filter
from fsmdm_ros.core.tracking.motion import KINEMATICS, POSITION, VELOCITY
from fsmdm_ros.native import kernels

# Natural logarithms of odds:
_CERTAIN = 14.0  # the most that the past can prove; the present place, twice that
_BIASED = 1.5  # what biases, which do not average out, can make up at every place
DECIDED = 5.0  # past which the image is left out of the fix

_RECENT = 0.4  # the weight of the newest ranges in the evidence from the present place


class Mirror:
    """Keeps the log odds that the track, and not its image, is the tag."""

    def __init__(self, known: float) -> None:
        self._past = known  # from the places before
        self._here: float | None = None  # from this one; None where there is no image
        self._place: Array | None = None

    def weigh(self, state: Filter, prior: PlacePrior, spheres: Spheres) -> None:
        layout = prior.layout
        odds = _evidence(state, prior, spheres) if layout.thin else None
        if odds is None:
            self._past, self._here = _CERTAIN, None
        else:
            self._here = odds if self._here is None else self._here + _RECENT * (odds - self._here)
            moved = 0.0 if self._place is None else math.dist(self._place, state.position)
            novelty = min(2 * moved / (NEW_PLACE * state.unit), 1.0)
            self._past += novelty * math.copysign(max(abs(self._here) - _BIASED, 0.0), self._here)
        self._place = state.position
        if not layout.thin or (layout.walled and state.steered):  # an image turns the other way
            return

        # Where the track could just as well be its own image, the past proves nothing.
        across = np.zeros((2, 6))
        across[0, POSITION] = across[1, VELOCITY] = layout.normal
        crossing = state.motion.mean[VELOCITY] @ layout.normal
        gap = 2 * np.array([layout.elevation(state.position), crossing])
        kinematics = state.motion.covariance[KINEMATICS, KINEMATICS]
        spread = across @ kinematics @ across.T + 1e-12 * np.eye(2)
        spread[0, 0] += layout.normal @ state.bias_covariance @ layout.normal
        most = min(gap @ np.linalg.solve(spread, gap) / 2, _CERTAIN)
        self._past = min(max(self._past, -most), most)

    def odds(self, position: Array, prior: PlacePrior) -> float:
        """Infinite once the side is decided, wherever the track may be."""
        if self._here is None or not prior.layout.thin:
            return math.inf
        if self._past + self._here + prior.least_log_odds >= DECIDED:
            return math.inf
        own, image = prior.log_odds(np.array([position, prior.layout.mirror(position)])).tolist()
        return float(self._past + self._here + own - image)

    def swap(self) -> None:
        assert self._here is not None
        self._past, self._here, self._place = -self._past, -self._here, None


def blend(position: Array, covariance: Array, image: Array, odds: float) -> tuple[Array, Array]:
    """One Gaussian for the track and its image. Its centre leans to the likelier of them."""
    share = 1 / (1 + math.exp(odds)) - 1 / (1 + math.exp(DECIDED))
    return kernels.blend(position, covariance, image, share, 1 / (1 + math.exp(3 * odds)))


def _evidence(state: Filter, prior: PlacePrior, spheres: Spheres) -> float | None:
    """Fit both places to the newest ranges, with the offset free. None if they become one.

    The calibration may have been learned on the wrong side. So the anchors' own offsets count as
    noise, and radios that need no correction remain a possibility.
    """
    calibration, unit = state.calibration, prior.settings.range_noise
    own_offsets = math.hypot(*calibration.own_offsets[spheres.sensors].tolist()) ** 2
    scale = math.sqrt(max(state.links.scale, 0.8 * unit) ** 2 + own_offsets / len(spheres.sensors))
    regimes = Regimes(
        np.array([0.6, 0.15, 0.25]),
        np.array([scale, 2 * scale, 0.8 * state.unit]),
        state.links.site[:, None].repeat(3, axis=1),
        np.outer([1, 1, 0], [calibration.offset, calibration.scale]),
        np.array([[unit, 1e-3]] * 3),
    )
    points = np.array([state.position, prior.layout.mirror(state.position)])
    fit = Judge(prior, regimes).fit(points, spheres)
    fitted = points + fit.unknowns[[0, 1], fit.log_evidence.argmax(axis=1), :3]
    merged = (
        prior.layout.elevation(fitted).prod() > 0 and math.dist(*fitted) < math.dist(*points) / 2
    )
    if merged and prior.layout.thickness > 2 * unit:
        return None
    own, image = np.logaddexp.reduce(fit.log_evidence, axis=1)
    return float(min(max(own - image, -2 * _CERTAIN), 2 * _CERTAIN))
