"""The pose of a rigid body from the fixes of the tags on it.

A tag at `arm` in the body's frame is seen at `position + R(roll, pitch, yaw) @ arm`. The angles
turn about the map's fixed x, y and z axes, the order of a ROS covariance.
"""

import itertools
import re
from dataclasses import dataclass

import numpy as np
from transforms3d.euler import euler2mat

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.parameters import Parameter, Settings, parameter
from fsmdm_ros.core.records import SINGLE_TAG, Array

MIN_BASELINE = 0.1  # m, seen from above; a radio's noise hides any heading from closer tags
ASSUMED_TILT = 0.1  # rad; the spread of a ground robot's roll and pitch where nothing measures them
MOUNTING_NOISE = 0.01  # m; how well a ruler finds an antenna's centre
BASELINE_SLACK = 0.2  # m; two radios' differing biases, which no covariance holds
BASELINE_GATE = 4.0  # standard deviations
# Large enough that a filter which fuses the angle anyway barely moves; RViz and EKFs fail on 1e308.
UNKNOWN_ANGLE_VARIANCE = 1e3  # rad^2
MAX_KNOWN_VARIANCE = 1.0  # rad^2; an angle less certain than this is unknown

_PLANAR = np.array([1, 1, 0, 0, 0, 1])  # x, y and yaw
_TOPIC = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_ARM_COORDINATE = Parameter(float, 0.0, "", unit="m", bounds=(-1e3, 1e3))
_ANGLE = Parameter(float, 0.0, "", unit="rad", bounds=(-6.3, 6.3))


@dataclass(frozen=True)
class BodySettings(Settings):
    tag_positions: tuple[str, ...] = parameter(
        (), "x, y, z of each tag's antenna in base_link, in the order of the tags", unit="m"
    )
    body_tags: tuple[str, ...] = parameter((), "the tags that are on this robot (unset: all)")
    imu_topic: str = parameter("", "sensor_msgs/Imu topic that gives the orientation")
    imu_mounting: tuple[str, ...] = parameter(
        (), "roll, pitch, yaw of the IMU in base_link (unset: aligned)", unit="rad"
    )
    odom_topic: str = parameter(
        "", "nav_msgs/Odometry topic; gives the orientation too, where there is no imu_topic"
    )
    use_odometry: bool = parameter(
        False,
        "let the odometry on odom_topic (unset: /odom) predict the motion, which needs the robust "
        "profile; do not fuse the result with that odometry again",
    )
    yaw_offset: float | None = parameter(
        None,
        "the robot's yaw in the map when the IMU or odometry reads 0 (unset: learnt by driving, "
        "from odom_topic)",
        kind=float,
        unit="rad",
        bounds=_ANGLE.bounds,
    )
    orientation_noise: float = parameter(
        0.035,
        "least standard deviation of the IMU's or odometry's angles",
        unit="rad",
        bounds=(1e-4, 0.5),
    )
    publish_map_to_odom: bool = parameter(
        False, "publish the transform map -> odom; leave off where an EKF publishes it"
    )

    def check(self) -> None:
        if self.use_odometry and not self.odom_topic:
            object.__setattr__(self, "odom_topic", "/odom")
        for name, topic in ("imu_topic", self.imu_topic), ("odom_topic", self.odom_topic):
            check_topic(name, topic)
        if self.imu_mounting and not self.imu_topic:
            raise InputError("imu_mounting is set without an IMU: give imu_topic")
        if len(_numbers("imu_mounting", self.imu_mounting, _ANGLE)) not in (0, 3):
            raise InputError("imu_mounting is not three numbers: give roll, pitch, yaw")
        if self.yaw_offset is not None and not (self.imu_topic or self.odom_topic):
            raise InputError("yaw_offset has nothing to turn: give imu_topic or odom_topic")
        if self.publish_map_to_odom and not self.odom_topic:
            raise InputError(
                "publish_map_to_odom needs a heading and the odometry's pose: give odom_topic"
            )

    @property
    def enabled(self) -> bool:
        return self != BodySettings()

    @property
    def mounting(self) -> Array:
        return euler2mat(*_numbers("imu_mounting", self.imu_mounting, _ANGLE) or (0, 0, 0))

    def layout(self, tags: tuple[str, ...]) -> dict[str, Array]:
        """Each tag's arm, given the tags that the server tracks. Refuses what cannot work."""
        for tag in self.body_tags:
            if tag not in tags or self.body_tags.count(tag) > 1:
                raise InputError(f"body_tags names {tag!r}: name each once, and in tags too")
        names = self.body_tags or tags or (SINGLE_TAG,)
        values = _numbers("tag_positions", self.tag_positions, _ARM_COORDINATE)
        if not values and len(names) == 1 and self.use_odometry:
            values = [0.0] * 3
        if len(values) != 3 * len(names):
            raise InputError(
                f"tag_positions has {len(values)} numbers for {len(names)} tag(s): "
                "give x, y, z in base_link for each"
            )
        arms = np.reshape(values, (-1, 3))
        if len(arms) > 1 and not gives_heading(arms):
            raise InputError(
                f"tag_positions are within {MIN_BASELINE} m of each other, seen from above, "
                "and give no heading: mount the tags further apart"
            )
        if len(arms) == 1 and self.imu_topic and self.yaw_offset is None and not self.odom_topic:
            raise InputError(
                "an IMU's yaw is not the map's: give yaw_offset (the robot's yaw in the map when "
                "the IMU reads 0), or odom_topic to learn the heading by driving"
            )
        return dict(zip(names, arms, strict=True))


def check_topic(name: str, topic: str) -> None:
    if topic and not _TOPIC.fullmatch(topic):
        raise InputError(f"{name} is {topic!r}: give a topic's name, such as /imu/data")


def _numbers(name: str, items: tuple[str, ...], kind: Parameter) -> list[float]:
    """The numbers of a flat or nested list: ROS parameters cannot nest, and YAML files do."""
    return [kind.parse(name, word) for word in re.findall(r"[^\s,\[\]()'\"]+", " ".join(items))]


@dataclass(frozen=True, eq=False)
class Orientation:
    """Roll, pitch and yaw in the map, each with its variance."""

    angles: Array  # (3,)
    variances: Array  # (3,)

    @classmethod
    def unknown(cls) -> "Orientation":
        return cls(np.zeros(3), np.full(3, UNKNOWN_ANGLE_VARIANCE))


@dataclass(frozen=True, eq=False)
class BodyPose:
    position: Array  # (3,)
    angles: Array  # (3,) roll, pitch, yaw; 0 where unknown
    covariance: Array  # (6, 6) of position and angles

    @property
    def has_heading(self) -> bool:
        return bool(self.covariance[5, 5] < MAX_KNOWN_VARIANCE)

    @property
    def fusable_covariance(self) -> Array:
        """With no term that ties z, roll or pitch to anything else.

        A planar filter overwrites their variances, which would leave such a matrix indefinite.
        """
        return self.covariance * np.maximum(np.outer(_PLANAR, _PLANAR), np.eye(6))


class LayoutMismatchError(Exception):
    """The fixes do not have the shape that the tags have on the body."""


def wrap(angles: Array) -> Array:
    return (angles + np.pi) % (2 * np.pi) - np.pi


def gives_heading(arms: Array) -> bool:
    return bool(np.linalg.norm(arms[:, None, :2] - arms[:, :2], axis=-1).max() >= MIN_BASELINE)


def planar_rotation(source: Array, target: Array) -> float:
    """The yaw that best turns the points `source` (N, 2+) on to `target`, shifts aside."""
    a, b = ((points[:, :2] - points[:, :2].mean(axis=0)) @ [1, 1j] for points in (source, target))
    return float(np.angle(np.vdot(a, b)))


def body_pose(arms: Array, fixes: Array, covariances: Array, measured: Orientation) -> BodyPose:
    """The most likely pose, given simultaneous fixes (N, 3) of the tags at `arms` (N, 3).

    An angle that neither `measured` nor the tags give is marked unknown. For the lever arm, an
    unknown roll or pitch is taken as nearly level, and an unknown yaw as anything.
    """
    covariances = covariances + MOUNTING_NOISE**2 * np.eye(3)
    _check_baselines(arms, fixes, covariances)
    known = measured.variances < MAX_KNOWN_VARIANCE
    angles = np.where(known, measured.angles, 0.0)
    variances = np.where(known, measured.variances, UNKNOWN_ANGLE_VARIANCE)

    if gives_heading(arms):
        if not known[2]:
            angles[2] = planar_rotation(arms @ euler2mat(*angles).T, fixes)
        known[2] = True
    if known[2] and _spans_plane(arms):
        known[:2] = True
    variances[:2] = np.where(known[:2], variances[:2], ASSUMED_TILT**2)

    circle = 0.0
    if not known[2]:
        # The body is somewhere on a circle around the tags: take its centre and its spread.
        arms = arms @ euler2mat(*angles).T
        circle = np.mean(np.sum(arms[:, :2] ** 2, axis=1)) / 2
        arms = arms * [0, 0, 1] @ euler2mat(*angles)
    position, angles, covariance = _fit(arms, fixes, covariances, Orientation(angles, variances))
    covariance[[0, 1], [0, 1]] += circle

    unknown = 3 + np.flatnonzero(~known | (np.diag(covariance)[3:] >= MAX_KNOWN_VARIANCE))
    covariance[unknown, :] = covariance[:, unknown] = 0.0
    covariance[unknown, unknown] = UNKNOWN_ANGLE_VARIANCE
    angles[unknown - 3] = 0.0
    return BodyPose(position, wrap(angles), covariance)


def _spans_plane(arms: Array) -> bool:
    """Whether the tags are far enough from one line to show the turn about it."""
    spreads = np.linalg.svd(arms - arms.mean(axis=0), compute_uv=False)
    return len(arms) > 2 and bool(spreads[1] >= 2 * MIN_BASELINE)


def _check_baselines(arms: Array, fixes: Array, covariances: Array) -> None:
    for i, j in itertools.combinations(range(len(arms)), 2):
        baseline, covariance = fixes[i] - fixes[j], covariances[i] + covariances[j]
        seen, known = np.linalg.norm(baseline), np.linalg.norm(arms[i] - arms[j])
        spread = np.sqrt(baseline @ covariance @ baseline) / max(float(seen), MOUNTING_NOISE)
        if abs(seen - known) > BASELINE_SLACK + BASELINE_GATE * spread:
            raise LayoutMismatchError(
                f"two tags are seen {seen:.2f} m apart, but tag_positions puts them "
                f"{known:.2f} m apart"
            )


def _fit(
    arms: Array, fixes: Array, covariances: Array, prior: Orientation
) -> tuple[Array, Array, Array]:
    """Gauss-Newton on the pose. The inverse of its information is the propagated covariance."""
    weights = np.linalg.inv(covariances)
    angles = prior.angles.copy()
    position = np.mean(fixes - arms @ euler2mat(*angles).T, axis=0)
    jacobians = np.tile(np.eye(3, 6), (len(arms), 1, 1))
    for _ in range(10):
        rotation = euler2mat(*angles)
        levers = arms @ rotation.T
        # The axes, in the map, about which a change of roll, of pitch and of yaw turns the body.
        axes = np.array([rotation[:, 0], [-np.sin(angles[2]), np.cos(angles[2]), 0], [0, 0, 1]])
        jacobians[:, :, 3:] = np.cross(axes, levers[:, None]).transpose(0, 2, 1)
        weighted = jacobians.transpose(0, 2, 1) @ weights
        information = (weighted @ jacobians).sum(axis=0)
        information[3:, 3:] += np.diag(1 / prior.variances)
        pull = np.einsum("nij,nj->i", weighted, fixes - position - levers)
        pull[3:] += (prior.angles - angles) / prior.variances
        step = np.linalg.solve(information, pull)
        position, angles = position + step[:3], angles + step[3:]
        if np.abs(step).max() < 1e-5:
            break
    covariance = np.linalg.inv(information)
    return position, angles, (covariance + covariance.T) / 2
