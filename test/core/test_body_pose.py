import numpy as np
import pytest
from transforms3d.euler import euler2mat

from fsmdm_ros.core.body.pose import (
    ASSUMED_TILT,
    MOUNTING_NOISE,
    UNKNOWN_ANGLE_VARIANCE,
    BodySettings,
    LayoutMismatchError,
    Orientation,
    body_pose,
    wrap,
)
from fsmdm_ros.core.errors import InputError

ONE = np.array([[0.6, -0.3, 0.9]])
TWO = np.array([[0.7, 0.1, 0.5], [-0.3, 0.1, 0.5]])
THREE = np.array([[0.8, 0.0, 0.3], [-0.5, 0.6, 0.3], [-0.5, -0.6, 0.6]])
POSITION = np.array([500_000.0, 4_000_000.0, 2.0])
NOISE = np.array([[9, 2, 1], [2, 4, -1], [1, -1, 16]]) * 1e-4


def solve(arms, angles, measured=None, errors=0.0):
    fixes = POSITION + arms @ euler2mat(*angles).T + errors
    covariances = np.tile(NOISE, (len(arms), 1, 1))
    return body_pose(arms, fixes, covariances, measured or Orientation.unknown())


@pytest.mark.parametrize("yaw", np.linspace(-np.pi, np.pi, 7))
def test_exact_fixes_give_the_exact_pose(yaw):
    level, tilted = np.array([0, 0, yaw]), np.array([0.4, -0.5, yaw])
    for arms, angles, measured in (
        (TWO, level, None),
        (THREE, tilted, None),
        (ONE, tilted, Orientation(tilted, np.full(3, 1e-3))),
    ):
        pose = solve(arms, angles, measured)
        assert pose.position - POSITION == pytest.approx(0, abs=1e-4)
        assert wrap(pose.angles - angles) == pytest.approx(0, abs=1e-4)
        assert pose.has_heading


@pytest.mark.parametrize(
    ("arms", "tilted", "has_imu", "known"),
    [
        (ONE, True, True, [0, 1, 2, 3, 4, 5]),
        (ONE, False, False, [0, 1, 2]),
        (TWO, False, False, [0, 1, 2, 5]),
        (TWO, True, True, [0, 1, 2, 3, 4, 5]),
        (THREE, True, False, [0, 1, 2, 3, 4, 5]),
    ],
)
def test_the_covariance_matches_monte_carlo(arms, tilted, has_imu, known):
    rng = np.random.default_rng(0)
    spread, whitened = np.array([0.02, 0.03, 0.06]), []
    for _ in range(600):
        tilt = [0.3, -0.4] if tilted else rng.normal(0, ASSUMED_TILT, 2)
        angles = np.array([*tilt, rng.uniform(-np.pi, np.pi)])
        imu = Orientation(rng.normal(angles, spread), spread**2) if has_imu else None
        noise = NOISE + MOUNTING_NOISE**2 * np.eye(3)
        pose = solve(arms, angles, imu, rng.multivariate_normal(np.zeros(3), noise, len(arms)))
        error = np.append(pose.position - POSITION, wrap(pose.angles - angles))[known]
        root = np.linalg.cholesky(pose.covariance[np.ix_(known, known)])
        whitened.append(np.linalg.solve(root, error))
    moments = np.transpose(whitened) @ whitened / len(whitened)
    if len(known) == 3:  # with no heading, a tilt's effect on z is left out
        moments = moments[:2, :2]
    assert moments == pytest.approx(np.eye(len(moments)), abs=0.2)


def test_unknown_angles_are_marked_and_never_look_measured():
    for arms, unknown in (ONE, [3, 4, 5]), (TWO, [3, 4]):
        pose = solve(arms, [0.05, 0.05, 1.0])
        assert list(np.flatnonzero(np.diag(pose.covariance) == UNKNOWN_ANGLE_VARIANCE)) == unknown
        assert np.linalg.eigvalsh(pose.covariance).min() > 0
        assert pose.has_heading == (5 not in unknown)


@pytest.mark.parametrize("slip", [0.5, -0.5])
def test_a_baseline_of_the_wrong_length_gives_no_pose(slip):
    with pytest.raises(LayoutMismatchError, match=r"puts them 1\.00 m apart"):
        solve(TWO, np.zeros(3), errors=np.array([[slip, 0, 0], [0, 0, 0]]))


@pytest.mark.parametrize(
    "written",
    ["0.5, 0, 1, -0.5, 0, 1", [[0.5, 0, 1], [-0.5, 0, 1]], ["0.5 0 1", "-0.5 0 1"]],
)
def test_tag_positions_may_be_flat_or_nested(written):
    layout = BodySettings(tag_positions=written, body_tags="b,a").layout(("a", "b", "other"))
    assert {tag: list(arm) for tag, arm in layout.items()} == {"b": [0.5, 0, 1], "a": [-0.5, 0, 1]}


@pytest.mark.parametrize(
    ("values", "tags", "complaint"),
    [
        ({}, ("a", "b"), "3 numbers for 2 tag"),
        ({"tag_positions": "0,0,nan"}, (), "tag_positions is 'nan'"),
        ({"tag_positions": "0,0,0,0,0,1"}, ("a", "b"), "further apart"),
        ({"body_tags": "c"}, ("a", "b"), "body_tags names 'c'"),
        ({"imu_topic": "/imu"}, (), "yaw is not the map's"),
        ({"imu_topic": "/imu", "imu_mounting": "180,0,0"}, (), "imu_mounting is '180'"),
        ({"imu_topic": "/imu", "imu_mounting": "1"}, (), "roll, pitch, yaw"),
        ({"odom_topic": "wheel odom"}, (), "odom_topic is 'wheel odom'"),
        ({"yaw_offset": 1}, (), "nothing to turn"),
        ({"publish_map_to_odom": True}, (), "needs a heading"),
    ],
)
def test_settings_that_cannot_work_are_refused(values, tags, complaint):
    with pytest.raises(InputError, match=complaint):
        BodySettings(**{"tag_positions": "0,0,1", **values}).layout(tags)
