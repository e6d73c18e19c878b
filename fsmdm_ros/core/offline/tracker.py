"""`Tracker`: fixes from a stream of ranges, with no ROS."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fsmdm_ros.core.cadence import SLACK
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.offline.arrays import as_positions, in_dimensions, usable
from fsmdm_ros.core.offline.federation import Federation, mention
from fsmdm_ros.core.offline.labels import LabelledAnchors
from fsmdm_ros.core.records import Fix
from fsmdm_ros.core.settings import EstimatorSettings

NOTHING_NEW = "no new, usable range"


class Tracker:
    """Follow one tag. It is causal, and finds the tag again after a gap or a jump.

    `anchors` is an `(L, 3)` or `(L, 2)` array, a mapping from id to position, or what
    `load_anchors` gives. The options are those of `locate`.

        tracker = Tracker({"A": (0, 0, 3), "B": (8, 0, 3), "C": (0, 6, 3)}, height=0.3)
        fix = tracker.update(time, {"B": 5.21})
    """

    def __init__(
        self,
        anchors: Any,
        *,
        profile: str = "robust",
        range_noise: float = 0.1,
        height: float | None = None,
        side: str | None = None,
        rounds: int | None = None,
        local_updates: int = 1,
        bounds: Sequence[float] = (),
    ) -> None:
        self._site = LabelledAnchors(anchors)
        positions = self._site.anchors.positions
        self._positions, height, self._dimensions = as_positions(positions, height)
        self._settings = EstimatorSettings(
            profile, range_noise, height, side, rounds, local_updates, bounds
        )
        self._settings.check_anchors(self._positions)
        self.reset()

    def reset(self) -> None:
        """Forget the tag, and all that was learned about the ranges."""
        self._federation = Federation(self._positions, self._settings)
        self._mentioned = -math.inf

    def update(self, time: float, ranges: Any) -> Fix:
        """Take the ranges measured at `time`, in seconds, and return the newest fix.

        `ranges` is `(L,)` with NaN for the anchors that did not answer, or a mapping or a pandas
        Series from id (or row) to range. A range no newer than its anchor's last one is ignored.
        A time far in the past is taken as a clock that stepped back, and starts over.
        """
        time, readings = _as_seconds(time), self._site.distances(ranges)
        if readings.ndim > 1:
            raise InputError(f"ranges has shape {readings.shape}: give one range an anchor")
        if time < self._federation.estimator.stamp - SLACK:
            self.reset()
        sensors = np.flatnonzero(
            usable(readings) & (self._federation.estimator.cadence.stamps < time)
        )
        if len(sensors):
            fix = self._federation.step(sensors, np.full(len(sensors), time), readings[sensors])
        else:
            fix = Fix.none(len(readings), NOTHING_NEW, time)
        if time >= self._mentioned + 1.0:  # wording the findings takes too long for every fix
            self._mentioned = time
            mention(self._federation.estimator)
        return in_dimensions(fix, self._dimensions)


def _as_seconds(time: Any) -> float:
    try:
        # NumPy's dates would pass for floats, in whatever unit they have.
        if not isinstance(time, np.datetime64 | np.timedelta64) and math.isfinite(time):
            return float(time)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"time is {time!r}: give finite seconds")
