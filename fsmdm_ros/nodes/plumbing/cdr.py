"""The messages of the hot path as bytes, in the little-endian CDR that ROS 2 sends.

rclpy spends longer building a message object than the estimator spends on its contents, so the
sensors and the server publish and subscribe raw. Only other encodings need ROS, and go to rclpy.
"""

import functools
import importlib
import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

from fsmdm_ros.core.limits import MAX_ANCHORS, MAX_RANGE

_LITTLE_ENDIAN = b"\x00\x01"  # with two bytes of options, it heads a message; alignment follows it
_LABELLED = struct.Struct("<4xII")  # dimensions, and the length of the first one's label
_SIZES = struct.Struct("<IIII")  # its size and stride, data_offset, and the length of data
_HEAD = _LABELLED.size + _SIZES.size  # all that comes before the values, but for the label
_LONGEST_HEAD = 1024  # bytes, of those that are cached
_FRAME_LENGTH = slice(12, 16)  # in a message that begins with a header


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
    seconds, nanoseconds, low, high, distance = _range_reader(message[_FRAME_LENGTH])(message)
    return seconds + nanoseconds * 1e-9, low, high, distance


@functools.lru_cache(maxsize=64)
def _range_reader(frame_length: bytes) -> Callable[[bytes], tuple[Any, ...]]:
    """It passes over frame_id, radiation_type and field_of_view."""
    between = _align(int.from_bytes(frame_length, "little") + 1, 4) + 4
    return struct.Struct(f"<4xiI4x{between}xfff").unpack_from


def pack_range(stamp: float, frame: str, distance: float, variance: float = 0.0) -> bytes:
    """A `Range`."""
    text, layout, fields = _range_writer(frame)
    reading = 0.0, 0.0, MAX_RANGE, _single(distance), _single(variance)
    return layout.pack(_LITTLE_ENDIAN, *_split(stamp), len(text), text, *reading[:fields])


@functools.lru_cache(maxsize=2 * MAX_ANCHORS)
def _range_writer(frame: str) -> tuple[bytes, struct.Struct, int]:
    from sensor_msgs.msg import Range

    text, fields = frame.encode() + b"\0", 4 + hasattr(Range, "variance")  # Humble has none
    return text, struct.Struct(f"<4siII{_align(len(text) + 1, 4)}s{fields}f"), fields


def pack_pose(
    stamp: float,
    frame: str,
    position: Sequence[float],
    covariance: Sequence[float] = (),
    rotation: Sequence[float] = (0, 0, 0, 1),
) -> bytes:
    """A `PoseStamped` or, given 36 values, a `PoseWithCovarianceStamped`."""
    text = frame.encode() + b"\0"
    layout = f"<4siII{_align(12 + len(text), 8) - 12}s{7 + len(covariance)}d"
    header = _LITTLE_ENDIAN, *_split(stamp), len(text), text
    return struct.pack(layout, *header, *position, *rotation, *covariance)


def unpack_pose(message: bytes, kind: str) -> tuple[float, tuple[float, ...]]:
    """The stamp, and the position, rotation and any covariance end to end. `kind` is its type."""
    if not message.startswith(_LITTLE_ENDIAN):
        from rclpy.serialization import serialize_message

        message = serialize_message(_deserialize(message, "geometry_msgs", kind))
    seconds, nanoseconds, length = struct.unpack_from("<4xiII", message)
    count = 7 if kind == "PoseStamped" else 43
    values = struct.unpack_from(f"<{count}d", message, 4 + _align(12 + length, 8))
    return seconds + nanoseconds * 1e-9, values


def _split(stamp: float) -> tuple[int, int]:
    """Seconds and nanoseconds, in whole microseconds."""
    seconds, microseconds = divmod(round(stamp * 1e6), 1_000_000)
    return seconds, microseconds * 1000


def _single(value: float) -> float:
    """struct refuses what a float32 cannot hold."""
    return value * math.inf if abs(value) > 3e38 else value


def _deserialize(message: bytes, package: str, name: str) -> Any:
    from rclpy.serialization import deserialize_message

    return deserialize_message(message, getattr(importlib.import_module(f"{package}.msg"), name))


def _align(size: int, boundary: int) -> int:
    return size + -size % boundary
