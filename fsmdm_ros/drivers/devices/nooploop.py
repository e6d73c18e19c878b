"""Nooploop LinkTrack's binary frames, laid out as in its nlink_unpack. Ranges are in millimetres.

A frame is 0x55, a byte for its kind, little-endian fields, and the sum of those bytes.
"""

from typing import NamedTuple

from fsmdm_ros.drivers.devices.records import Measurement, Record, Skipped

_START = 0x55
_ANCHOR_FRAME, _TAG_FRAME, _TAGS_FRAME = 0x00, 0x01, 0x06
_FIXED_LENGTHS = {_ANCHOR_FRAME: 896, _TAG_FRAME: 128}  # the others state theirs, in bytes 2 and 3
_ANCHOR_FRAME_END = 0xEE  # that frame has no checksum
_LONGEST = 4096
_ANCHOR, _TAG, _CONSOLE = 1, 2, 3  # roles
_NO_TAG = 0xFF


class _NodeFrame(NamedTuple):
    """A head that ends in the count of nodes, and then a role, an id and a range for each."""

    head_size: int
    node_size: int
    id_size: int
    uptime_at: int


_NODE_FRAMES = {
    0x04: _NodeFrame(119, 13, 1, 102),  # Node_Frame2
    0x05: _NodeFrame(21, 7, 1, 6),  # Node_Frame3
    0x07: _NodeFrame(21, 11, 1, 6),  # AOA_Node_Frame0
    0x08: _NodeFrame(24, 10, 4, 9),  # Node_Frame5
}
_LONGEST_HEAD = max(layout.head_size for layout in _NODE_FRAMES.values())
_KINDS = {*_FIXED_LENGTHS, *_NODE_FRAMES, _TAGS_FRAME}


class FrameDecoder:
    def __init__(self) -> None:
        self._rest = b""
        self._offset = 0  # of `_rest` in the stream

    def feed(self, data: bytes, *, final: bool = False) -> list[Record | Skipped]:
        data = self._rest + data
        events: list[Record | Skipped] = []
        start = 0
        while (start := data.find(_START, start)) >= 0:
            length = _length(data[start : start + _LONGEST_HEAD])
            if length and start + length > len(data) and not final:
                break
            frame = data[start : start + length]
            if length and len(frame) == length and _is_intact(frame):
                events.append(_read(frame))
                start += length
                continue
            if length and len(frame) > 1:
                place = f"byte {self._offset + start}"
                events.append(Skipped(place, "cut short, or with a wrong checksum", True))
            start += 1
        start = len(data) if start < 0 else start
        self._rest, self._offset = data[start:], self._offset + start
        return events


def _length(head: bytes) -> int:
    """The length of the frame that starts so, as far as can be told yet; 0 if none does."""
    if len(head) > 1 and head[1] not in _KINDS:
        return 0
    if len(head) < 4:
        return 4
    if head[1] in _FIXED_LENGTHS:
        return _FIXED_LENGTHS[head[1]] if head[3] <= _TAG or head[2] == _NO_TAG else 0
    length = _number(head, 2, 2)
    layout = _NODE_FRAMES.get(head[1])
    if layout and len(head) >= layout.head_size:
        # Otherwise a chance 0x55 would hold up the frames behind it until its length had come.
        spare = length - layout.head_size - head[layout.head_size - 1] * layout.node_size
        return length if 0 < spare <= layout.node_size else 0
    return length if (layout.head_size if layout else 21) < length <= _LONGEST else 0


def _is_intact(frame: bytes) -> bool:
    if frame[1] == _ANCHOR_FRAME:
        return frame[-1] == _ANCHOR_FRAME_END and frame[-2] in (_ANCHOR, _CONSOLE)
    return sum(frame[:-1]) % 256 == frame[-1]


def _read(frame: bytes) -> Record:
    if frame[1] == _TAG_FRAME:
        found = [Measurement(frame[2], n, _range(frame, 22 + 3 * n)) for n in range(8)]
        uptime_at = 108
    elif frame[1] == _ANCHOR_FRAME:
        found = [
            Measurement(frame[at], n, 10 * _number(frame, at + 11 + 2 * n, 2))  # in cm
            for at in range(2, 812, 27)
            if frame[at] != _NO_TAG
            for n in range(8)
        ]
        uptime_at = 879
    elif frame[1] == _TAGS_FRAME:
        found, uptime_at = _read_tags(frame), 6
    else:
        layout = _NODE_FRAMES[frame[1]]
        found, uptime_at = _read_nodes(frame, layout), layout.uptime_at
    ranged = [each for each in found if each.range]  # an empty slot holds 0
    return Record(ranged, uptime=_number(frame, uptime_at, 4) / 1000)


def _read_nodes(frame: bytes, layout: _NodeFrame) -> list[Measurement]:
    own_role, own_id = frame[4], _number(frame, 5, layout.id_size)
    found = []
    for index in range(frame[layout.head_size - 1]):
        at = layout.head_size + index * layout.node_size
        role, other = frame[at], _number(frame, at + 1, layout.id_size)
        distance = _range(frame, at + 1 + layout.id_size)
        if own_role == _ANCHOR and role == _TAG:
            found.append(Measurement(other, own_id, distance))
        elif own_role != _ANCHOR and role not in (_TAG, _CONSOLE):
            found.append(Measurement(own_id, other, distance))
    return found


def _read_tags(frame: bytes) -> list[Measurement]:
    """Node_Frame4: for each tag its id and a count, then an id and a range for each anchor."""
    found, at = [], 21
    for _ in range(frame[20]):
        tag, end = _number(frame, at, 1), at + 5 + 4 * _number(frame, at + 4, 1)
        if end >= len(frame):
            break
        found += [Measurement(tag, frame[n], _range(frame, n + 1)) for n in range(at + 5, end, 4)]
        at = end
    return found


def _number(frame: bytes, at: int, size: int) -> int:
    return int.from_bytes(frame[at : at + size], "little")


def _range(frame: bytes, at: int) -> int:
    return int.from_bytes(frame[at : at + 3], "little", signed=True)
