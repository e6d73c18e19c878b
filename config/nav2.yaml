# What to change in your own nav2_params.yaml, to navigate on fixes with no map and no AMCL.
# It is not a whole parameter file: Nav2's plugin names differ between releases. See docs/robot.md.

bt_navigator:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    odom_topic: /odom  # with robot_localization, /odometry/local

controller_server:
  ros__parameters:
    odom_topic: /odom  # with robot_localization, /odometry/local

# Control stays in odom, which never jumps.
local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_base_frame: base_link

# With no map, the costmap is a window around the robot, and goals must lie inside it.
# With a map in the anchors' frame, keep Nav2's own global_costmap and run map_server.
global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_base_frame: base_link
      rolling_window: true
      width: 50
      height: 50
      resolution: 0.1
      plugins: [obstacle_layer, inflation_layer]
