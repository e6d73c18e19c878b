"""The simulator and the replay, as a subscriber to their topics sees them."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from live_graph import spin_until, to_track
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Range

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.records import Anchors, RangeLog, Track
from fsmdm_ros.nodes.plumbing.base import BaseNode, reliable, to_seconds, to_stamp
from fsmdm_ros.nodes.replay import ReplayNode
from fsmdm_ros.nodes.simulator import SimulatorNode
from fsmdm_ros.nodes.start.executors import make_executor

ANCHOR = Anchors.uncalibrated(("a",), np.zeros((1, 3)))
TIMES = -2 + np.arange(20) / 8
LOG = RangeLog(TIMES, np.zeros(20, int), 1.0 + np.arange(20))


def listen(node, kind, topic):
    messages = []
    node.subscribe(kind, topic, messages.append, reliable(1000))
    return messages


def stamps(messages):
    return np.array([to_seconds(message.header.stamp) for message in messages])


def test_replay_waits_for_a_listener_and_then_sends_everything_with_its_spacing(ros):
    truth = Track(TIMES, np.outer(TIMES, [1, 2, 3]))
    replay = ReplayNode("replay", {"speed": 50}, anchors=ANCHOR, log=LOG, truth=truth)
    probe, ticks = BaseNode("probe"), []
    truths = listen(probe, PoseStamped, "ground_truth")
    probe.every(0.1, lambda: ticks.append(None))
    executor = make_executor([replay, probe])
    spin_until(executor, lambda: len(ticks) >= 10)
    assert not truths

    began = replay.now()
    ranges = listen(probe, Range, "anchor_a/range")
    spin_until(executor, lambda: replay.finished)
    executor.shutdown()
    assert [message.range for message in ranges] == LOG.ranges.tolist()
    assert began < stamps(ranges)[0] < replay.now()
    assert np.diff(stamps(ranges)) == pytest.approx(1 / 8, abs=2e-6)
    assert np.array_equal(stamps(truths), stamps(ranges))
    assert np.array_equal(to_track(truths).positions, truth.positions)


def test_a_looping_replay_never_steps_back_in_time(ros):
    replay = ReplayNode("replay", {"speed": 50, "loop": True}, anchors=ANCHOR, log=LOG)
    ranges = listen(replay, Range, "anchor_a/range")
    executor = make_executor([replay])
    spin_until(executor, lambda: len(ranges) >= 40)
    executor.shutdown()
    assert [message.range for message in ranges[:40]] == 2 * LOG.ranges.tolist()
    assert (np.diff(stamps(ranges)) > 0).all()


def test_a_replay_with_no_poses_leaves_an_older_track_alone(ros, tmp_path):
    output = tmp_path / "track.csv"
    output.write_text("older")
    with pytest.raises(InputError, match="no pose came"):
        ReplayNode("replay", {"output": str(output)}, anchors=ANCHOR, log=LOG).close()
    assert output.read_text() == "older"


def test_the_simulator_follows_the_clock_topic(ros):
    exact = {"gaussian_noise": 0, "outlier_probability": 0, "anchor_count": 1}
    simulator = SimulatorNode("simulator", {"use_sim_time": True, "duration": 5, **exact})
    ranges = listen(simulator, Range, "anchor_1/range")
    clock, ticks = simulator.create_publisher(Clock, "/clock", 1), iter(range(100, 10_000))
    simulator.every(0.2, lambda: clock.publish(Clock(clock=to_stamp(next(ticks)))))
    executor = make_executor([simulator])
    spin_until(executor, lambda: simulator.finished)
    executor.shutdown()
    times = stamps(ranges)
    assert 1 <= len(times) <= 5
    assert (times % 1 == 0).all() and (np.diff(times) > 0).all() and times[0] >= 100
