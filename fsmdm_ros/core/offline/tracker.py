"""`Tracker`: fixes from a stream of ranges, with no ROS."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fsmdm_ros.core.cadence import SLACK
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.offline.arrays import as_floats, as_positions, in_dimensions, usable
from fsmdm_ros.core.offline.federation import Federation, mention
from fsmdm_ros.core.records import Anchors, Fix
from fsmdm_ros.core.settings import EstimatorSettings

NOTHING_NEW = "no new, usable range"


class Tracker:
    """Follow one tag. It is causal, and finds the tag again after a gap or a jump.

    `anchors` is an `(L, 3)` or `(L, 2)` array, or a mapping from id to position. The options are
    those of `locate`.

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
        self._anchors = _as_anchors(anchors)
        self._slots = {name: slot for slot, name in enumerate(self._anchors.ids)}
        self._positions, height, self._dimensions = as_positions(self._anchors.positions, height)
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

        `ranges` is `(L,)` with NaN for the anchors that did not answer, or a mapping from id (or
        row) to range. A range no newer than its anchor's last one is ignored. A time far in the
        past is taken as a clock that stepped back, and starts over.
        """
        if not math.isfinite(time):
            raise InputError(f"time is {time}: give finite seconds")
        readings = self._anchors.corrected(self._as_row(ranges))
        if time < self._federation.estimator.stamp - SLACK:
            self.reset()
        sensors = np.flatnonzero(
            usable(readings) & (self._federation.estimator.cadence.stamps < time)
        )
        if len(sensors):
            fix = self._federation.step(
                sensors, np.full(len(sensors), float(time)), readings[sensors]
            )
        else:
            fix = Fix.none(len(readings), NOTHING_NEW, time)
        if time >= self._mentioned + 1.0:  # wording the findings takes too long for every fix
            self._mentioned = time
            mention(self._federation.estimator)
        return in_dimensions(fix, self._dimensions)

    def _as_row(self, ranges: Any) -> Any:
        count = len(self._slots)
        if not isinstance(ranges, Mapping):
            row = as_floats("ranges", ranges)
            if row.shape != (count,):
                raise InputError(f"ranges has shape {row.shape}: give ({count},), NaN if missing")
            return row
        row = np.full(count, np.nan)
        for name, distance in ranges.items():
            if str(name) not in self._slots:
                raise InputError(f"anchor {name!r} is unknown: add it to the tracker's anchors")
            row[self._slots[str(name)]] = as_floats("ranges", distance)
        return row


def _as_anchors(anchors: Any) -> Anchors:
    if isinstance(anchors, Anchors):
        return anchors
    named = isinstance(anchors, Mapping)
    positions = as_floats("anchors", list(anchors.values()) if named else anchors)
    if positions.ndim != 2:
        raise InputError(f"anchors has shape {positions.shape}: give (L, 3) or (L, 2)")
    ids = tuple(map(str, anchors if named else range(len(positions))))
    if len(set(ids)) < len(ids):
        raise InputError("two anchors have one id as text, such as 7 and '7': rename one")
    return Anchors.uncalibrated(ids, positions.copy())
