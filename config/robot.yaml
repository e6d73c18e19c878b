# The flat form of robot_params.yaml, which explains the settings: one `name: value` a line, with
# no sections. Paths are relative to this file.
#
#   ros2 launch fsmdm_ros localize.launch.py config:=robot.yaml
#   fsmdm run --config robot.yaml

anchors:
  "1151": [0.0, 0.0, 2.6]
  "2A0C": [8.0, 0.0, 2.0]
  "C584": [8.0, 6.0, 2.6]
  "D4B9": {x: 0.0, y: 6.0, z: 2.0, offset: 0.0}
range_noise: 0.1
# height: 0.3
# driver: dwm1001
