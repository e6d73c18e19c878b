"""Run the server alone, for sensors on other hosts.

ros2 launch fsmdm_ros server.launch.py height:=0.3
"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction
from launch_ros.actions import Node

from fsmdm_ros.nodes.start.launching import checked_start, parameter_arguments


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument("params_file", default_value="", description="ROS parameter file"),
        *parameter_arguments("server"),  # each overrides the file; --show-args lists them
    ]
    # The group keeps the arguments from files that are included after this one.
    return LaunchDescription([GroupAction([*arguments, checked_start("server", nodes)])])


def nodes(site):
    # One process for the server, the visualizer, and the body node if tag_positions is set.
    yield Node(
        package="fsmdm_ros",
        executable="localizer_node",
        namespace=site.namespace,
        parameters=[*site.parameters, {"mode": "server", "spawn": False}],
        output="screen",
    )
    if site.rviz_arguments:
        yield Node(executable="rviz2", namespace=site.namespace, arguments=site.rviz_arguments)
