"""Open RViz on the shipped config, aimed at the site."""

import os
import shutil
from pathlib import Path

import numpy as np
import yaml

from fsmdm_ros.nodes.start.plan import Plan

_TOPICS = ("markers", "path", "pose_with_covariance")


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
    """The command, ending in ROS arguments. Its topics are relative to RViz's own namespace."""
    config = yaml.safe_load(shipped_config().read_text(encoding="utf-8"))
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = plan.frame
    if plan.anchors:
        low, high = plan.anchors.positions.min(axis=0), plan.anchors.positions.max(axis=0)
        centre, size = ((low + high) / 2).tolist(), float(np.linalg.norm(high - low))
        manager["Views"]["Current"]["Focal Point"] = dict(zip("XYZ", centre, strict=True))
        manager["Views"]["Current"]["Distance"] = 1.2 * size
        grid = manager["Displays"][0]
        grid["Cell Size"] = 10.0 ** round(float(np.log10(size / 10)))
        grid["Plane Cell Count"] = 2 * int(np.ceil(size / grid["Cell Size"] / 2))
        grid["Offset"] = {"X": round(centre[0]), "Y": round(centre[1]), "Z": min(float(low[2]), 0)}
    path = folder / "fsmdm.rviz"
    path.write_text(yaml.safe_dump(config), encoding="utf-8")
    rules = [word for topic in _TOPICS for word in ("-r", f"/fsmdm/{topic}:={topic}")]
    clock = ["-p", "use_sim_time:=true"] if plan.values["use_sim_time"] else []
    return [shutil.which("rviz2") or "rviz2", "-d", str(path), "--ros-args", *rules, *clock]
