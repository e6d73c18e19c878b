# The paper's experiment: 21 anchors in a 60 m cube, where one range in five is an outlier.
#
#   ros2 launch fsmdm_ros sim.launch.py params_file:=sim_params.yaml
#   fsmdm sim --params-file sim_params.yaml
#
# It also serves a launch file of your own, with a simulator_node named simulator, a server_node
# named server, and a sensor_node for each anchor_id. Units are metres and seconds.

/**/simulator:
  ros__parameters:
    seed: 0
    rate: 10.0  # ranges a second from each anchor
    tag_speed: 1.5
    # `ros2 param set /fsmdm/simulator NAME VALUE` changes these while it runs.
    gaussian_noise: 0.1
    outlier_probability: 0.2  # the chance that a range is replaced by a random one
    nlos_share: 0.0  # the share of the anchors whose path is blocked
    dropout_probability: 0.0

/**/server:
  ros__parameters:
    profile: fsmdm  # the paper's consensus; robust is the tracker for real radios
    range_noise: 0.1
    publish_tf: true

/**:
  ros__parameters:
    anchors:  # x, y, z by id
      "1": [8.2, -13.8, -27.5]
      "2": [-29.0, 18.8, 24.8]
      "3": [6.4, 13.8, 2.6]
      "4": [26.1, 19.0, -29.8]
      "5": [21.4, -28.0, 13.8]
      "6": [-19.5, 21.8, 2.5]
      "7": [-12.0, -4.6, -28.3]
      "8": [-22.5, 10.2, 8.8]
      "9": [6.9, -7.0, 29.8]
      "10": [28.9, 11.1, 9.0]
      "11": [11.3, -6.7, -21.9]
      "12": [13.3, 1.5, -11.4]
      "13": [-0.8, 23.4, 26.0]
      "14": [-8.5, 4.3, -10.7]
      "15": [5.7, -9.7, -6.5]
      "16": [23.4, -16.4, 7.4]
      "17": [-25.0, 20.0, 17.2]
      "18": [-15.6, 22.6, -26.5]
      "19": [-9.8, -21.0, -3.0]
      "20": [17.8, -16.2, -26.9]
      "21": [-5.7, -18.1, -24.6]
