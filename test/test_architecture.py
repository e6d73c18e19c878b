"""Imports point towards `core`, and only `nodes` knows ROS."""

import ast
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "fsmdm_ros"
MAY_IMPORT = {
    "native": {"native"},
    "core": {"native", "core"},
    "sim": {"core", "sim"},
    "site": {"core", "site"},
    "files": {"core", "files", "drivers"},
    "drivers": {"core", "files", "drivers"},
    "reports": {"core", "site", "files", "reports"},
}


def imports(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_layers(layer):
    assert {name[1] for name in imports(layer) if name[0] == "fsmdm_ros"} <= MAY_IMPORT[layer]


@pytest.mark.parametrize("layer", [*MAY_IMPORT, "cli"])
def test_only_nodes_know_ros(layer):
    assert not [name for name in imports(layer) if name[0] == "rclpy" or name[0].endswith("_msgs")]


def test_nodes_and_launch_do_not_depend_on_the_command():
    assert not [name for name in imports("nodes") if name[:2] == ["fsmdm_ros", "cli"]]


def test_core_needs_no_heavy_library():
    outside = {name[0] for name in imports("core")} - sys.stdlib_module_names
    assert outside == {"fsmdm_ros", "numpy", "transforms3d"}


def test_the_python_example_in_the_docs_runs():
    page = (PACKAGE.parent / "docs" / "python.md").read_text()
    names = {}
    exec(page.split("```python")[1].split("```")[0], names)
    assert names["fix"].time == 0.2
