# Copy this file, edit it, and start either of:
#
#   ros2 launch fsmdm_ros localize.launch.py config:=robot.yaml
#   fsmdm run --config robot.yaml
#
# Keys are named as the launch arguments and the flags, which override them; docs/reference.md
# lists them all. `sim`, `sensor`, `server` and `replay` read the same file. Metres and seconds.

# Each anchor's id, spelt as the driver spells it, and its position with z up.
# Or name a file, relative to this one:  anchors: anchors.csv
anchors:
  "1151": [0.0, 0.0, 2.6]
  "2A0C": [8.0, 0.0, 2.0]
  "C584": [8.0, 6.0, 2.6]
  "D4B9": {x: 0.0, y: 6.0, z: 2.0, offset: 0.0}  # offset: how much too long it reads

# Where the ranges come from (docs/drivers.md). With neither block, publish sensor_msgs/Range on
# /fsmdm/anchor_<id>/range yourself.
#
# A preset: nooploop, nooploop_tagframe, dwm1001, marvelmind or pozyx.
# driver: dwm1001
#
# Or any message type, by the paths to its fields.
# driver_topic: /uwb/ranges
# anchor_field: "measurements[].id"
# range_field: "measurements[].dist"
# range_unit: mm

# The tag's z, where it is constant. Give it on a ground robot: three anchors are then enough.
# height: 0.3

# The box that the tag stays in. With it and the height, two anchors or one wall of them are enough.
# bounds: [0, 0, 8, 6]

# Roughly how far off a good range is: 0.1 for UWB, 2 for Wi-Fi.
range_noise: 0.1

# Several tags, each with its own topics under /fsmdm/tag_<id>/.
# tags: ["0A01", "0A02"]

# The robot's own pose (docs/robot.md): where each tag sits on base_link, in the order of `tags`.
# tag_positions: [[0.5, 0, 0.3], [-0.5, 0, 0.3]]
# odom_topic: /odom
# publish_map_to_odom: false
