"""Positions and orientations, between ROS messages and arrays."""

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion
from transforms3d.euler import euler2quat, mat2euler
from transforms3d.quaternions import quat2mat

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_COORDINATE
from fsmdm_ros.core.records import Array


def read_position(point: Point) -> Array:
    position = np.array([point.x, point.y, point.z])
    if not (np.abs(position) <= MAX_COORDINATE).all():
        raise InputError("its position is not finite, or is far too large")
    return position


def read_rotation(quaternion: Quaternion) -> Array:
    wxyz = np.array([quaternion.w, quaternion.x, quaternion.y, quaternion.z])
    if not 0.9 < np.linalg.norm(wxyz) < 1.1:
        raise InputError("its orientation is not a unit quaternion")
    return quat2mat(wxyz)


def read_yaw(quaternion: Quaternion) -> float:
    return float(mat2euler(read_rotation(quaternion))[2])


def xyzw(roll: float, pitch: float, yaw: float) -> list[float]:
    w, x, y, z = euler2quat(roll, pitch, yaw).tolist()
    return [x, y, z, w]


def to_pose(position: Array, angles: "Array | tuple[float, float, float]") -> Pose:
    point = Point(**dict(zip("xyz", position.tolist(), strict=True)))
    rotation = Quaternion(**dict(zip("xyzw", xyzw(*angles), strict=True)))
    return Pose(position=point, orientation=rotation)
