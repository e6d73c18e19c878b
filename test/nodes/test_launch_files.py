"""The launch files, under the real `ros2 launch`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from fake_radio import FakeRadio
from geometry_msgs.msg import PoseStamped
from live_graph import PATIENCE, Probe, alive, started, to_track
from printed import SITE, TAG, lec
from std_srvs.srv import Trigger

from fsmdm_ros.core.scoring import track_errors
from fsmdm_ros.files.anchors import write_anchors
from fsmdm_ros.files.tracks import read_track
from fsmdm_ros.nodes.start.arguments import parameters_of
from fsmdm_ros.sim.stream import SceneSettings, Simulation, to_recording

pytest.importorskip("launch_ros", reason="the ROS 2 wheels have no launch_ros")

ROOT = Path(__file__).parents[2]
COMMANDS = {"sim": "sim", "localize": "run", "sensor": "sensor", "server": "server"}
CONFIG = f"config:={ROOT / 'config' / 'robot.yaml'}"
SMALL = {"anchor_count": 6, "outlier_probability": 0, "rviz": "false"}


@pytest.fixture(scope="module", autouse=True)
def installed(tmp_path_factory):
    """This checkout, installed as colcon installs it."""
    build = tmp_path_factory.mktemp("workspace")
    prefix, python = build / "install", build / "python"
    words = ["egg_info", "--egg-base", build, "build", "--build-base", build, "install"]
    words += [
        "--install-lib",
        python,
        "--install-scripts",
        prefix / "bin",
        "--install-data",
        prefix,
    ]
    words += ["--single-version-externally-managed", "--record", build / "record"]
    subprocess.run([sys.executable, "setup.py", *words], cwd=ROOT, check=True, capture_output=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AMENT_PREFIX_PATH", str(prefix), prepend=os.pathsep)
        patch.setenv("PYTHONPATH", str(python), prepend=os.pathsep)
        yield


def ros2(*words):
    return shutil.which("ros2"), *words


def launch(name, *arguments):
    return ros2("launch", "fsmdm_ros", f"{name}.launch.py", *arguments)


def launch_xml(folder, text, *arguments):
    (folder / "user.launch.xml").write_text(f"<launch>{text}</launch>")
    return started(*ros2("launch", folder / "user.launch.xml", *arguments), cwd=folder)


def include(name, **arguments):
    given = "".join(f'<arg name="{key}" value="{value}"/>' for key, value in arguments.items())
    return f'<include file="$(find-pkg-share fsmdm_ros)/launch/{name}.launch.py">{given}</include>'


@pytest.mark.parametrize(("name", "command"), [*COMMANDS.items(), ("replay", "replay")])
def test_every_argument_is_described(name, command):
    shown = subprocess.check_output(launch(name, "--show-args"), text=True)
    for argument, declared in parameters_of(command).items():
        assert f"'{argument}':" in shown and declared.help.partition(";")[0] in shown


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
        probe.meet(*expected, run=run)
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


def test_a_users_own_nodes_and_parameter_file_give_poses(ros, tmp_path):
    anchors = {"A1": [0, 0, 0], "A2": [8, 0, 3], "A3": [8, 6, 0], "A4": [0, 6, 3]}
    sections = {
        f"/robot/uwb_{name}": {"anchor_id": name, **dict(zip("xyz", place, strict=True))}
        for name, place in anchors.items()
    }
    sections["/robot/fusion"] = {"frame": "hall"}
    sections["/robot/radios"] = {"anchors": anchors, "outlier_probability": 0, "tag_speed": 0}
    document = {node: {"ros__parameters": values} for node, values in sections.items()}
    (tmp_path / "site.yaml").write_text(yaml.dump(document))
    kinds = {"fusion": "server", "radios": "simulator"} | {f"uwb_{n}": "sensor" for n in anchors}
    nodes = "".join(
        f'<node pkg="fsmdm_ros" exec="{kind}_node" name="{name}" namespace="robot" output="screen">'
        '<param from="site.yaml"/><remap from="pose" to="fix"/></node>'
        for name, kind in kinds.items()
    )
    probe = Probe("robot")
    poses, truths = probe.listen(PoseStamped, "fix"), probe.listen(PoseStamped, "ground_truth")
    with launch_xml(tmp_path, nodes) as run:
        probe.until(lambda: len(poses) >= 20 and truths, run)
        run.press_ctrl_c()
        assert run.wait() == 0 and "ERROR" not in run.output
    assert poses[-1].header.frame_id == "hall"
    assert to_track(poses).positions[-1] == pytest.approx(to_track(truths).positions[-1], abs=0.5)


def test_a_file_included_after_ours_sees_its_own_defaults(ros, tmp_path):
    (tmp_path / "later.launch.xml").write_text(
        '<launch><arg name="use_sim_time" default="True"/><arg name="rviz" default="true"/>'
        '<log if="$(var rviz)" message="later has $(var use_sim_time) $(env FSMDM_PARENT none)"/>'
        "</launch>"
    )
    probe = Probe()
    with launch_xml(tmp_path, include("server") + '<include file="later.launch.xml"/>') as run:
        probe.meet("server", run=run)
        assert "later has True none" in run.output


def test_two_robots_run_in_two_namespaces(ros, tmp_path):
    """The first is started as Nav2's files do it, with a `namespace` argument that is pushed."""
    robots = (
        '<group><let name="namespace" value="robot1"/>'
        '<push-ros-namespace namespace="$(var namespace)"/>'
        f"{include('sim', seed=1, **SMALL)}</group>"
        f'<group><push-ros-namespace namespace="robot2"/>{include("sim", seed=2, **SMALL)}</group>'
    )
    probe = Probe()
    topics = [
        [probe.listen(PoseStamped, f"/{robot}/fsmdm/{name}") for name in ("pose", "ground_truth")]
        for robot in ("robot1", "robot2")
    ]
    with launch_xml(tmp_path, robots) as run:
        probe.until(lambda: all(len(each) >= 10 for robot in topics for each in robot), run)
    for poses, truths in topics:
        assert track_errors(to_track(poses), to_track(truths)).summary()["median"] < 0.5


@pytest.mark.parametrize("ending", ["finishes", "is killed", "is refused"])
def test_the_parents_launch_outlives_ours(ros, tmp_path, ending):
    arguments = {"finishes": {"duration": 0.5}, "is refused": {"rate": 0}}.get(ending, {})
    neighbour = '<node pkg="fsmdm_ros" exec="server_node" name="neighbour" namespace="other"/>'
    probe = Probe()
    with launch_xml(
        tmp_path, f"<group>{include('sim', **SMALL, **arguments)}</group>{neighbour}"
    ) as run:
        if ending == "is killed":
            probe.meet("localizer", run=run)
            next(p for p in run.process.children() if "localizer_node" in str(p.cmdline())).kill()
        signs = ("has finished cleanly", "has died", "rate is '0'")
        probe.until(lambda: any(sign in run.output for sign in signs), run)
        assert probe.call(Trigger, "/other/reset", Trigger.Request()).success
        run.press_ctrl_c()
        assert run.wait() == 0


def test_the_launch_fails_and_ends_its_sensors_when_our_process_dies(ros):
    probe = Probe()
    with started(*launch("sensor", CONFIG, "only:=2A0C", "isolated:=true")) as run:
        probe.meet("sensor_2A0C", "localizer_2A0C", run=run)
        next(p for p in run.process.children() if "localizer_node" in str(p.cmdline())).kill()
        assert run.wait() != 0


def test_ros2_param_lists_the_sensors_that_share_a_process():
    words, listed = ros2("param", "list", "--no-daemon", "--spin-time", "2"), ""
    with started(*launch("localize", f"params_file:={ROOT / 'config/robot_params.yaml'}")) as run:
        while "sensor_D4B9" not in listed and not run.ended():
            listed = subprocess.check_output(words, text=True, timeout=PATIENCE)
    assert listed.count("  anchor_id\n") == 4 and "timed out" not in listed


def test_a_radio_that_prints_its_anchors_needs_no_file(ros, tmp_path):
    radio, probe = FakeRadio(tmp_path), Probe()
    poses = probe.listen(PoseStamped, "pose")
    probe.node.create_timer(0.05, lambda: radio.send(lec(TAG, SITE)))
    with started(*launch("localize", "driver:=dwm1001_shell", f"serial_port:={radio.path}")) as run:
        probe.until(lambda: len(poses) >= 5, run)
    radio.unplug()
    assert to_track(poses).positions[-1] == pytest.approx(TAG, abs=0.1)
