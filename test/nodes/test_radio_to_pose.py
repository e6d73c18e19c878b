"""From a DWM1001 on a pseudo-terminal to poses, through the real command, with no anchors file."""

import itertools

import numpy as np
import pytest
from fake_radio import Dwm1001Shell, FakeRadio
from geometry_msgs.msg import PoseStamped
from live_graph import FSMDM, Probe, started, to_track
from printed import SITE, TAG, lec


@pytest.mark.usefixtures("ros")
def test_poses_through_cut_lines_replugging_and_new_anchors(tmp_path):
    radio, probe = FakeRadio(tmp_path), Probe()
    poses = probe.listen(PoseStamped, "pose")
    shell, site, lines = Dwm1001Shell(), SITE, itertools.count()

    def tick():
        radio.send(shell.answer(radio.receive()))
        if shell.printing:
            number, line = next(lines), lec(TAG, site)
            radio.send(line[: number % len(line)] if number % 17 == 16 else line)

    def expect_poses():
        start = len(poses)
        probe.until(lambda: len(poses) >= start + 20, run)
        assert np.linalg.norm(to_track(poses).positions - TAG, axis=1).max() < 0.1

    probe.node.create_timer(0.04, tick)
    with started(*FSMDM, "run", "--driver", "dwm1001_shell", "--serial-port", radio.path) as run:
        expect_poses()
        radio.unplug()
        probe.until(lambda: "was unplugged" in run.output, run)
        site = {"1151": (0, 0, 2.5), "0CA8": (6, -3, 0.3), "BEEF": (5, 5, 2.8), "F00D": (-3, 4, 0)}
        radio.plug_in()
        probe.until(lambda: "anchor F00D at (-3.0, 4.0, 0.0)" in run.output, run)
        expect_poses()
        assert "dropped a damaged line" in run.output
        assert "Traceback" not in run.output
    radio.unplug()
