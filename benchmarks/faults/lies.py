"""Sensors that misbehave, for the simulated network in the tests and for real DDS alike."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fsmdm_ros.core.protocol.messages import LocalMessage
from fsmdm_ros.core.protocol.sensor import Sensor
from fsmdm_ros.core.records import SINGLE_TAG, Array
from fsmdm_ros.nodes.plumbing import cdr, wire

_GHOST = np.array([6.0, -6.0, 3.0])  # m from the tag to where colluding liars place it
_MISPLACED = np.array([9.0, 7.0, -5.0])  # m from an anchor to where it claims to be


def _fill(value: float) -> Callable[[list[float]], list[float]]:
    return lambda values: [*values[:-3], value, value, value]


# What becomes of a message's values.
_CORRUPTIONS: dict[str, Callable[[list[float]], list[float]]] = {
    "NaN": _fill(math.nan),
    "1e300": _fill(1e300),
    "wrong shape": lambda values: values[:-1],
    "another version": lambda values: [wire.VERSION + 1, *values[1:]],
}

# The fields that a message gets instead of the true ones.
_FORGERIES: dict[str, Callable[[LocalMessage], dict[str, object]]] = {
    "a false session": lambda true: {"session": true.session + 1},
    "a false round": lambda true: {"round": true.round + 10**6, "step": true.step + 10**6},
    "a new identity each time": lambda true: {"incarnation": true.sequence},
    "a wandering anchor": lambda true: {"anchor": (true.sequence % 50, 0.0, 0.0)},
    "a rival server": lambda true: {"contested": True},
    "huge estimates": lambda true: {
        "reports": [*true.reports[:3], 1e12, -1e12, 1e12] if true.reports else [],
        "proposals": [1e12] * len(true.proposals),
        "answers": {
            tag: answer._replace(penalty=1e12, proposals=answer.proposals + 1e12)
            for tag, answer in true.answers.items()
        },
    },
    "answers from the future": lambda true: {
        "answers": {tag: answer._replace(stamp=2.1e9) for tag, answer in true.answers.items()},
    },
}

LIES = (
    *_CORRUPTIONS,
    "a common false position",
    "the same, ten times as often",
    "ranges 2 m long",
    "a false anchor position",
    "an anchor 2 km away",
    *_FORGERIES,
)


class Liar:
    """A real `Sensor` that tells one of `LIES`. It sees the truth, so its lies can be plausible."""

    def __init__(self, lie: str, name: str, anchor: Array) -> None:
        self._lie, self._anchor = lie, anchor
        shifts = {"a false anchor position": _MISPLACED, "an anchor 2 km away": 160 * _MISPLACED}
        self._sensor = Sensor(name, anchor + shifts.get(lie, 0.0), incarnation=2**33)

    def on_range(self, stamp: float, tag: Array, now: float) -> list[bytes]:
        colluding = self._lie in ("a common false position", "the same, ten times as often")
        distance = math.dist(tag + _GHOST * colluding, self._anchor)
        distance += 2.0 * (self._lie == "ranges 2 m long")
        repeats = 10 if self._lie == "the same, ten times as often" else 1
        stamps = stamp + 0.005 * np.arange(repeats)
        return self._pack([self._sensor.on_range(SINGLE_TAG, t, distance, now) for t in stamps])

    def on_global(self, packed: bytes, now: float) -> list[bytes]:
        return self._pack([self._sensor.on_global(wire.decode_global(packed), now)])

    def _pack(self, messages: Sequence[LocalMessage | None]) -> list[bytes]:
        forge = _FORGERIES.get(self._lie, lambda _: {})
        corrupt = _CORRUPTIONS.get(self._lie, list)
        forged = [wire.encode_local(each._replace(**forge(each))) for each in messages if each]
        return [
            cdr.pack_array(name, corrupt(list(values)))
            for name, values in map(cdr.unpack_array, forged)
        ]
