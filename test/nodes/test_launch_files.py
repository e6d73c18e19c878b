"""The launch files, under the real `ros2 launch`."""

import shutil
import subprocess
from pathlib import Path

import pytest
from geometry_msgs.msg import PoseStamped
from live_graph import Probe, alive, started

from fsmdm_ros.files.anchors import write_anchors
from fsmdm_ros.files.tracks import read_track
from fsmdm_ros.nodes.start.arguments import parameters_of
from fsmdm_ros.sim.stream import SceneSettings, Simulation, to_recording

pytest.importorskip("launch_ros", reason="the ROS 2 wheels have no launch_ros")

ROOT = Path(__file__).parents[2]
COMMANDS = {"sim": "sim", "localize": "run", "sensor": "sensor", "server": "server"}
CONFIG = f"config:={ROOT / 'config' / 'robot.yaml'}"


def launch(name, *arguments):
    return shutil.which("ros2"), "launch", ROOT / "launch" / f"{name}.launch.py", *arguments


@pytest.mark.parametrize(("name", "command"), [*COMMANDS.items(), ("replay", "replay")])
def test_every_argument_is_described(name, command):
    shown = subprocess.check_output(launch(name, "--show-args"), text=True)
    for argument, declared in parameters_of(command).items():
        assert f"'{argument}':" in shown and declared.help in shown


@pytest.mark.parametrize("ending", ["ctrl-c", "kill"])
def test_the_simulation_runs_and_leaves_no_orphan(ros, ending):
    probe = Probe("lab")
    poses = probe.listen(PoseStamped, "pose")
    arguments = ("isolated:=true", "anchor_count:=6", "namespace:=lab", "rviz:=false", "seeed:=1")
    with started(*launch("sim", *arguments)) as run:
        probe.until(lambda: poses, run)
        children = run.process.children()
        run.press_ctrl_c() if ending == "ctrl-c" else run.process.kill()
        run.wait()
        probe.until(lambda: not alive(children))
        assert len(children) == 7
        assert "Traceback" not in run.output and "ERROR" not in run.output
        assert ending == "kill" or "did you mean seed?" in run.output


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("localize", [CONFIG], {"server", "sensor_1151", "sensor_D4B9"}),
        ("sensor", [CONFIG, "only:=2A0C"], {"sensor_2A0C"}),
        ("server", ["use_sim_time:=true"], {"server"}),
    ],
)
def test_a_deployment_starts_its_nodes(ros, name, arguments, expected):
    probe = Probe()
    with started(*launch(name, *arguments)) as run:
        nodes = {(node, "/fsmdm") for node in expected}
        probe.until(lambda: nodes <= set(probe.node.get_node_names_and_namespaces()), run)
        run.press_ctrl_c()
        assert run.wait() == 0


def test_a_replay_ends_the_launch(tmp_path):
    simulation = Simulation(SceneSettings(anchor_count=10))
    log, _ = to_recording(simulation.run(2))
    write_anchors(tmp_path / "anchors.csv", simulation.anchors)
    rows = map("{},{},{}".format, log.times, log.anchors + 1, log.ranges)
    (tmp_path / "ranges.csv").write_text("\n".join(["time,anchor,range", *rows]))
    files = ("recording:=ranges.csv", "anchors:=anchors.csv", "output:=track.csv")
    with started(*launch("replay", *files, "rviz:=false"), cwd=tmp_path) as run:
        assert run.wait() == 0
    assert len(read_track(tmp_path / "track.csv").times) >= 10


def test_a_bad_argument_fails_before_anything_starts():
    with started(*launch("sim", "outlier_probability:=2")) as run:
        assert run.wait() != 0
        assert "outlier_probability is '2': give a number from 0 to 1" in run.output
        assert "process started" not in run.output and "Traceback" not in run.output
