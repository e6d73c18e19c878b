"""The two consensus messages as plain data. `nodes/plumbing/wire.py` packs and validates them."""

import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fsmdm_ros.core import readings
from fsmdm_ros.core.exchange import Probe
from fsmdm_ros.core.records import Array

# What a sensor can drop a range for, in the order in which it sends the counts.
DROP_REASONS = (*readings.FAULTS, readings.DUPLICATE, readings.LATE, readings.BAD_STAMP)

# What the point in a report is.
NO_ESTIMATE = 0  # the sensor has a range, but no beacon to answer
TOWARDS_SPHERE = 1
ON_SPHERE = 2

REPORT_COLUMNS = 6  # tag, stamp, one of the above, x, y, z
PROPOSAL_COLUMNS = 4  # penalty, x, y, z; all zero in answer to no warm start


def key(name: str) -> int:
    """The number that stands for an id inside a message. It is positive, and exact as a float."""
    return zlib.crc32(name.encode()) + 1


def has_warm_start(beacon: Sequence[float]) -> bool:
    """Whether one of a `GlobalMessage`'s beacons ends with the values of a `WarmStart`."""
    return len(beacon) > 8


class Answer(NamedTuple):
    """One sensor's answer to one probe."""

    stamp: float
    penalty: float
    proposals: Array  # (K, 3)


class LocalMessage(NamedTuple):
    """From a sensor to the server."""

    sender: str
    incarnation: int  # drawn when the sensor starts
    sequence: int  # counts these messages
    session: int  # of the server that it follows, or 0
    round: int  # the newest that it has seen
    step: int  # that `answers` are for
    contested: bool  # whether it hears two servers
    anchor: tuple[float, ...]  # x, y, z
    dropped: tuple[float, ...]  # totals, by `DROP_REASONS`
    reports: list[float]  # rows of `REPORT_COLUMNS`, end to end
    answers: dict[int, Answer]  # by tag
    proposals: Sequence[float] = ()  # a row of `PROPOSAL_COLUMNS` for each report, or none at all


class GlobalMessage(NamedTuple):
    """From the server to every sensor."""

    session: int  # drawn when the server starts
    round: int  # counts these messages
    step: int  # counts sets of probes, which are repeated until they are answered
    beacons: dict[
        int, tuple[float, ...]
    ]  # by tag: stamp, position, velocity, reach, any warm start
    probes: dict[int, Probe]  # by tag
    verdicts: Mapping[int, Sequence[float]]  # by tag: its anchors' keys, negative for outliers
