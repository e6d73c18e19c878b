"""Errors that averaging does not remove: an offset common to all links, and each link's own bias.

A link's bias changes when the tag moves, not when time passes. So evidence is counted by the
place, and a tag that stands still gives one look, however many ranges it takes.
"""

import numpy as np

from fsmdm_ros.core import noise
from fsmdm_ros.core.geometry import invert_free
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.tracking.links import Links
from fsmdm_ros.core.vectors import norm

_WINDOW = 0.5  # s of ranges that make one look
_NEW_TIME = 60.0  # s after which a look from the same place is new after all
_MEMORY = 100  # looks
# In units of range_noise:
_NEW_PLACE = 10.0
_OFFSET_PRIOR = 3.0
_OFFSET_FLOOR = 0.6  # a smaller offset may be no more than the mean of a few links' own biases
_LENIENT = 1.5  # the least noise scale at which the offset is judged

_WORST_DILUTION = 30.0
_TYPICAL_SHARES = (noise.SITE_PRIOR @ noise.site_shares(blocked_paths=True))[:, None]


class Biases:
    def __init__(self, range_noise: float, free: Array, learn_offset: bool) -> None:
        self._range_noise, self._free, self._learn_offset = range_noise, free, learn_offset
        self.offset = 0.0  # m; to take off every range
        self.covariance = np.zeros((3, 3))  # of the position, from the links' own biases
        self._information = (_OFFSET_PRIOR * range_noise) ** -2
        self._estimate = 0.0
        self._rows: list[tuple[Array, ...]] = []
        self._opened = 0.0
        self._place: Array | None = None

    def relocate(self, stamp: float, covariance: Array) -> None:
        """Start again at another place, with a guess at `covariance`."""
        self._rows, self._opened, self._place = [], stamp, None
        self.covariance = covariance

    def add(self, sensors: Array, directions: Array, weights: Array, residuals: Array) -> None:
        self._rows.append((sensors, directions, weights, residuals))

    def due(self, stamp: float) -> bool:
        return stamp - self._opened >= _WINDOW or len(self._rows) >= 100

    def look(self, stamp: float, position: Array, links: Links) -> None:
        """Draw conclusions from the window's ranges, as if each link had spoken once."""
        sensors, directions, weights, residuals = map(np.concatenate, zip(*self._rows, strict=True))
        heard = len(set(sensors.tolist()))
        spare = heard - self._free.sum()
        if spare <= 0 or weights.max() < 1e-12:
            self._rows = self._rows[-20:]  # slow radios need longer to hear enough anchors
            return
        directions, once = directions * self._free, heard / len(sensors)
        dilution = self._invert(directions, weights / weights.max() * once)
        # The fit hides part of the biases from the residuals: heard over spare puts it back.
        self.covariance = dilution * links.lasting_variance * heard / spare

        if self._learn_offset:
            # By the shares that were learned, an offset would pass for every path being blocked.
            scale = max(links.scale, _LENIENT * self._range_noise)
            span = noise.gross_span(0.0, scale)
            account = noise.explain(residuals, np.zeros(1), scale, _TYPICAL_SHARES, span)
            weights, forces = account.stiffness * scale**2 * once, account.force * once
            # What is left for the offset once a shift of the position has explained all it can.
            unexplained = 1 - directions @ self._invert(directions, weights) @ (
                weights @ directions
            )
            information = weights @ unexplained / scale**2
            self._weigh_offset(self._novelty(stamp, position), information, forces @ unexplained)
        self._rows, self._opened, self._place = [], stamp, position

    def _invert(self, directions: Array, weights: Array) -> Array:
        information = (directions.T * weights) @ directions
        return invert_free(information, self._free, 1 / _WORST_DILUTION**2)

    def _novelty(self, stamp: float, position: Array) -> float:
        if self._place is None:
            return 1.0
        moved = norm(position - self._place) / (_NEW_PLACE * self._range_noise)
        return min(1.0, float(moved) + (stamp - self._opened) / _NEW_TIME)

    def _weigh_offset(self, novelty: float, information: float, force: float) -> None:
        self._information += novelty * (information - self._information / _MEMORY)
        misfit = force + information * (self.offset - self._estimate)
        self._estimate += novelty * misfit / self._information
        # A smooth switch that opens as the estimate clears both two sigma and the floor.
        doubt = 4 / self._information + (_OFFSET_FLOOR * self._range_noise) ** 2
        evidence = (self._estimate**2 / doubt) ** 3
        self.offset = self._estimate * evidence / (1 + evidence)
