"""Settings become processes and nodes, or one clear error, before anything starts."""

import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

from fsmdm_ros.core.body.pose import BodySettings
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.nodes.plumbing.settings import TagSettings
from fsmdm_ros.nodes.start.arguments import ARGUMENTS
from fsmdm_ros.nodes.start.plan import make_plan, mounts

ANCHORS = "anchor,x,y,z,offset\n007,0,0,0,0\nDW-1A,8,0,3,0.2\n0x11,8,6,0,0\n7,0,6,3,0\n"


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("anchors.csv").write_text(ANCHORS)
    Path("ranges.csv").write_text("time,anchor,range\n0,007,5\n0.1,007,5\n")


def nodes(command, **given):
    plan = make_plan(command, given)
    return {node.name: node for node in plan.shared + plan.isolated}


def values(node, *names):
    return [node.values[name] for name in names]


def test_the_default_simulation_is_one_process():
    by_name = {node.name: node for node in make_plan("sim", {}).shared}
    sensors = {f"sensor_{n}" for n in range(1, 22)}
    assert by_name.keys() == sensors | {"server", "simulator", "visualizer", "monitor"}
    assert values(by_name["server"], "publish_tf", "profile") == [True, "fsmdm"]


@pytest.mark.parametrize(
    ("command", "given", "profile"),
    [
        ("sim", {}, "fsmdm"),
        ("sim", {"profile": "robust"}, "robust"),
        ("sim", {"config": "paper.yaml"}, "paper"),
        ("sim", {"anchors": "anchors.csv"}, "robust"),
        ("sim", {"anchors": "anchors.csv", "profile": "fsmdm"}, "fsmdm"),
        ("run", {"anchors": "anchors.csv"}, "robust"),
        ("server", {}, "robust"),
    ],
)
def test_only_a_simulation_on_its_own_anchors_defaults_to_fsmdm(command, given, profile):
    Path("paper.yaml").write_text("profile: paper\n")
    assert nodes(command, **given)["server"].values["profile"] == profile
    assert make_plan(command, given).headline.startswith(f"profile {profile}: ")


def test_isolated_gives_each_sensor_a_process():
    plan = make_plan("sim", {"isolated": "true"})
    assert not any(node.kind == "sensor" for node in plan.shared)
    assert [node.kind for node in plan.isolated] == ["sensor"] * 21


@pytest.mark.parametrize(
    ("distro", "middleware", "reach", "cure"),
    [
        ("jazzy", "", "LOCALHOST", "RANGE=SUBNET"),
        ("jazzy", "", "SUBNET", None),
        ("humble", "rmw_fastrtps_cpp", "LOCALHOST", None),
        ("jazzy", "rmw_cyclonedds_cpp", "LOCALHOST", "MaxAutoParticipantIndex"),
        ("jazzy", "rmw_cyclonedds_cpp", "", "MaxAutoParticipantIndex"),
        ("jazzy", "rmw_zenoh_cpp", "LOCALHOST", None),
    ],
)
def test_isolated_stops_at_the_discovery_limit(monkeypatch, distro, middleware, reach, cure):
    monkeypatch.setenv("ROS_DISTRO", distro)  # planning starts nothing
    monkeypatch.setenv("RMW_IMPLEMENTATION", middleware)
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", reach)
    for name in ("ROS_LOCALHOST_ONLY", "CYCLONEDDS_URI"):
        monkeypatch.delenv(name, raising=False)
    assert len(make_plan("sim", {"isolated": True, "anchor_count": 30}).isolated) == 30
    with pytest.raises(InputError, match=cure) if cure else nullcontext():
        assert len(make_plan("sim", {"isolated": True, "anchor_count": 31}).isolated) == 31


def test_a_large_sites_shared_sensors_are_hidden_nodes():
    assert "sensor_50" in nodes("sim", anchor_count=50)
    assert "_sensor_50" in nodes("sim", anchor_count=51)


def test_a_host_serves_its_own_anchors_with_their_calibration():
    planned = nodes("sensor", anchors="anchors.csv", only="DW-1A,007")
    assert list(planned) == ["sensor_DW_1A", "sensor_007"]
    expected = {"anchor_id": "DW-1A", "x": 8, "y": 0, "z": 3, "offset": 0.2, "scale": 1}
    assert expected.items() <= planned["sensor_DW_1A"].values.items()


def test_the_server_needs_no_anchors_and_starts_no_sensors():
    assert list(nodes("server", visualizer=False, status=False)) == ["server"]
    assert "sensor_7" not in nodes("server", anchors="anchors.csv")


def test_a_fast_replay_shortens_the_deadline():
    files = {"anchors": "anchors.csv", "recording": "ranges.csv"}
    times = "deadline", "clock_tolerance"
    assert values(nodes("replay", **files)["server"], *times) == [0.04, 0.25]
    assert values(nodes("replay", **files, speed=2, deadline=0.1)["server"], *times) == [0.05, 2.4]


def test_a_driver_and_a_body_add_their_nodes():
    assert not {"adapter", "body"} & nodes("run", anchors="anchors.csv").keys()
    robot = {"tags": "a,b", "tag_positions": "1,0,0,-1,0,0"}
    planned = nodes("run", anchors="anchors.csv", driver="pozyx", **robot)
    assert planned["adapter"].values["tags"] == planned["body"].values["tags"] == ("a", "b")
    simulator = nodes("sim", **robot)["simulator"].values
    arms = mounts(BodySettings.pick(simulator), TagSettings.pick(simulator))
    assert np.array_equal(arms, [[1, 0, 0], [-1, 0, 0]])


def test_what_is_given_beats_the_config_whose_paths_are_its_own():
    Path("site").mkdir()
    Path("site/robot.yaml").write_text(
        "anchors: ../anchors.csv\nheight: 1\nrange_noise: 0.3\nseed: 4\ndeadline:\n"
    )
    planned = nodes("run", config="site/robot.yaml", range_noise="2")
    assert values(planned["server"], "height", "range_noise") == [1.0, 2.0]
    assert {"sensor_007", "sensor_7"} < planned.keys()


@pytest.mark.parametrize("command", ARGUMENTS)
def test_the_shipped_config_serves_every_command(command):
    config = Path(__file__).parents[2] / "config" / "robot.yaml"
    Path("ranges.csv").write_text("time,anchor,range\n0,1151,5\n0.1,1151,5\n")
    recording = {"recording": "ranges.csv"} if command == "replay" else {}
    plan = make_plan(command, {"config": config, **recording})
    assert plan.anchors.ids == ("1151", "2A0C", "C584", "D4B9")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hieght: 1", "'hieght' is not a setting: did you mean height"),
        ("range-noise: 1", "did you mean range_noise"),
        ("server:\n  height: 1", "under ros__parameters"),
        ("server:\n  ros__parameters:\n  height: 1", "height is out of place"),
        ("range_noise: -1", "robot.yaml: range_noise is '-1'"),
        ("rate: 0", "robot.yaml: rate is '0'"),
        ("tags: {a: 1}", "tags has keys under it"),
        ("- height", "one `name: value` a line"),
        ("height: [1", "not valid YAML"),
        ("anchors: gone.csv", "gone.csv"),
        ("anchors:\n  a: [0, 0, 0]\n  a: [1, 0, 0]", "'a' is listed twice"),
        ("anchors:\n  a: [0, 0, 0]\n  b: [1, 0, 0]", "robot.yaml: .*anchors"),
    ],
)
def test_a_bad_config_is_named(text, message):
    Path("robot.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        make_plan("run", {"config": "robot.yaml"})


@pytest.mark.parametrize(
    ("command", "given", "message"),
    [
        ("run", {"anchors": ""}, "no anchors are given"),
        ("run", {"namespace": "1st"}, "namespace is '1st'"),
        ("run", {"tags": "a-b,a_b"}, "share the topic name"),
        ("run", {"range_unit": "mm"}, "range_unit is set, but no"),
        ("run", {"publish_map_to_odom": True}, "tag_positions|odom_topic"),
        ("run", {"picture": "run.doc"}, "end it in .png"),
        ("run", {"picture": "gone/run.png"}, "create the folder gone"),
        ("sim", {"anchors": "", "anchor_count": 3}, "anchor_count: "),
        ("sim", {"outlier_probability": "1.5"}, "a number from 0 to 1"),
        ("sensor", {"only": "17"}, "'17', which is not in anchors.csv"),
        ("sensor", {"only": "7,7"}, "twice"),
        ("replay", {}, "nothing to replay"),
        ("replay", {"recording": "ranges.csv", "output": "ranges.csv"}, "also an input"),
        ("replay", {"recording": "ranges.csv", "output": "t.csv", "loop": True}, "leave out loop"),
    ],
)
def test_bad_settings_are_named(command, given, message):
    with pytest.raises(InputError, match=message):
        make_plan(command, {"anchors": "anchors.csv"} | given)


def test_planning_imports_no_ros_and_nothing_heavy():
    script = (
        "import sys; from fsmdm_ros.nodes.start.plan import make_plan; make_plan('sim', {}); "
        "print({'rclpy', 'scipy', 'matplotlib', 'rosbags'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
