"""A time for each range of a saved log. Arrays have one element a range, in the log's order."""

import numpy as np

from fsmdm_ros.core.records import Array

_DAY = 86_400.0  # s
_RESTART = 0.5  # s; a device's clock that steps back further has started again
_PAUSE = 1.0  # s that a restart is taken to last


def is_clock(times: Array) -> bool:
    """Whether most ranges have a time. Some firmware prints a constant."""
    known = times[np.isfinite(times)]
    return len(known) > len(times) / 2 and bool(np.ptp(known))


def from_stamps(stamps: Array, records: Array) -> Array:
    """Times of day run on past midnight, and records that share a whole second share it out."""
    times, known = stamps.copy(), np.isfinite(stamps)
    if known.any() and times[known].max() <= _DAY:
        times[known] = np.unwrap(times[known], period=_DAY)
    if not np.any(times[known] % 1):
        _, first, record = np.unique(records[known], return_index=True, return_inverse=True)
        seconds = times[known][first]
        _, start, second, count = np.unique(seconds, True, True, True)
        rank = np.arange(len(seconds)) - start[second]
        times[known] = (seconds + np.minimum(rank, count[second] - 1) / count[second])[record]
    return times


def from_uptimes(uptimes: Array) -> tuple[Array, int]:
    """Times that never start again, and how often the device's clock did."""
    times, known = uptimes.copy(), np.isfinite(uptimes)
    steps = np.diff(times[known], prepend=times[known][:1])
    restarts = steps < -_RESTART
    times[known] += np.cumsum(np.where(restarts, _PAUSE - steps, 0))
    return times, int(restarts.sum())


def count_rounds(records: Array, anchors: Array) -> Array:
    """Each range's round, from 0. A round ends before the record that repeats an anchor."""
    rounds, count = [], 0
    heard: set[float] = set()
    for group in np.split(anchors, np.flatnonzero(np.diff(records)) + 1):
        names = group.tolist()
        if not heard.isdisjoint(names):
            count, heard = count + 1, set()
        heard.update(names)
        rounds += [count] * len(names)
    return np.array(rounds)
