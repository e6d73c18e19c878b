"""How often ranges come, and so for how long each stays a sensor's current one."""

import math

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.native import kernels

SLACK = 1.2  # s by which radios and networks delay or reorder ranges, at any rate
LONGEST_PERIOD = 30.0  # s between one anchor's ranges; it stands in until a period is known
_PERIODS = 3.0  # that a range lasts, so that losing two in a row is no silence


def lifetime(period: float) -> float:
    """How long a range stays current, where its anchor gives one every `period` seconds."""
    return SLACK + _PERIODS * min(period, LONGEST_PERIOD)


class Pulse:
    """When one source last spoke, and until when that stays current."""

    def __init__(self) -> None:
        self._last, self._gap = -math.inf, math.inf

    @property
    def expiry(self) -> float:
        return self._last + lifetime(self._gap)

    def beat(self, now: float) -> None:
        self._last, self._gap = now, now - self._last


class Cadence:
    """Each sensor's newest stamp, and the period that is typical of those that still speak."""

    def __init__(self, count: int) -> None:
        self.stamps = np.full(count, -np.inf)
        self.stamp = -math.inf  # the newest of all
        self.period, self.lifetime = math.inf, lifetime(math.inf)
        self._gaps = np.full((2, count), np.inf)  # each sensor's last two
        self._known = 0.0  # past all that have spoken: a server has room for far more
        self._measured = -math.inf

    def record(self, sensors: Array, stamps: Array) -> None:
        self.stamp = max(self.stamp, kernels.record_stamps(self, sensors, stamps))
        if self.stamp - self._measured > SLACK or self.period == math.inf:
            self._measured = self.stamp
            # The shorter of two gaps, so that one outage does not pass for a slow radio.
            periods = np.sort(self._gaps[:, self.current()].min(axis=0))
            if known := np.count_nonzero(periods < np.inf):
                self.period = float(periods[known // 2])
                self.lifetime = lifetime(self.period)

    def current(self, stamp: float | None = None) -> Array:
        """The sensors whose newest range is within its lifetime, at `stamp` or the newest one."""
        return kernels.heard_since(self, (self.stamp if stamp is None else stamp) - self.lifetime)
