"""The layout of the consensus topics, and its validation. docs/protocol.md describes it."""

import array
import dataclasses
import math

import numpy as np
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.exchange import Probe
from fsmdm_ros.core.limits import MAX_COORDINATE, MAX_ID_LENGTH, MAX_MESSAGE_VALUES, MAX_STAMP
from fsmdm_ros.core.messages import (
    BEACON_COLUMNS,
    DROP_REASONS,
    REPORT_COLUMNS,
    Answer,
    GlobalMessage,
    LocalMessage,
)
from fsmdm_ros.core.schedule import Schedule

VERSION = 1
LOCAL_TOPIC, GLOBAL_TOPIC = "consensus/local", "consensus/global"
TOKEN_BITS = 32  # of a session or an incarnation

_LARGEST = 2.0**48  # for the norm of a message: room for its keys and stamps, but not to overflow
_LOCAL_HEADER = 11 + len(DROP_REASONS)
_GLOBAL_HEADER = 7
_PROBE_HEADER = 13
_ANSWER_HEADER = 4
_MOST_CANDIDATES = 1024
_MOST_UPDATES = 100


class WireError(ValueError):
    """A message that breaks the layout. The text completes "this sender ..."."""


_MISSHAPEN = "sends messages of the wrong shape"
_ABSURD = "sends values that are not finite, or absurdly large"


def encode_local(message: LocalMessage) -> Float64MultiArray:
    data = array.array("d", (VERSION, *message[1:6], *message.anchor, *message.dropped))
    data.extend((len(message.reports) // REPORT_COLUMNS, len(message.answers)))
    data.extend(message.reports)
    for tag, answer in message.answers.items():
        data.extend((tag, answer.stamp, answer.penalty, len(answer.proposals)))
        data.frombytes(answer.proposals.tobytes())
    return _pack(message.sender, data)


def decode_local(packed: Float64MultiArray) -> LocalMessage:
    name, data = sender(packed), packed.data
    _check(data, _LOCAL_HEADER)
    header = data[:_LOCAL_HEADER].tolist()
    end = _LOCAL_HEADER + _count(header[-2]) * REPORT_COLUMNS
    reports = data[_LOCAL_HEADER:end].tolist()
    stamps = reports[1::REPORT_COLUMNS]
    answers = {}
    for _ in range(_count(header[-1])):
        tag, stamp, penalty, count = _take(data, end, _ANSWER_HEADER)
        proposals = _points(data, end + _ANSWER_HEADER, count)
        if penalty <= 0:
            raise WireError(_ABSURD)
        answers[int(tag)] = Answer(stamp, penalty, proposals)
        stamps.append(stamp)
        end += _ANSWER_HEADER + proposals.size
    if end != len(data) or not name:
        raise WireError(_MISSHAPEN)
    anchor = tuple(header[6:9])
    if max(map(abs, anchor)) > MAX_COORDINATE or not all(0 <= each < MAX_STAMP for each in stamps):
        raise WireError(_ABSURD)
    incarnation, session, seen, step = map(int, header[1:5])
    dropped = tuple(header[9:-2])
    return LocalMessage(
        name, incarnation, session, seen, step, bool(header[5]), anchor, dropped, reports, answers
    )


def encode_global(message: GlobalMessage) -> Float64MultiArray:
    data = array.array("d", (VERSION, *message[:3], *map(len, message[3:])))
    data.frombytes(message.beacons.tobytes())
    for tag, probe in message.probes.items():
        updates = probe.local_updates if probe.schedule else 0
        schedule = dataclasses.astuple(probe.schedule) if probe.schedule else (0,) * 5
        data.extend((tag, probe.search, probe.stage, probe.stamp, updates, probe.warm))
        data.extend((1 / probe.width, *schedule, len(probe.candidates)))
        data.frombytes(probe.candidates.tobytes())
    for tag, keys in message.verdicts.items():
        data.extend((tag, len(keys)))
        data.frombytes(keys.tobytes())
    return _pack("server", data)


def decode_global(packed: Float64MultiArray) -> GlobalMessage:
    data = packed.data
    _check(data, _GLOBAL_HEADER)
    _, session, number, step, beacon_count, probe_count, verdict_count = data[:_GLOBAL_HEADER]
    beacons = _take(data, _GLOBAL_HEADER, _count(beacon_count) * BEACON_COLUMNS)
    end = _GLOBAL_HEADER + len(beacons)
    probes, verdicts = {}, {}
    for _ in range(_count(probe_count)):
        tag, probe = _decode_probe(data, end)
        probes[tag] = probe
        end += _PROBE_HEADER + probe.candidates.size
    for _ in range(_count(verdict_count)):
        tag, count = _take(data, end, 2)
        verdicts[int(tag)] = np.frombuffer(_take(data, end + 2, _count(count)))
        end += 2 + int(count)
    if end != len(data):
        raise WireError(_MISSHAPEN)
    table = np.frombuffer(beacons).reshape(-1, BEACON_COLUMNS)
    return GlobalMessage(int(session), int(number), int(step), table, probes, verdicts)


def sender(packed: Float64MultiArray) -> str:
    """The id that a message claims, even a broken one. Empty if it has none fit to show."""
    dimensions = packed.layout.dim
    name = dimensions[0].label if dimensions else ""
    return name if len(name) <= MAX_ID_LENGTH and name.isprintable() else ""


def _decode_probe(data: array.array, start: int) -> tuple[int, Probe]:
    tag, search, stage, stamp, updates, warm, narrowness, *constants, count = _take(
        data, start, _PROBE_HEADER
    )
    candidates = _points(data, start + _PROBE_HEADER, count)
    try:
        schedule = Schedule(*constants) if _count(updates, _MOST_UPDATES) else None
    except InputError as error:
        raise WireError(f"sends a schedule in which {error}") from None
    width = 1 / narrowness if narrowness > 0 else math.inf
    probe = Probe(
        int(search), int(stage), stamp, candidates, schedule, width, bool(warm), int(updates) or 1
    )
    return int(tag), probe


def _pack(name: str, data: array.array) -> Float64MultiArray:
    packed = Float64MultiArray(data=data)
    packed.layout.dim.append(MultiArrayDimension(label=name, size=len(data), stride=len(data)))
    return packed


def _check(data: array.array, header: int) -> None:
    if len(data) > MAX_MESSAGE_VALUES:
        raise WireError(f"sends messages of more than {MAX_MESSAGE_VALUES} values")
    if data and data[0] != VERSION:
        raise WireError(f"speaks protocol version {data[0]:g}, not {VERSION}: use one release")
    if len(data) < header:
        raise WireError(_MISSHAPEN)
    # One pass finds NaN, infinities and huge values alike.
    if not math.hypot(*data) < _LARGEST:
        raise WireError(_ABSURD)


def _count(value: float, most: int = MAX_MESSAGE_VALUES) -> int:
    if not (0 <= value <= most and value.is_integer()):
        raise WireError(_MISSHAPEN)
    return int(value)


def _take(data: array.array, start: int, count: int) -> array.array:
    if start + count > len(data):
        raise WireError(_MISSHAPEN)
    return data[start : start + count]


def _points(data: array.array, start: int, count: float) -> np.ndarray:
    if not count:
        raise WireError(_MISSHAPEN)
    return np.frombuffer(_take(data, start, 3 * _count(count, _MOST_CANDIDATES))).reshape(-1, 3)
