"""Parameter files, `-p` and `-r`, as the nodes come to see them."""

from pathlib import Path

import pytest

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.files.config import Entry, read_config
from fsmdm_ros.nodes.start.arguments import config_keys
from fsmdm_ros.nodes.start.overrides import Overrides
from fsmdm_ros.nodes.start.plan import make_plan

CONFIG = Path(__file__).parents[2] / "config"
SITE = """
/**/server: {ros__parameters: {height: 1, bounds: [0, 0, 9.5, 6]}}
/**:
  ros__parameters:
    height: 2
    anchors: {007: [0, 0, 2.5], 0x11: [8, 0, 2], 1E3: {x: 8, y: 6, z: 2, offset: 0.1}}
fsmdm:
  body: {ros__parameters: {tag_positions: [[0.5, 0, 0.3]]}}
/fsmdm/sensor_007: {ros__parameters: {offset: 0.4}}
/other/server: {ros__parameters: {range_noise: 5}}
costmap: {ros__parameters: {height: tall, frame: odom, config: gone.yaml}}
"""


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.yaml").write_text(SITE)


def parsed(line, **given):
    return Overrides(given, ["--ros-args", *line.split()])


@pytest.mark.parametrize(
    ("pattern", "selected"),
    [
        ("/**", ["/server", "/a/server", "/a/b/server", "/a/body"]),
        ("/**/server", ["/server", "/a/server", "/a/b/server"]),
        ("server", ["/server", "/a/server", "/a/b/server"]),
        ("/server", ["/server"]),
        ("/*/server", ["/a/server"]),
        ("/a/*", ["/a/server", "/a/body"]),
        ("a/b/server", ["/a/b/server"]),
    ],
)
def test_a_section_selects_its_nodes(pattern, selected):
    names = ["/server", "/a/server", "/a/b/server", "/a/body"]
    assert list(filter(Entry("height", 1, pattern).selects, names)) == selected


@pytest.mark.parametrize(
    "line", ["--params-file site.yaml", "-p params_file:=site.yaml", "-p config:=site.yaml"]
)
def test_a_parameter_file_decides_what_starts_and_keeps_ids_as_they_are_spelt(line):
    nodes = {node.name: node.values for node in make_plan("run", parsed(line)).shared}
    assert {"body", "sensor_007", "sensor_0x11", "sensor_1E3"} <= nodes.keys()
    server = [nodes["server"][key] for key in ("height", "bounds", "range_noise", "frame")]
    assert server == [1, (0, 0, 9.5, 6), 0.1, "map"]
    assert [nodes[f"sensor_{name}"]["offset"] for name in ("007", "0x11", "1E3")] == [0.4, 0, 0.1]


def test_flags_win_over_ros_arguments_and_those_over_files():
    Path("flat.yaml").write_text("height: 3\nrounds: 30\ndeadline: 0.3\nstaleness: 3\n")
    Path("ros.yaml").write_text("/**: {ros__parameters: {height: 2, rounds: 20, deadline: 0.2}}")
    files = {"config": "flat.yaml", "params_file": "ros.yaml"}
    values = parsed("-p height:=1 -p rounds:=10", height=0, **files).values("/server")
    assert [values[key] for key in ("height", "rounds", "deadline", "staleness")] == [0, 10, 0.2, 3]


@pytest.mark.parametrize(
    ("rule", "value"),
    [
        ("anchor_id:=007", "007"),
        ("anchor_id:='0x11'", "0x11"),
        ("tags:=[01,2A]", ("01", "2A")),
        ("bounds:=[0,0,1.5,2]", (0, 0, 1.5, 2)),
        ("range_field:=nodes[].dis", "nodes[].dis"),
        ("driver_topic:={anchor}", "{anchor}"),
        ("line_pattern:=[A-Z]:=(?P<range>.*)", "[A-Z]:=(?P<range>.*)"),
    ],
)
def test_values_are_taken_as_people_type_them(rule, value):
    assert [*parsed(f"-p {rule}").values("/node").values()] == [value]


def test_anchors_may_be_given_as_ros_flattens_them():
    line = "-p anchors.A:=[0,0,1] -p anchors.B.x:=4 -p anchors.B.y:=5 -p anchors.B.z:=6"
    assert make_plan("sensor", parsed(line)).anchors.positions.tolist() == [[0, 0, 1], [4, 5, 6]]


def test_sensors_may_be_described_one_by_one():
    plan = make_plan("sensor", parsed("-p anchor_id:=007 -p x:=1 -p y:=2 -p offset:=0.3"))
    assert plan.anchors.ids == ("007",) and plan.shared[0].values["offset"] == 0.3
    Path("nodes.yaml").write_text(
        "/fsmdm/left: {ros__parameters: {anchor_id: A, x: 0, y: 1}}\n"
        "/**/right: {ros__parameters: {anchor_id: B, x: 5, y: 1, z: 2}}\n"
        "/other/far: {ros__parameters: {anchor_id: C, x: 9, y: 9}}\n"
    )
    anchors = make_plan("sensor", {"params_file": "nodes.yaml"}).anchors
    assert anchors.positions.tolist() == [[0, 1, 0], [5, 1, 2]]
    assert make_plan("server", {"params_file": "nodes.yaml"}).anchors is None
    assert len(make_plan("sim", {"params_file": "nodes.yaml", "anchor_count": 6}).anchors.ids) == 6


def test_a_name_renames_one_node_and_a_namespace_moves_them_all():
    overrides = parsed("-r __node:=uwb -r __ns:=/r1 -r server:__node:=fusion -r pose:=fix")
    plan = make_plan("server", overrides)
    names = [node.full_name for node in (plan.localizer, *plan.shared)]
    assert names == ["/r1/uwb", "/r1/fusion", "/r1/visualizer", "/r1/monitor"]
    assert overrides.rest == ["--ros-args", "-r", "pose:=fix"]


def test_an_input_is_found_beside_the_parameter_file():
    Path("robot").mkdir()
    Path("robot/a.csv").write_text("anchor,x,y,z\nA,1,2,3\n")
    Path("robot/p.yaml").write_text("/**: {ros__parameters: {anchors: a.csv}}")
    assert make_plan("sensor", {"params_file": "robot/p.yaml"}).anchors.ids == ("A",)


def test_the_offline_commands_read_a_parameter_file_too(caplog):
    values = read_config("site.yaml", config_keys())
    assert values["height"] == 1 and "frame" not in values
    assert "site.yaml: offset is not used" in caplog.text


@pytest.mark.parametrize(("command", "count"), [("sim", 21), ("run", 4)])
def test_the_shipped_parameter_files_start_their_sites(command, count):
    name = {"sim": "sim_params.yaml", "run": "robot_params.yaml"}[command]
    plan = make_plan(command, {"params_file": CONFIG / name})
    assert sum(node.kind == "sensor" for node in plan.shared) == count


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-p height", "write -p NAME:=VALUE"),
        ("-p height:=tall", "height is 'tall'"),
        ("-p x:=1", "x is set for all sensors"),
        ("-p anchors:=site.yaml", "site.yaml is a parameter file"),
        ("--params-file", "names no file"),
        ("--params-file gone.yaml", "gone.yaml"),
        ("-r __node:=1st", "__node is '1st'"),
        ("-r __ns:=/a-b", "namespace is '/a-b'"),
        ("-- height:=1", "height:=1 is no ROS argument"),
        ("-p anchors.A:=[0,0] -p anchors.A.x:=1", "both whole and by field"),
        ("-p anchors:={A:1}", "neither a file nor JSON"),
    ],
)
def test_bad_arguments_are_named(line, message):
    with pytest.raises(InputError, match=message):
        make_plan("server", parsed(line))
