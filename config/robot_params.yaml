# A robot with one tag, among four anchors. Copy this file, edit it, and start either of:
#
#   ros2 launch fsmdm_ros localize.launch.py params_file:=robot_params.yaml
#   fsmdm run --params-file robot_params.yaml
#
# It also serves a launch file of your own, with nodes named as the sections are.
# docs/reference.md lists every parameter. Units are metres and seconds.

/**:
  ros__parameters:
    # Each anchor's id, spelt as the radio spells it, and its position with z up.
    # Or name a file:  anchors: anchors.csv
    anchors:
      "1151": [0.0, 0.0, 2.6]
      "2A0C": [8.0, 0.0, 2.0]
      "C584": [8.0, 6.0, 2.6]
      "D4B9": {x: 0.0, y: 6.0, z: 2.0, offset: 0.0}  # offset: how much too long it reads

    # Where x = y = z = 0 is on the globe: latitude, longitude and altitude. It adds navsat_fix.
    # origin: [63.4195, 10.4020, 45.0]

    # With several tags, each has its own topics under tag_<id>/.
    # tags: ["0A01", "0A02"]

    # The robot's own pose (docs/robot.md), for the body node and the server.
    # tag_positions: [0.5, 0.0, 0.3]  # x, y, z in base_link of each tag, in the order of `tags`
    # odom_topic: /odom
    # use_odometry: true
    # publish_map_to_odom: true

/**/server:
  ros__parameters:
    # Roughly how far off a good range is: 0.1 for UWB, 2 for Wi-Fi.
    range_noise: 0.1

    # The tag's z, where it is constant. Give it on a ground robot: three anchors are then enough.
    # height: 0.3

    # Or a topic with a drone's live height, to which `height` is then added.
    # height_topic: /rangefinder

    # The box that the tag stays in. With it and the height, one wall of anchors is enough.
    # bounds: [0.0, 0.0, 8.0, 6.0]

# Where the ranges come from (docs/drivers.md). Without this section, publish sensor_msgs/Range
# on anchor_<id>/range yourself.
# /**/adapter:
#   ros__parameters:
#     # A radio on a serial port:
#     driver: dwm1001_shell
#     serial_port: /dev/ttyACM0
#     # Or any driver's message, by the paths to its fields:
#     driver_topic: /uwb/ranges
#     anchor_field: "measurements[].id"
#     range_field: "measurements[].dist"
#     range_unit: mm
