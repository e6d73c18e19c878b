"""More ranges than a process can take: it skips some, says so, and recovers."""

import math
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from live_graph import FSMDM, Probe, started, to_track
from sensor_msgs.msg import Range

from fsmdm_ros.core.ids import range_topic
from fsmdm_ros.files.anchors import write_anchors
from fsmdm_ros.nodes.plumbing.backlog import backlog
from fsmdm_ros.nodes.plumbing.base import BaseNode, reliable
from fsmdm_ros.nodes.plumbing.cdr import pack_range
from fsmdm_ros.nodes.plumbing.load import SKIPPING, LoadDiagnostics
from fsmdm_ros.sim.stream import SceneSettings, draw_anchors

PLACE = (1.0, 2.0, 3.0)


@pytest.mark.parametrize("executor", ["auto", "basic"])
def test_a_flood_is_thinned_out_and_reported_and_then_every_range_counts_again(
    ros, tmp_path, executor
):
    anchors, probe = draw_anchors(SceneSettings(anchor_count=8)), Probe()
    write_anchors(path := tmp_path / "anchors.csv", anchors)
    poses = probe.listen(PoseStamped, "pose")
    reports = probe.listen(DiagnosticArray, "/diagnostics")
    radios = {
        probe.node.create_publisher(Range, range_topic(name, ""), reliable()): math.dist(at, PLACE)
        for name, at in zip(anchors.ids, anchors.positions, strict=True)
    }
    sent = []

    def send(count):
        for _ in range(count):
            sent.append(round(time.time(), 6))
            for radio, distance in radios.items():
                radio.publish(pack_range(sent[-1], "", distance))

    def load():
        statuses = [each for report in reports for each in report.status]
        return [each.message for each in statuses if each.hardware_id == "load"][-1:]

    with started(*FSMDM, "run", "--anchors", path, "--executor", executor) as run:
        probe.node.create_timer(0.05, lambda: send(1))
        probe.until(lambda: poses, run)
        # Sending a range costs a fraction of what taking it does, on any machine.
        first, before = len(sent), len(poses)
        probe.until(lambda: send(20) or load() == [SKIPPING], run)
        assert 0 < len(poses) - before < len(sent) - first
        probe.until(lambda: load() == ["ok"], run)
        first = len(sent)
        probe.until(lambda: len(sent) > first + 25, run)
        assert SKIPPING in run.output

    track = to_track(poses)
    assert (np.diff(track.times) > 0).all() and abs(track.positions - PLACE).max() < 0.1
    assert np.isin(np.round(sent[first : first + 20], 4), track.times.round(4)).mean() >= 0.8


@pytest.mark.parametrize(
    ("skipped", "warned"),
    [((3, 3, 3), False), ((50, 0, 50), False), ((0, 10, 10), True)],
    ids=["brief stalls", "two long ones", "overload"],
)
def test_only_a_lasting_and_large_loss_is_an_overload(ros, monkeypatch, capfd, skipped, warned):
    monkeypatch.setattr("fsmdm_ros.nodes.plumbing.load._PERIOD", 1e-3)
    load = LoadDiagnostics(BaseNode("node", light=True))
    for count in skipped:
        for stamp in range(100 - count):
            assert not backlog.skips("radio", stamp)
        backlog.skipped += count
        time.sleep(1e-3)
        load.report()
    assert (SKIPPING in capfd.readouterr().err) == warned
