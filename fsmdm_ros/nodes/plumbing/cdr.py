"""The messages of the hot path as bytes, in the little-endian CDR that ROS 2 sends.

rclpy spends longer building a message object than the estimator spends on its contents, so the
sensors and the server publish and subscribe raw. Only other encodings need ROS, and go to rclpy.
"""

import functools
import importlib
import struct
from collections.abc import Sequence
from typing import Any

from fsmdm_ros.core.limits import MAX_ANCHORS

_LITTLE_ENDIAN = b"\x00\x01"  # with two bytes of options, it heads a message; alignment follows it
_LABELLED = struct.Struct("<4xII")  # dimensions, and the length of the first one's label
_SIZES = struct.Struct("<IIII")  # its size and stride, data_offset, and the length of data
_HEAD = _LABELLED.size + _SIZES.size  # all that comes before the values, but for the label
_LONGEST_HEAD = 1024  # bytes, of those that are cached
_STAMPED = struct.Struct("<4xiII")  # sec, nanosec, and the length of frame_id
_READING = struct.Struct("<4xfff")  # after field_of_view: min_range, max_range, range


def pack_array(label: str, values: Sequence[float]) -> bytes:
    """A `Float64MultiArray` with one labelled dimension."""
    head, body = _array_layout(label, len(values))
    return head + body.pack(*values)


@functools.lru_cache(maxsize=2 * MAX_ANCHORS)
def _array_layout(label: str, count: int) -> tuple[bytes, struct.Struct]:
    text = label.encode() + b"\0"
    width = _align(len(text), 8)  # which leaves the values aligned too
    gap = width - _align(len(text), 4)
    layout = f"<4sII{width - gap}sIIII{gap}x"
    head = struct.pack(layout, _LITTLE_ENDIAN, 1, len(text), text, count, count, 0, count)
    return head, struct.Struct(f"<{count}d")


def unpack_array(message: Any) -> tuple[str, tuple[float, ...]]:
    """The first dimension's label and the values of a `Float64MultiArray`, raw or not."""
    if isinstance(message, bytes):
        dimensions, length = _LABELLED.unpack_from(message)
        if message.startswith(_LITTLE_ENDIAN) and dimensions == 1 and length < _LONGEST_HEAD:
            start = _HEAD + length + -length % 8
            label, body = _read_head(message[:start])
            return label, body.unpack_from(message, start) if body.size else ()
        message = _deserialize(message, "std_msgs", "Float64MultiArray")
    return message.layout.dim[0].label if message.layout.dim else "", tuple(message.data)


@functools.lru_cache(maxsize=2 * MAX_ANCHORS)  # a sender's heads hardly ever differ
def _read_head(head: bytes) -> tuple[str, struct.Struct]:
    length = _LABELLED.unpack_from(head)[1]
    count = _SIZES.unpack_from(head, _LABELLED.size + _align(length, 4))[-1]
    label = head[_LABELLED.size : _LABELLED.size + length - 1].decode(errors="replace")
    return label, struct.Struct(f"<{count}d")


def unpack_range(message: bytes) -> tuple[float, float, float, float]:
    """A `Range`'s stamp in seconds, its two limits and its reading."""
    if not message.startswith(_LITTLE_ENDIAN):
        reading = _deserialize(message, "sensor_msgs", "Range")
        stamp = reading.header.stamp
        return stamp.sec + stamp.nanosec * 1e-9, reading.min_range, reading.max_range, reading.range
    seconds, nanoseconds, length = _STAMPED.unpack_from(message)
    low, high, distance = _READING.unpack_from(message, _STAMPED.size + _align(length + 1, 4))
    return seconds + nanoseconds * 1e-9, low, high, distance


def pack_pose(
    stamp: float,
    frame: str,
    position: Sequence[float],
    covariance: Sequence[float] = (),
    rotation: Sequence[float] = (0, 0, 0, 1),
) -> bytes:
    """A `PoseStamped` or, given 36 values, a `PoseWithCovarianceStamped`."""
    seconds, microseconds = divmod(round(stamp * 1e6), 1_000_000)
    text = frame.encode() + b"\0"
    layout = f"<4siII{_align(12 + len(text), 8) - 12}s{7 + len(covariance)}d"
    header = _LITTLE_ENDIAN, seconds, microseconds * 1000, len(text), text
    return struct.pack(layout, *header, *position, *rotation, *covariance)


def _deserialize(message: bytes, package: str, name: str) -> Any:
    from rclpy.serialization import deserialize_message

    return deserialize_message(message, getattr(importlib.import_module(f"{package}.msg"), name))


def _align(size: int, boundary: int) -> int:
    return size + -size % boundary
