"""What the launch files share: their arguments, the checks before the start, and the end."""

import atexit
import difflib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import launch.logging
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    OpaqueFunction,
    RegisterEventHandler,
    SetEnvironmentVariable,
)
from launch.event_handlers import OnProcessExit, OnShutdown
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.nodes.start.arguments import FIRST, parameters_of
from fsmdm_ros.nodes.start.overrides import PARENT_VARIABLE, Overrides
from fsmdm_ros.nodes.start.plan import RVIZ_STAYS, NodeSpec, Plan, make_plan
from fsmdm_ros.nodes.start.rviz import rviz_command, why_no_rviz

_log = launch.logging.get_logger("fsmdm")


@dataclass(frozen=True)
class Site:
    """What a launch file needs to know to list its nodes."""

    namespace: str  # absolute
    parameters: list[Any]  # `params_file`, if there is one, and then the arguments that were given
    isolated_sensors: list[NodeSpec]
    rviz_arguments: list[str]  # empty unless RViz is wanted and can open


def parameter_arguments(command: str) -> list[DeclareLaunchArgument]:
    """One for each parameter. Empty means not given: a default would override `params_file`."""
    parameters = parameters_of(command)
    names = [name for name in dict.fromkeys([*FIRST[command], *parameters]) if name in parameters]
    return [
        DeclareLaunchArgument(
            name,
            default_value="",
            description=f"{parameters[name].summary} [{parameters[name].accepts}]",
        )
        for name in names
    ]


def checked_start(command: str, nodes: Callable[[Site], Iterable[Node]]) -> OpaqueFunction:
    """Check the settings, then start `nodes`, of which the rest end with the first.

    Nothing here ends the launch itself, which may be a parent's.
    """

    def start(context: Any) -> list[Any]:
        names, configured = parameters_of(command), context.launch_configurations
        given = {name: configured[name] for name in names if configured.get(name)}
        _warn_of_misspelling(context.argv, names)
        try:
            plan = make_plan(command, _overrides(given, configured))
        except (InputError, OSError) as error:
            _log.error(str(error))
            return [_fail_at_the_end("the fsmdm nodes did not start")]
        files = [Path(given.pop("params_file")).expanduser()] if "params_file" in given else []
        site = Site(plan.localizer.namespace, [*files, given], plan.isolated, _rviz_arguments(plan))
        actions = list(nodes(site))
        return [
            SetEnvironmentVariable(PARENT_VARIABLE, str(os.getpid())),
            _end_together(actions, plan),
            *actions,
        ]

    return OpaqueFunction(function=start)


def _overrides(given: dict[str, str], configured: dict[str, Any]) -> Overrides:
    """As the nodes will see them, with a parent's `SetParameter`s and pushed namespace."""
    words = ["--ros-args"]
    for each in configured.get("global_params", ()):
        words += ["-p", "{}:={}".format(*each)] if type(each) is tuple else ["--params-file", each]
    pushed = configured.get("ros_namespace", "").rstrip("/")
    if f"/{given.get('namespace')}/" in f"{pushed}/":  # the parent's own argument of this name
        del given["namespace"]
    overrides = Overrides(given, words)
    if not overrides.namespace.startswith("/"):
        overrides.namespace = f"{pushed}/{overrides.namespace}".rstrip("/")
    return overrides


def _warn_of_misspelling(argv: list[str], names: Iterable[str]) -> None:
    """`ros2 launch` takes any argument, so a misspelt one would do nothing, silently."""
    for typed in (word.partition(":=")[0] for word in argv if ":=" in word):
        if typed not in names and (similar := difflib.get_close_matches(typed, names, cutoff=0.8)):
            _log.warning(f"{typed} is not an argument of this file: did you mean {similar[0]}?")


def _rviz_arguments(plan: Plan) -> list[str]:
    if not plan.rviz:
        return []
    if reason := why_no_rviz():
        _log.info(reason)
        return []
    folder = tempfile.mkdtemp(prefix="fsmdm-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return rviz_command(plan, Path(folder))[1:]


def _end_together(nodes: list[Node], plan: Plan) -> RegisterEventHandler:
    def on_exit(event: Any, context: Any) -> list[Any]:
        if context.is_shutdown:
            return []
        stays = "rviz2" if plan.rviz_stays and not event.returncode else None
        ending = [each for each in nodes[1:] if each.node_executable != stays]
        if len(ending) < len(nodes[1:]):
            _log.info(RVIZ_STAYS)
        stop = EmitEvent(event=ShutdownProcess(process_matcher=lambda each: each in ending))
        failure = f"{event.process_name} died with code {event.returncode}"
        return [stop, _fail_at_the_end(failure)] if event.returncode else [stop]

    return RegisterEventHandler(OnProcessExit(target_action=nodes[0], on_exit=on_exit))


def _fail_at_the_end(message: str) -> RegisterEventHandler:
    """Only an exception gives `ros2 launch` an exit code, so it waits until nothing else runs."""

    def fail(event: Any, _: Any) -> None:
        if event.reason == "idle":
            raise RuntimeError(message)

    return RegisterEventHandler(OnShutdown(on_shutdown=fail))
