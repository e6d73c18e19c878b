"""The benchmarks take minutes and root, so only what they stand on is checked here."""

from benchmarks.faults.deployment import guide_commands
from benchmarks.faults.hosts import ADDRESSES
from benchmarks.speed.echo import GLOBAL, LOCAL
from benchmarks.speed.rig import Setup, rigs
from fsmdm_ros.files.anchors import write_anchors
from fsmdm_ros.nodes.start.plan import make_plan
from fsmdm_ros.sim.stream import Simulation


def test_the_deployment_guides_commands_start_one_server_and_every_sensor_once(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    anchors, names = Simulation().anchors, []
    write_anchors(tmp_path / "anchors.csv", anchors)
    for host, (variables, (_, command, *words)) in guide_commands().items():
        given = {
            flag.lstrip("-"): value for flag, value in zip(words[::2], words[1::2], strict=True)
        }
        names += [node.name for node in make_plan(command, given).shared]
        peers = {
            ADDRESSES[other] for other in ADDRESSES if (other == "server") != (host == "server")
        }
        assert set(variables["ROS_STATIC_PEERS"].split(";")) == peers
    assert [name for name in names if name.startswith("se")] == [
        "server",
        *(f"sensor_{name}" for name in anchors.ids),
    ]


def test_the_echo_sends_messages_of_the_products_sizes():
    with rigs([Setup(system, tags=2) for system in ("product", "echo")]) as running:
        traffic = [rig.ask("traffic", 10) for rig in running]
    for topic in (LOCAL, GLOBAL):
        ours, theirs = (max(sizes[topic], key=sizes[topic].count) for sizes in traffic)
        assert ours == theirs
