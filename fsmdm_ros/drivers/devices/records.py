"""What a device's bytes are decoded into."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, Protocol

RawId = str | int
Position = tuple[float, float, float]


class Measurement(NamedTuple):
    tag: RawId | None
    anchor: RawId
    range: float  # in the format's unit


class Record(NamedTuple):
    """One whole line or frame."""

    measurements: Sequence[Measurement] = ()
    positions: Mapping[RawId, Position] = MappingProxyType({})  # of anchors, in metres
    stamp: float = math.nan  # s, by the computer that saved it
    uptime: float = math.nan  # s, by the device's clock


class Skipped(NamedTuple):
    """A line, or a run of bytes, that is no record."""

    place: str  # "line 7" or "byte 512"
    text: str
    damaged: bool  # a part of a record, and not just chatter


class Decoder(Protocol):
    def feed(self, data: bytes, *, final: bool = False) -> list[Record | Skipped]:
        """What `data` completes. The stream may be cut anywhere; `final` says that it has ended."""
