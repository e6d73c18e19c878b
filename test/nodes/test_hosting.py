"""However a run ends, it leaves no process and no traceback."""

import os
import re
import signal
import time

import pytest
from geometry_msgs.msg import PoseStamped
from live_graph import FSMDM, Probe, alive, started

SIM = (*FSMDM, "sim", "--isolated", "--anchor-count", 4, "--height", 0, "--outlier-probability", 0)


def sensors_of(run):
    return [child for child in run.process.children() if "sensor_" in " ".join(child.cmdline())]


@pytest.mark.parametrize(
    ("moment", "ending"),
    [
        ("starting", signal.SIGINT),
        ("starting", signal.SIGKILL),
        ("running", signal.SIGTERM),
        ("running", signal.SIGKILL),
    ],
)
def test_a_signal_stops_everything(ros, moment, ending):
    probe = Probe()
    poses = probe.listen(PoseStamped, "pose")
    with started(*SIM, "--no-rviz") as run:
        probe.until(lambda: poses if moment == "running" else run.process.children(), run)
        children = run.process.children()
        os.killpg(run.process.pid, ending)
        run.wait()
        probe.until(lambda: not alive(children))
        assert "Traceback" not in run.output and "fsmdm: error" not in run.output


def test_a_sensor_that_dies_at_its_start_fails_the_command():
    with started(*SIM, "--no-rviz") as run:
        while not (sensors := sensors_of(run)):
            assert not run.ended()
            time.sleep(0.005)
        sensors[0].kill()
        assert run.wait() == 2
        assert "died at its start" in run.output
        assert not alive(sensors)


def test_the_rest_outlives_a_sensor_that_dies_later(ros):
    probe = Probe()
    poses = probe.listen(PoseStamped, "pose")
    with started(*SIM, "--no-rviz") as run:
        probe.meet(*(f"sensor_{n}" for n in range(1, 5)), run=run)
        poses.clear()
        probe.until(lambda: len(poses) >= 10, run)  # for the command to see them in the graph too
        sensors_of(run)[0].kill()
        probe.until(lambda: "the rest goes on" in run.output, run)
        poses.clear()
        probe.until(lambda: len(poses) >= 5, run)


def test_without_a_display_one_line_says_so_and_the_rest_runs():
    headless = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    with started(*FSMDM, "sim", "--duration", 0.1, "--anchor-count", 4, env=headless) as run:
        assert run.wait() == 0
        assert sum("rviz" in line.lower() for line in run.output.splitlines()) == 1
        assert re.search(r"^\d+ poses", run.output, re.MULTILINE)
