"""Open RViz on the shipped config, aimed at the site."""

import math
import os
import shutil
from pathlib import Path
from typing import Any

import yaml

from fsmdm_ros.core.records import Array
from fsmdm_ros.nodes.start.plan import Plan
from fsmdm_ros.nodes.view.camera import first_view, round_down, site_box


def why_no_rviz() -> str | None:
    if not shutil.which("rviz2"):
        return "rviz2 is not installed: running without it"
    if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "there is no display: running without RViz"
    return None


def shipped_config() -> Path:
    """In a checkout, or under the prefix that colcon or pip installed this package to."""
    return next(
        path
        for parent in Path(__file__).resolve().parents
        for path in (parent / "config/fsmdm.rviz", parent / "share/fsmdm_ros/config/fsmdm.rviz")
        if path.is_file()
    )


def rviz_command(plan: Plan, folder: Path) -> list[str]:
    """The command, ending in ROS arguments. Its topic is relative to RViz's own namespace."""
    config = yaml.safe_load(shipped_config().read_text(encoding="utf-8"))
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = plan.frame
    if plan.anchors:
        _aim(manager, plan.anchors.positions)
    path = folder / "fsmdm.rviz"
    path.write_text(yaml.safe_dump(config), encoding="utf-8")
    rules = ["-r", "/fsmdm/markers:=markers"]
    clock = ["-p", "use_sim_time:=true"] if plan.values["use_sim_time"] else []
    return [shutil.which("rviz2") or "rviz2", "-d", str(path), "--ros-args", *rules, *clock]


def _aim(manager: dict[str, Any], anchors: Array) -> None:
    """Point the camera at the site, and lay the grid under it."""
    camera = first_view(anchors)
    manager["Views"]["Current"] |= {
        "Focal Point": dict(zip("XYZ", camera.focal_point.tolist(), strict=True)),
        "Distance": camera.distance,
        "Yaw": camera.yaw,
        "Pitch": camera.pitch,
    }
    low, high = site_box(anchors)
    extent = float((high - low)[:2].max())
    cell = round_down(extent / 8)
    x, y = (cell * ((low + high)[:2] / 2 / cell).round()).tolist()
    manager["Displays"][0] |= {
        "Cell Size": cell,
        "Plane Cell Count": 2 * math.ceil(extent / cell / 2),
        "Offset": {"X": x, "Y": y, "Z": float(low[2])},
    }
