"""Run the sensors of some anchors on this host, for a server on another.

ros2 launch fsmdm_ros sensor.launch.py anchors:=anchors.csv only:=A1,A2
"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction
from launch_ros.actions import Node

from fsmdm_ros.nodes.start.launching import checked_start, parameter_arguments


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument("params_file", default_value="", description="ROS parameter file"),
        *parameter_arguments("sensor"),  # each overrides the file; --show-args lists them
    ]
    # The group keeps the arguments from files that are included after this one.
    return LaunchDescription([GroupAction([*arguments, checked_start("sensor", nodes)])])


def nodes(site):
    # One process for the sensors, and the adapter if a driver is set.
    yield Node(
        package="fsmdm_ros",
        executable="localizer_node",
        namespace=site.namespace,
        parameters=[*site.parameters, {"mode": "sensor", "spawn": False}],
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
