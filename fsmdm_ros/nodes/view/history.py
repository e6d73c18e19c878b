"""The recent estimates and ground truth of a tag, in bounded memory. Imports no ROS."""

import math

import numpy as np

from fsmdm_ros.core.limits import MAX_COORDINATE
from fsmdm_ros.core.records import Track
from fsmdm_ros.core.scoring import Errors, track_errors


class Trail:
    """At most `capacity` positions, in order of time; when it is full, the older half goes."""

    def __init__(self, capacity: int) -> None:
        self._rows = np.empty((capacity, 4))
        self._length = 0
        self.count = 0  # of all that were ever added

    def add(self, time: float, x: float, y: float, z: float) -> None:
        if not math.hypot(x, y, z) <= 4 * MAX_COORDINATE:
            return
        if self._length and time < self._rows[self._length - 1, 0]:  # a bag has looped
            self._length = 0
        if self._length == len(self._rows):
            self._length //= 2
            self._rows[: self._length] = self._rows[-self._length :]
        self._rows[self._length] = time, x, y, z
        self._length += 1
        self.count += 1

    def track(self, last: int | None = None) -> Track:
        """A view of the `last` positions, or of all, valid until the next `add`."""
        rows = self._rows[0 if last is None else max(self._length - last, 0) : self._length]
        return Track(rows[:, 0], rows[:, 1:])


class History:
    def __init__(self, capacity: int) -> None:
        self.estimate = Trail(capacity)
        self.truth = Trail(5 * capacity)  # it may come several times as often

    def errors(self, last: int | None = None) -> Errors:
        return track_errors(self.estimate.track(last), self.truth.track())


def thin(count: int, most: int) -> list[int]:
    """Evenly spaced rows and the last. They count from the first, so a trail holds still."""
    last = count - 1
    return [*range(0, last, last // (most - 1) + 1), last] if count else []
