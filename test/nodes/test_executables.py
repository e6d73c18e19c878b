"""The node executables, as `ros2 run` starts them."""

import subprocess
import sys
from contextlib import ExitStack

import pytest
import yaml
from geometry_msgs.msg import PoseStamped
from live_graph import Probe, started, to_track
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

from fsmdm_ros.nodes.start.plan import make_plan

SITE = """
/**:
  ros__parameters:
    anchors: {007: [0, 0, 2.5], B: [8, 0, 2]}
    height: 1
    status: false
/lab/fusion: {ros__parameters: {bounds: [0, 0.5, 8, 6], hieght: 1, imu_topic: /imu}}
/lab/simulator:
  ros__parameters:
    anchors: {007: [0, 0, 2.5], B: [8, 0, 2], C: [4, 6, 2]}
    outlier_probability: 0
    gaussian_noise: 0.01
    tag_speed: 0
"""


def executable(node, line):
    script = f"from fsmdm_ros.nodes.{node} import main; raise SystemExit(main())"
    return sys.executable, "-c", script, "--ros-args", *line.split()


def dump(probe, node):
    """What `ros2 param dump` writes."""
    listed = probe.call(ListParameters, f"{node}/list_parameters", ListParameters.Request())
    names = listed.result.names
    got = probe.call(GetParameters, f"{node}/get_parameters", GetParameters.Request(names=names))
    values = map(parameter_value_to_python, got.values)
    return {node: {"ros__parameters": dict(zip(names, values, strict=True))}}


def test_separate_nodes_and_one_parameter_file_give_poses(ros, tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    probe = Probe("lab")
    poses, truths = probe.listen(PoseStamped, "fix"), probe.listen(PoseStamped, "ground_truth")
    lines = [
        ("server", "-r __node:=fusion -r pose:=fix"),
        ("simulator", ""),
        ("sensor", "-p anchor_id:=007"),
        ("sensor", "-p anchor_id:=B"),
        ("sensor", "-p anchor_id:=C -p x:=4 -p y:=6 -p z:=2"),
    ]
    with ExitStack() as runs:
        server, *_ = (
            runs.enter_context(started(*executable(node, f"{common} {line}"), cwd=tmp_path))
            for common in ["-r __ns:=/lab --params-file site.yaml"]
            for node, line in lines
        )
        probe.until(lambda: len(poses) >= 5 and truths, server)
        assert to_track(poses).positions[-1] == pytest.approx(
            to_track(truths).positions[-1], abs=0.1
        )
        probe.meet("fusion", "sensor_007", "sensor_B", "sensor_C", run=server)
        assert "site.yaml: hieght is no parameter: did you mean height?" in server.output
        assert "site.yaml: imu_topic is not used here" in server.output
        assert "left to other nodes: status" in server.output
        server.press_ctrl_c()
        assert server.wait() == 0


@pytest.mark.parametrize("executor", ["auto", "basic"])
def test_a_shared_process_answers_for_each_node_and_its_dump_loads_back(ros, tmp_path, executor):
    (tmp_path / "site.yaml").write_text(SITE.replace("/lab/simulator", "/lab/uwb"))
    probe = Probe()
    line = (
        f"-r __node:=uwb -r __ns:=/lab --params-file site.yaml -p executor:={executor} "
        "-p tag_positions:=[0.5,0,1] -p sensor_B:offset:=0.25"
    )
    with started(*executable("localizer", line), cwd=tmp_path):
        names = ("uwb", "server", "body", "sensor_B")
        dumps = {key: each for name in names for key, each in dump(probe, f"/lab/{name}").items()}
    assert dumps["/lab/sensor_B"]["ros__parameters"]["offset"] == 0.25
    dumps["/lab/localizer"] = dumps.pop("/lab/uwb")
    (tmp_path / "dump.yaml").write_text(yaml.dump(dumps))

    plan = make_plan("run", {"params_file": tmp_path / "dump.yaml", "namespace": "lab"})
    nodes = {node.name: node.values for node in plan.shared}
    assert plan.anchors.ids == ("007", "B", "C") and "body" in nodes
    assert [nodes["server"][key] for key in ("height", "rounds", "tags")] == [1, None, ()]
    assert nodes["sensor_B"]["offset"] == 0.25


@pytest.mark.parametrize(
    ("node", "line", "message"),
    [
        ("sensor", "-p anchor_id:=A1", "anchor A1 has no position"),
        ("adapter", "", "set driver"),
        ("body", "", "tag_positions"),
        ("visualizer", "-p anchors:=gone.csv", "gone.csv"),
    ],
)
def test_a_node_that_cannot_work_says_why_in_one_line(node, line, message):
    done = subprocess.run(executable(node, line), capture_output=True, text=True)
    assert done.returncode == 2
    assert message in done.stderr and done.stderr.count("\n") == 1
