"""Carry out a plan under `ros2 launch`. Each launch file is one call to `describe`."""

import atexit
import difflib
import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from fsmdm_ros.nodes.start.arguments import parameters_of
from fsmdm_ros.nodes.start.plan import make_plan
from fsmdm_ros.nodes.start.processes import child_command, write_order
from fsmdm_ros.nodes.start.rviz import rviz_command, why_no_rviz


def describe(command: str) -> LaunchDescription:
    # An empty argument is one that was not given: a default here would override the config file.
    arguments = [
        DeclareLaunchArgument(
            name, default_value="", description=f"{each.summary} [{each.accepts}]"
        )
        for name, each in parameters_of(command).items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_start, args=[command])])


def _start(context: Any, command: str) -> list[Any]:
    names, configured = parameters_of(command), context.launch_configurations
    plan = make_plan(command, {name: configured[name] for name in names if configured[name]})
    actions = [LogInfo(msg=plan.headline)] if plan.headline else []
    # `ros2 launch` takes any argument, so a misspelt one would do nothing, silently.
    actions += [
        LogInfo(msg=f"{typed} is not an argument of this file: did you mean {similar[0]}?")
        for typed in (word.partition(":=")[0] for word in context.argv if ":=" in word)
        if typed not in names and (similar := difflib.get_close_matches(typed, names, cutoff=0.8))
    ]
    folder = Path(tempfile.mkdtemp(prefix="fsmdm-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    first = plan.processes[0]

    def start(name: str, words: list[str], **options: Any) -> None:
        # As `Node`s, they follow the including file's namespace, remappings and parameters.
        actions.append(
            Node(
                executable=words[0],
                arguments=words[1:],
                exec_name=name,
                namespace=first.host.namespace or None,
                output="screen",
                **options,
            )
        )

    for process in filter(lambda process: process.nodes, plan.processes):
        order = write_order(process, folder)
        start(
            process.name,
            child_command(order),
            additional_env={"OPENBLAS_NUM_THREADS": "1"},
            on_exit=partial(_on_exit, order, process is first),
        )
    if plan.rviz and (reason := why_no_rviz()):
        actions.append(LogInfo(msg=reason))
    elif plan.rviz:
        start("rviz2", rviz_command(plan, folder))
    return actions


def _on_exit(order: Path, first: bool, event: Any, context: Any) -> list[Any]:
    if context.is_shutdown:
        return []
    if event.returncode > 0 or (event.returncode and (first or order.exists())):
        # Only an exception makes `ros2 launch` itself exit with an error.
        raise RuntimeError(f"{order.name} died with code {event.returncode}")
    return [Shutdown(reason=f"{order.name} has finished")] if first else []
