"""The messages of the hot path as bytes, in the CDR that ROS 2 sends.

rclpy spends longer building a message object than the estimator spends on its contents, so the
nodes publish and subscribe raw. A message that is cut short raises `ValueError`.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from fsmdm_ros.core.limits import MAX_RANGE
from fsmdm_ros.native import kernels

# A `Float64MultiArray` with one labelled dimension.
pack_array: Callable[[str, Sequence[float]], bytes] = kernels.pack_array
# A `Range`'s stamp in seconds, its two limits and its reading.
unpack_range: Callable[[bytes], tuple[float, float, float, float]] = kernels.unpack_range


def unpack_array(message: Any) -> tuple[str, tuple[float, ...]]:
    """The first dimension's label and the values of a `Float64MultiArray`, raw or not."""
    if isinstance(message, bytes):
        return kernels.unpack_array(message)
    return message.layout.dim[0].label if message.layout.dim else "", tuple(message.data)


def pack_range(stamp: float, frame: str, distance: float, variance: float = 0.0) -> bytes:
    return kernels.pack_range(
        stamp, frame, distance, MAX_RANGE, (variance,) * _ranges_have_variance()
    )


def pack_pose(
    stamp: float,
    frame: str,
    position: Sequence[float],
    covariance: Sequence[float] = (),
    rotation: Sequence[float] = (0, 0, 0, 1),
) -> bytes:
    """A `PoseStamped` or, given 36 values, a `PoseWithCovarianceStamped`."""
    return kernels.pack_stamped(stamp, frame, [*position, *rotation, *covariance])


def unpack_pose(message: bytes, with_covariance: bool = False) -> tuple[float, tuple[float, ...]]:
    """The stamp, and the position, rotation and any covariance end to end."""
    return kernels.unpack_stamped(message, 43 if with_covariance else 7)


@functools.cache
def _ranges_have_variance() -> bool:
    from sensor_msgs.msg import Range

    return hasattr(Range, "variance")  # Humble's has none
