"""The layout of the consensus topics, and its validation. docs/protocol.md describes it."""

import dataclasses
import math
from typing import Any

import numpy as np

from fsmdm_ros.core.admm.schedule import Schedule
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.exchange import Probe
from fsmdm_ros.core.limits import (
    MAX_COORDINATE,
    MAX_ID_LENGTH,
    MAX_MESSAGE_VALUES,
    MAX_RANGE,
    MAX_STAMP,
    MAX_TAGS,
)
from fsmdm_ros.core.protocol.messages import (
    DROP_REASONS,
    PROPOSAL_COLUMNS,
    REPORT_COLUMNS,
    Answer,
    GlobalMessage,
    LocalMessage,
    has_warm_start,
)
from fsmdm_ros.core.records import Array
from fsmdm_ros.nodes.plumbing.cdr import pack_array, unpack_array

VERSION = 2  # the newest; a message that needs nothing of it is sent as version 1
LOCAL_TOPIC, GLOBAL_TOPIC = "consensus/local", "consensus/global"
TOKEN_BITS = 32  # of a session or an incarnation
NAMELESS = "(no id)"

_LARGEST = 2.0**48  # for the norm of a message: room for its keys and stamps, but not to overflow
_MOST_BYTES = 8 * MAX_MESSAGE_VALUES + 1024
_DROPPED = 10  # where the parts of a local message begin
_COUNTS = _DROPPED + len(DROP_REASONS)
_LOCAL_HEADER = _COUNTS + 2
_GLOBAL_HEADER = 7
_BEACON, _WARM_START = 9, 3
_PROBE_HEADER = 13
_ANSWER_HEADER = 4
_MOST_CANDIDATES = 1024
_MOST_UPDATES = 100
_STEPS = 1e-6, 10 * MAX_RANGE  # m; the least and the most in a warm start

_MISSHAPEN = "sends messages of the wrong shape"
_ABSURD = "sends values that are not finite, or absurdly large"
_OVERSIZED = f"sends messages of more than {MAX_MESSAGE_VALUES} values"

Values = tuple[float, ...]


class WireError(ValueError):
    """A message that breaks the layout. The text completes "this sender ..."."""


def encode_local(message: LocalMessage) -> bytes:
    name, *header, anchor, dropped, reports, answers, proposals = message
    counts = len(reports) // REPORT_COLUMNS, len(answers)
    values = [2 if proposals else 1, *header, *anchor, *dropped, *counts, *reports, *proposals]
    for tag, answer in answers.items():
        values += tag, answer.stamp, answer.penalty, len(answer.proposals)
        values += answer.proposals.ravel().tolist()
    return pack_array(name, values)


def decode_local(packed: Any) -> LocalMessage:
    """`packed` is a `Float64MultiArray`, raw or not."""
    name, values = _open(packed, _LOCAL_HEADER)
    version, incarnation, sequence, session, seen, step, contested, x, y, z = values[:_DROPPED]
    report_count, answer_count = values[_COUNTS:_LOCAL_HEADER]
    end = _LOCAL_HEADER + _count(report_count) * REPORT_COLUMNS
    reports = list(values[_LOCAL_HEADER:end])
    start, end = end, end + (version == 2) * int(report_count) * PROPOSAL_COLUMNS
    proposals = values[start:end]
    answers, end = _decode_answers(values, end, answer_count) if answer_count else ({}, end)
    if end != len(values) or not _presentable(name):
        raise WireError(_MISSHAPEN)
    if abs(x) > MAX_COORDINATE or abs(y) > MAX_COORDINATE or abs(z) > MAX_COORDINATE:
        raise WireError(_ABSURD)
    for stamp in reports[1::REPORT_COLUMNS]:
        if not 0 <= stamp < MAX_STAMP:
            raise WireError(_ABSURD)
    return LocalMessage(
        name,
        int(incarnation),
        int(sequence),
        int(session),
        int(seen),
        int(step),
        contested != 0,
        (x, y, z),
        values[_DROPPED:_COUNTS],
        reports,
        answers,
        proposals,
    )


def encode_global(message: GlobalMessage) -> bytes:
    counts = len(message.beacons), len(message.probes), len(message.verdicts)
    warm = any(map(has_warm_start, message.beacons.values()))
    values: list[float] = [2 if warm else 1, *message[:3], *counts]
    for tag, beacon in message.beacons.items():
        values += tag, *beacon
    for tag, probe in message.probes.items():
        updates = probe.local_updates if probe.schedule else 0
        schedule = dataclasses.astuple(probe.schedule) if probe.schedule else (0,) * 5
        values += tag, probe.search, probe.stage, probe.stamp, updates, probe.warm, 1 / probe.width
        values += *schedule, len(probe.candidates), *probe.candidates.ravel().tolist()
        if warm:
            values += (0.0, 0.0, 0.0) if probe.velocity is None else probe.velocity.tolist()
    for tag, keys in message.verdicts.items():
        values += tag, len(keys), *keys
    return pack_array("server", values)


def decode_global(packed: Any) -> GlobalMessage:
    """`packed` is a `Float64MultiArray`, raw or not."""
    _, values = _open(packed, _GLOBAL_HEADER)
    version, session, number, step, beacon_count, probe_count, verdict_count = values[
        :_GLOBAL_HEADER
    ]
    end, beacons, probes, verdicts = _GLOBAL_HEADER, {}, {}, {}
    for _ in range(_count(beacon_count)):
        beacon = _take(values, end, _BEACON + (version == 2) * _WARM_START)
        if version == 2:
            _check_warm_start(*beacon[_BEACON:])
        beacons[int(beacon[0])] = beacon[1:]
        end += len(beacon)
    for _ in range(_count(probe_count)):
        tag, probes[tag], end = _decode_probe(values, end, version)
    for _ in range(_count(verdict_count)):
        listed, count = _take(values, end, 2)
        verdicts[int(listed)] = _take(values, end + 2, _count(count, MAX_MESSAGE_VALUES))
        end += 2 + int(count)
    if end != len(values):
        raise WireError(_MISSHAPEN)
    return GlobalMessage(int(session), int(number), int(step), beacons, probes, verdicts)


def sender(packed: Any) -> str:
    """The id that a message claims, even a broken one."""
    try:
        name, _ = unpack_array(packed)
    except ValueError:
        return NAMELESS
    return name if _presentable(name) else NAMELESS


def _decode_answers(values: Values, end: int, count: float) -> tuple[dict[int, Answer], int]:
    """The answers that follow `end`, and where they end."""
    answers = {}
    for _ in range(_count(count)):
        tag, stamp, penalty, size = _take(values, end, _ANSWER_HEADER)
        proposals = _points(values, end + _ANSWER_HEADER, size)
        if penalty <= 0 or not 0 <= stamp < MAX_STAMP:
            raise WireError(_ABSURD)
        answers[int(tag)] = Answer(stamp, penalty, proposals)
        end += _ANSWER_HEADER + proposals.size
    return answers, end


def _check_warm_start(step: float, narrowness: float, updates: float) -> None:
    if not (_STEPS[0] <= step <= _STEPS[1] and narrowness >= 0 and _count(updates, _MOST_UPDATES)):
        raise WireError(_ABSURD)


def _decode_probe(values: Values, start: int, version: float) -> tuple[int, Probe, int]:
    """The tag, its probe, and where that ends."""
    tag, search, stage, stamp, updates, warm, narrowness, *constants, count = _take(
        values, start, _PROBE_HEADER
    )
    candidates = _points(values, start + _PROBE_HEADER, count)
    try:
        schedule = Schedule(*constants) if _count(updates, _MOST_UPDATES) else None
    except InputError as error:
        raise WireError(f"sends a schedule in which {error}") from None
    width = 1 / narrowness if narrowness > 0 else math.inf
    end = start + _PROBE_HEADER + candidates.size
    moving = _take(values, end, 3 * (version == 2))
    how = schedule, width, bool(warm), int(updates) or 1, np.array(moving) if any(moving) else None
    return int(tag), Probe(int(search), int(stage), stamp, candidates, *how), end + len(moving)


def _open(packed: Any, header: int) -> tuple[str, Values]:
    if isinstance(packed, bytes) and len(packed) > _MOST_BYTES:
        raise WireError(_OVERSIZED)
    try:
        name, values = unpack_array(packed)
    except ValueError:
        raise WireError(_MISSHAPEN) from None
    if len(values) > MAX_MESSAGE_VALUES:
        raise WireError(_OVERSIZED)
    # One pass finds NaN, infinities and huge values alike.
    if not math.hypot(*values) < _LARGEST:
        raise WireError(_ABSURD)
    if values and values[0] not in (1, 2):
        raise WireError(f"speaks protocol version {values[0]:g}, not 1 or 2: use one release")
    if len(values) < header:
        raise WireError(_MISSHAPEN)
    return name, values


def _presentable(name: str) -> bool:
    return 0 < len(name) <= MAX_ID_LENGTH and name.isprintable()


def _count(value: float, most: int = MAX_TAGS) -> int:
    if not (0 <= value <= most and value.is_integer()):
        raise WireError(_MISSHAPEN)
    return int(value)


def _take(values: Values, start: int, count: int) -> Values:
    if start + count > len(values):
        raise WireError(_MISSHAPEN)
    return values[start : start + count]


def _points(values: Values, start: int, count: float) -> Array:
    if not count:
        raise WireError(_MISSHAPEN)
    return np.array(_take(values, start, 3 * _count(count, _MOST_CANDIDATES))).reshape(-1, 3)
