"""The localizer: all the nodes of one `fsmdm` command or launch file, in one process."""

import importlib
import sys
from contextlib import closing
from typing import Any

from fsmdm_ros.files.config import Entry
from fsmdm_ros.nodes.plumbing.base import BaseNode
from fsmdm_ros.nodes.plumbing.group import SensorGroup
from fsmdm_ros.nodes.plumbing.settings import LocalizerSettings
from fsmdm_ros.nodes.start.arguments import parameters_of
from fsmdm_ros.nodes.start.children import Children
from fsmdm_ros.nodes.start.hosting import caught_signals, ros, run_executable, spin
from fsmdm_ros.nodes.start.overrides import Overrides
from fsmdm_ros.nodes.start.plan import NodeSpec, Plan, make_plan

_ABOUT_THE_START = ("params_file", "config", "namespace")  # the node's name and values show these


class LocalizerNode(BaseNode):
    """It holds the whole site's parameters, so that one `ros2 param dump` saves them all."""

    def __init__(self, plan: Plan) -> None:
        spec = plan.localizer
        super().__init__(spec.name, spec.values | {"mode": plan.command}, namespace=spec.namespace)
        self.declare_settings(LocalizerSettings, "mode")
        parameters = parameters_of(plan.command)
        self.declare({key: parameters[key] for key in parameters if key not in _ABOUT_THE_START})


def run_plan(plan: Plan, *, spawn: bool = True) -> None:
    if plan.headline:
        print(plan.headline, file=sys.stderr, flush=True)
    with caught_signals() as signals, closing(Children(plan)) as children:
        if spawn:
            children.start(signals)
        with ros(plan.overrides.rest):
            nodes: list[BaseNode] = [LocalizerNode(plan)]
            group = SensorGroup(nodes[0])
            nodes += (_create(spec, group) for spec in plan.shared if not signals)
            if signals:
                return
            _report_unused(plan, nodes[0])
            spin(nodes, plan.values["executor"], signals, lambda: children.check(nodes[0]))
        if plan.rviz_stays:
            children.wait_for_rviz(signals)


def _create(spec: NodeSpec, group: SensorGroup) -> BaseNode:
    module = importlib.import_module(f"fsmdm_ros.nodes.{spec.kind}")
    kind: type[BaseNode] = getattr(module, f"{spec.kind.capitalize()}Node")
    arguments: dict[str, Any] = spec.arguments | ({"group": group} if spec.kind == "sensor" else {})
    return kind(spec.name, spec.values, namespace=spec.namespace, **arguments)


def _report_unused(plan: Plan, localizer: BaseNode) -> None:
    sensors = [spec for spec in plan.shared + plan.isolated if spec.kind == "sensor"]

    def used(entry: Entry) -> bool:
        if any(entry.name in spec.values and entry.selects(spec.full_name) for spec in sensors):
            return True
        declared = entry.name == "spawn" or localizer.has_parameter(entry.name)
        return declared and any(map(entry.selects, plan.site_names))

    names = plan.site_names + [spec.full_name for spec in sensors]
    plan.overrides.report_unused(localizer.get_logger(), names, used)


def main() -> int:
    def run(overrides: Overrides) -> None:
        values = overrides.values(overrides.full_name("localizer", main=True))
        settings = LocalizerSettings.pick(values)
        run_plan(make_plan(settings.mode, overrides), spawn=settings.spawn)

    return run_executable(run)
