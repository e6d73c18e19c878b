# The usual two EKFs of robot_localization, for a wheeled robot. See docs/robot.md.
# Set odom0 and imu0 to your topics in both, or delete the imu0 lines.
#
# The rows of each *_config:  x y z / roll pitch yaw / their rates / ... / accelerations.

# Smooth and drifting: publishes odom -> base_link, and never sees a fix.
ekf_odom:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    publish_tf: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom

    odom0: /odom
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]

    imu0: /imu/data
    imu0_config: [false, false, false,
                  false, false, false,
                  false, false, false,
                  false, false, true,
                  false, false, false]

# Absolute: publishes map -> odom, so leave fsmdm's publish_map_to_odom off.
ekf_map:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    publish_tf: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map

    # A fix has the stamp of its ranges, so it arrives after newer odometry: rewind for it.
    smooth_lagged_data: true
    history_length: 1.0

    odom0: /odom
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]

    # The rate only: an IMU's own yaw is not the map's.
    imu0: /imu/data
    imu0_config: [false, false, false,
                  false, false, false,
                  false, false, false,
                  false, false, true,
                  false, false, false]

    # base_link's pose, not the antenna's. Make the sixth value true to fuse its yaw, unless the
    # robot has one tag and neither imu_topic nor odom_topic.
    pose0: /fsmdm/base_link/pose_with_covariance
    pose0_config: [true,  true,  false,
                   false, false, false,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    # Fixes are absolute. No pose0_rejection_threshold either: the filter starts sure that it is
    # at the origin, and would reject the first fixes.
    pose0_differential: false
    pose0_relative: false
    pose0_queue_size: 10
