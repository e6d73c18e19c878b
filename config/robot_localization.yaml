# The usual two EKFs of robot_localization, for a wheeled robot. See docs/robot.md.
# Set odom0 and imu0 to your topics in both, or delete the imu0 lines.
#
# Without print_diagnostics, each filter shows a permanent error in /diagnostics.
# The rows of each *_config:  x y z / roll pitch yaw / their rates / ... / accelerations.

# Smooth and drifting: publishes odom -> base_link, and never sees a fix.
ekf_odom:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    publish_tf: true
    print_diagnostics: true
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

# Absolute: publishes map -> odom, so leave fsmdm's publish_map_to_odom and use_odometry off.
ekf_map:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    publish_tf: true
    print_diagnostics: true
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

    # base_link's pose, not the antenna's. Make the sixth value true only if two tags give the
    # yaw: one that comes from this odometry or this IMU would count twice.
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

# For both. Version 3.6.0 takes a process noise that is not given to be zero, and then hardly heeds
# a fix. The whole matrix is spelt out, since older versions do not take its diagonal alone.
/**:
  ros__parameters:
    process_noise_covariance: [
      0.02, 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.,
      0., 0.02, 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.,
      0., 0., 0.06, 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.,
      0., 0., 0., 0.03, 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.,
      0., 0., 0., 0., 0.03, 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.,
      0., 0., 0., 0., 0., 0.02, 0., 0., 0., 0., 0., 0., 0., 0., 0.,
      0., 0., 0., 0., 0., 0., 0.025, 0., 0., 0., 0., 0., 0., 0., 0.,
      0., 0., 0., 0., 0., 0., 0., 0.025, 0., 0., 0., 0., 0., 0., 0.,
      0., 0., 0., 0., 0., 0., 0., 0., 0.04, 0., 0., 0., 0., 0., 0.,
      0., 0., 0., 0., 0., 0., 0., 0., 0., 0.01, 0., 0., 0., 0., 0.,
      0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.01, 0., 0., 0., 0.,
      0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.02, 0., 0., 0.,
      0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.01, 0., 0.,
      0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.01, 0.,
      0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.015]
