"""From a driver's own topic to poses, by one YAML file, through the real command."""

import itertools

import numpy as np
import pytest
from generated_messages import environment, load
from geometry_msgs.msg import PoseStamped
from live_graph import FSMDM, Probe, started, to_track
from rosgraph_msgs.msg import Clock

from fsmdm_ros.nodes.plumbing.base import best_effort, to_stamp

ANCHORS = {"7": [0, 0, 0], "007": [9, 0, 3], "0x1151": [9, 7, 0], "DW-1A2B": [0, 7, 3]}
CONFIG = """
driver_topic: /uwb/ranges
anchor_field: measurements[].id
range_field: measurements[].dist
range_unit: mm
use_sim_time: true
anchors:
""" + "".join(f"  {name}: {position}\n" for name, position in ANCHORS.items())


@pytest.mark.usefixtures("ros")
def test_string_ids_millimetres_and_no_header_give_poses_and_a_loop_resets(tmp_path):
    shapes, probe, rng = load("driver_shapes"), Probe(), np.random.default_rng(0)
    (tmp_path / "robot.yaml").write_text(CONFIG)
    clock = probe.node.create_publisher(Clock, "/clock", 10)
    driver = probe.node.create_publisher(shapes.UWBMeas, "/uwb/ranges", best_effort())
    poses = probe.listen(PoseStamped, "pose")

    def play(start, tag):
        """Play from the time `start`, until there are ten poses of this pass."""
        ticks = itertools.count(start, 0.05)
        distances = 1000 * np.linalg.norm(np.subtract([*ANCHORS.values()], tag), axis=1)

        def tick():
            readings = zip(ANCHORS, rng.normal(distances, 3).round().tolist(), strict=True)
            ranges = [shapes.Anchor(id=name, dist=reading) for name, reading in readings]
            clock.publish(Clock(clock=to_stamp(next(ticks))))
            driver.publish(shapes.UWBMeas(measurements=ranges))

        def this_pass():
            return [pose for pose in poses if 0 <= pose.header.stamp.sec - start < 500]

        timer = probe.node.create_timer(0.05, tick)
        probe.until(lambda: len(this_pass()) >= 10, run)
        timer.cancel()
        np.testing.assert_allclose(
            to_track(this_pass()).positions, [tag] * len(this_pass()), atol=0.1
        )

    command = (*FSMDM, "run", "--config", tmp_path / "robot.yaml")
    with started(*command, env=environment("driver_shapes")) as run:
        play(2000, [2, 3, 1])
        play(1000, [6, 4, 2])
        assert "Traceback" not in run.output
