"""docs/robot.md, followed as a new user would, and the messages that troubleshooting quotes."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from generated_messages import environment, load
from geometry_msgs.msg import PoseStamped
from live_graph import FSMDM, Probe, started, to_track
from nav_msgs.msg import Odometry

from fsmdm_ros.nodes.plumbing.base import to_seconds

ROOT = Path(__file__).resolve().parents[2]
SITE, ODOMETRY, *_ = re.findall(
    r"```yaml\n(.*?)```", (ROOT / "docs/robot.md").read_text(encoding="utf-8"), re.DOTALL
)
CENTRE, RADIUS, TURN_RATE = np.array([4.0, 3.0]), 1.5, 0.5


def follow_the_guide(folder, command):
    """A robot circles; its driver has string ids, millimetres and no header."""
    (folder / "robot.yaml").write_text(SITE + ODOMETRY, encoding="utf-8")
    config, shapes, rng = yaml.safe_load(SITE), load("driver_shapes"), np.random.default_rng(0)
    probe = Probe()
    driver = probe.node.create_publisher(shapes.UWBMeas, config["driver_topic"], 10)
    wheels = probe.node.create_publisher(Odometry, yaml.safe_load(ODOMETRY)["odom_topic"], 10)
    start = to_seconds(probe.node.get_clock().now().to_msg())

    def place(time):  # complex x + iy, and the yaw
        angle = TURN_RATE * (time - start)
        return CENTRE @ [1, 1j] + RADIUS * np.exp(1j * angle), angle + np.pi / 2

    def tick():
        odometry = Odometry()
        odometry.header.stamp = probe.node.get_clock().now().to_msg()
        body, yaw = place(to_seconds(odometry.header.stamp))
        ahead, left, up = config["tag_positions"]
        tag = body + complex(ahead, left) * np.exp(1j * yaw)
        distances = np.linalg.norm(
            np.subtract([*config["anchors"].values()], [tag.real, tag.imag, up]), axis=1
        )
        readings = [
            shapes.Anchor(id=name, dist=float(round(1000 * rng.normal(distance, 0.03))))
            for name, distance in zip(config["anchors"], distances, strict=True)
        ]
        driver.publish(shapes.UWBMeas(measurements=readings))
        pose, driven = odometry.pose.pose, body * np.exp(-2j)  # odom is 2 rad off the map
        pose.position.x, pose.position.y = driven.real, driven.imag
        pose.orientation.z, pose.orientation.w = np.sin(yaw / 2 - 1), np.cos(yaw / 2 - 1)
        wheels.publish(odometry)

    probe.node.create_timer(0.05, tick)
    fixes, poses = (probe.listen(PoseStamped, topic) for topic in ("pose", "base_link/pose"))
    with started(*command, cwd=folder, env=environment("driver_shapes")) as run:
        probe.until(lambda: len(poses) >= 40, run)
        run.press_ctrl_c()
        assert run.wait() == 0
        assert "Traceback" not in run.output

    assert to_track(fixes).positions[:, 2] == pytest.approx(config["height"])
    track = to_track(poses)
    bodies, yaws = place(track.times)
    headings = [complex(p.pose.orientation.w, p.pose.orientation.z) ** 2 for p in poses]
    assert np.diff(track.times).min() > 0
    assert np.median(abs(track.positions[:, :2] @ [1, 1j] - bodies)) < 0.1
    assert np.median(abs(np.angle(headings * np.exp(-1j * yaws)))) < np.radians(8)


def test_the_guide_takes_a_drivers_topic_to_the_robots_pose(ros, tmp_path):
    follow_the_guide(tmp_path, [*FSMDM, "run", "--config", "robot.yaml"])


def test_troubleshooting_quotes_messages_that_exist():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "fsmdm_ros").rglob("*.py"))
    nodes = (node for source in sources for node in ast.walk(ast.parse(source)))
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    page = (ROOT / "docs/troubleshooting.md").read_text(encoding="utf-8")
    quotes = re.findall(r"^\| `([^`]+)`(?: \||, or)", page, re.MULTILINE)
    assert len(quotes) > 20
    parts = [part.strip() for quote in quotes for part in quote.split("...")]
    assert [part for part in parts if part not in texts] == []
