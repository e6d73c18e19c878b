"""Localize a simulated tag, and show it in RViz.

ros2 launch fsmdm_ros sim.launch.py outlier_probability:=0.4
"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction
from launch_ros.actions import Node

from fsmdm_ros.nodes.start.launching import checked_start, parameter_arguments


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument("params_file", default_value="", description="ROS parameter file"),
        *parameter_arguments("sim"),  # each overrides the file; --show-args lists them
    ]
    # The group keeps the arguments from files that are included after this one.
    return LaunchDescription([GroupAction([*arguments, checked_start("sim", nodes)])])


def nodes(site):
    # One process for the simulator, the sensors, the server and the visualizer.
    yield Node(
        package="fsmdm_ros",
        executable="localizer_node",
        namespace=site.namespace,
        parameters=[*site.parameters, {"mode": "sim", "spawn": False}],
        output="screen",
    )
    for sensor in site.isolated_sensors:  # with isolated:=true
        yield Node(
            package="fsmdm_ros",
            executable="sensor_node",
            name=sensor.name,
            namespace=site.namespace,
            parameters=[sensor.values],
            output="screen",
        )
    if site.rviz_arguments:
        yield Node(executable="rviz2", namespace=site.namespace, arguments=site.rviz_arguments)
