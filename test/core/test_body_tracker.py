import numpy as np
import pytest
from transforms3d.euler import euler2mat

from fsmdm_ros import Tracker
from fsmdm_ros.core.body.pose import BodySettings, wrap
from fsmdm_ros.core.body.tracker import BodyTracker
from fsmdm_ros.sim.stream import SceneSettings, Simulation

FRONT, REAR = np.array([0.5, 0, 0.4]), np.array([-0.5, 0, 0.4])
COVARIANCE = 0.03**2 * np.eye(3)
ODOM_ORIGIN, ODOM_YAW = np.array([3.0, -2.0, 0.0]), 2.0


def truth(time):
    """Round a circle of 2 m at 1 m/s, through the wrap of the yaw."""
    yaw = 2.5 + time / 2
    return 2 * np.array([np.sin(yaw), -np.cos(yaw), 0]), yaw


def add_fix(tracker, tag, time, error=0.0):
    position, yaw = truth(time)
    tracker.add_fix(
        tag, time, position + euler2mat(0, 0, yaw) @ tracker.arms[tag] + error, COVARIANCE
    )
    return tracker.updates()


def add_odometry(tracker, time, origin=ODOM_ORIGIN, turn=ODOM_YAW):
    position, yaw = truth(time)
    in_odom = euler2mat(0, 0, -turn) @ (position - origin)
    tracker.add_odometry(time, in_odom, euler2mat(0, 0, yaw - turn), np.array([1e6, np.inf, 0]))
    return tracker.updates()


def assert_true_poses(updates, tolerance):
    assert updates
    for update in updates:
        position, yaw = truth(update.time)
        assert update.pose.has_heading
        assert update.pose.position == pytest.approx(position, abs=tolerance)
        assert abs(wrap(update.pose.angles[2] - yaw)) < tolerance


def two_tags(**values):
    return BodyTracker(BodySettings(tag_positions=[*FRONT, *REAR], **values), ("front", "rear"))


@pytest.mark.parametrize(("period", "lag"), [(0.1, 0.0), (0.1, 0.05), (1.0, 0.0), (0.01, 0.003)])
def test_each_fix_of_the_first_tag_gives_one_pose_whatever_the_others_stamps(period, lag):
    tracker, updates = two_tags(), []
    times = period * np.arange(30)
    for time in times:
        for tag, stamp in ("front", time), ("front", time), ("rear", time + lag):
            updates += add_fix(tracker, tag, stamp)
    assert [update.time for update in updates] == list(times)
    assert_true_poses(updates[1:], 0.002)


def test_tags_that_are_fixed_in_turn_every_few_seconds_are_paired():
    tracker, updates = two_tags(), []
    for time in range(0, 40, 4):
        for tag, stamp in ("front", time), ("rear", time + 2):
            tracker.add_fix(tag, stamp, tracker.arms[tag] + [0.1 * stamp, 0, 0], COVARIANCE)
            updates += tracker.updates()
    assert [update.time for update in updates][-8:] == list(range(8, 40, 4))
    for update in updates[-8:]:
        assert update.pose.position == pytest.approx([0.1 * update.time, 0, 0], abs=1e-6)
        assert "no fix of tag" not in update.problem


@pytest.mark.parametrize("silent", ["front", "rear"])
def test_a_silent_tag_costs_the_heading_unless_odometry_carries_it(silent):
    for tracker, keeps_heading in (two_tags(), False), (two_tags(odom_topic="odom"), True):
        updates = []
        for time in np.arange(40) / 10:
            if keeps_heading:
                updates += add_odometry(tracker, time)
            for tag in tracker.arms:
                if tag != silent or time < 2:
                    updates += add_fix(tracker, tag, time)
        assert len(updates) == 40
        assert f"no fix of tag {silent}" in updates[-1].problem
        assert updates[-1].pose.has_heading == keeps_heading
        if keeps_heading:
            assert_true_poses(updates[1:], 0.02)


def test_fixes_that_contradict_the_layout_give_no_pose_and_a_looping_bag_starts_again():
    tracker = two_tags()
    add_fix(tracker, "rear", 49.9), add_fix(tracker, "front", 49.9)
    add_fix(tracker, "rear", 50.0)
    [update] = add_fix(tracker, "front", 50.0, error=2.0)
    assert update.pose is None
    assert "check tag_positions" in update.problem
    updates = [
        u for time in (0.0, 0.1) for tag in tracker.arms for u in add_fix(tracker, tag, time)
    ]
    assert_true_poses(updates[1:], 0.002)


def test_an_imu_is_turned_by_its_mounting_and_the_yaw_offset():
    mounting = [np.pi, 0, np.pi / 2]
    settings = BodySettings(
        tag_positions=list(FRONT), imu_topic="imu", imu_mounting=mounting, yaw_offset=0.7
    )
    tracker, updates = BodyTracker(settings, ()), []
    for step in range(150):  # the IMU lags the fixes, and is never stamped with them
        time = step / 50 - 0.05
        reading = euler2mat(0, 0, truth(time)[1] - 0.7) @ euler2mat(*mounting)
        tracker.add_imu(time, reading, np.zeros(3))
        updates += add_fix(tracker, "", step / 50) if step % 5 == 0 else tracker.updates()
    assert len(updates) == 30
    assert_true_poses(updates, 1e-6)
    assert updates[-1].pose.covariance[5, 5] == pytest.approx(settings.orientation_noise**2)


def test_an_imu_on_another_clock_gives_no_heading_and_is_named():
    tracker = BodyTracker(BodySettings(tag_positions="1,0,0", imu_topic="/imu", yaw_offset=0), ())
    tracker.add_imu(100.0, np.eye(3), np.zeros(3))
    [update] = add_fix(tracker, "", 1.0)
    assert not update.pose.has_heading
    assert "/imu is stamped +99.0 s from the fixes" in update.problem


def test_the_odometrys_yaw_is_learnt_by_driving_and_outlasts_a_reset():
    rng = np.random.default_rng(1)
    tracker = BodyTracker(BodySettings(tag_positions=list(FRONT), odom_topic="odom"), ())
    for start, origin, turn in (0, ODOM_ORIGIN, ODOM_YAW), (10, np.array([-4.0, 1, 0]), -1.0):
        updates = []
        for time in start + np.arange(100) / 10:
            add_odometry(tracker, time, origin, turn)
            updates += add_fix(tracker, "", time, rng.normal(0, 0.03, 3))
        assert ("drive a metre" in updates[1].advice) == (start == 0)
        assert not any(update.problem for update in updates)
        assert_true_poses(updates[0 if start else 20 :], 0.12)
        translation, yaw = tracker.reckoner.map_to_odom()
        assert yaw == pytest.approx(turn, abs=0.02)
        assert translation == pytest.approx(origin, abs=0.15)


def test_the_pose_goes_on_smoothly_by_odometry_until_that_is_too_vague():
    settings = BodySettings(tag_positions=list(FRONT), use_odometry=True)
    tracker, rng, poses = BodyTracker(settings, ()), np.random.default_rng(3), {}
    for step in range(1500):
        time = step / 50
        add_odometry(tracker, time)
        if step % 5 == 0 and time < 4:
            position, yaw = truth(time)
            antenna = position + euler2mat(0, 0, yaw) @ FRONT + rng.normal(0, 0.03, 3)
            tracker.add_fix("", time, antenna, COVARIANCE, (yaw, 1e-4))
            tracker.updates()
        if pose := tracker.reckoner.pose():
            poses[time] = pose
    errors = np.array([pose.position - truth(time)[0] for time, pose in poses.items()])
    assert abs(errors).max() < 0.1
    assert abs(np.diff(errors, axis=0)).max() < 0.01  # the fixes jump by 0.04 m
    assert 7 < max(poses) < 20
    assert poses[max(poses)].covariance[:2, :2].trace() > 0.2
    assert tracker.reckoner.map_to_odom()[1] == pytest.approx(ODOM_YAW)


def test_a_planar_filter_may_overwrite_the_variances_of_z_roll_and_pitch():
    tracker = BodyTracker(BodySettings(tag_positions="1,0,1", imu_topic="imu", yaw_offset=0), ())
    tracker.add_imu(1.0, np.eye(3), np.zeros(3))
    tracker.add_fix("", 1.0, np.zeros(3), 0.01 * (np.eye(3) + 4))
    [update] = tracker.updates()
    full, fusable = update.pose.covariance, update.pose.fusable_covariance
    assert fusable.diagonal() == pytest.approx(full.diagonal())
    for matrix, definite in (full, False), (fusable, True):
        matrix[[2, 3, 4], [2, 3, 4]] = 1e-6
        assert (np.linalg.eigvalsh(matrix)[0] > 0) == definite


def test_standing_still_teaches_no_heading():
    rng = np.random.default_rng(2)
    tracker = BodyTracker(BodySettings(tag_positions=list(FRONT), odom_topic="odom"), ())
    for time in np.arange(200) / 10:
        tracker.add_odometry(time, np.zeros(3), np.eye(3), np.zeros(3))
        tracker.add_fix("", time, rng.normal(0, 0.1, 3), COVARIANCE)
        [update] = tracker.updates()
        assert not update.pose.has_heading


@pytest.mark.parametrize("seed", range(3))
def test_two_tags_a_metre_apart_give_the_yaw_in_the_default_simulation(seed):
    simulation = Simulation(SceneSettings(seed=seed), mounts=np.array([FRONT, REAR]))
    body, errors, variances = two_tags(), [], []
    trackers = {tag: Tracker(simulation.anchors.positions) for tag in body.arms}
    for epoch in simulation.run(30):
        for (tag, tracker), ranges in zip(trackers.items(), epoch.ranges, strict=True):
            if (fix := tracker.update(epoch.time, ranges)).valid:
                body.add_fix(tag, fix.time, fix.position, fix.covariance)
        for update in body.updates():
            if update.time == epoch.time and update.pose and update.pose.has_heading:
                errors.append(wrap(update.pose.angles[2] - epoch.yaws[0]))
                variances.append(update.pose.covariance[5, 5])
    rmse = np.sqrt(np.mean(np.square(errors)))
    print(f"yaw RMSE {np.degrees(rmse):.2f} degrees, from {len(errors)} poses")
    assert len(errors) >= 290
    assert np.degrees(rmse) <= 5
    assert 0.5 < rmse / np.sqrt(np.mean(variances)) < 1.3
