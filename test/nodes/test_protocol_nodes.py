"""The sensor and server nodes on real DDS. The test plays the radios, and waits for events."""

import itertools
import math
import time

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from equation_8 import consensus_by_stamp
from generated_messages import load
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from live_graph import spin_until, to_track
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Range
from std_msgs.msg import Float64MultiArray, MultiArrayDimension
from std_srvs.srv import Trigger

from fsmdm_ros.core.ids import range_topic, tag_topic
from fsmdm_ros.core.protocol import health
from fsmdm_ros.nodes.plumbing import wire
from fsmdm_ros.nodes.plumbing.base import best_effort, reliable, to_seconds, to_stamp
from fsmdm_ros.nodes.plumbing.group import SensorGroup
from fsmdm_ros.nodes.plumbing.settings import sensor_name
from fsmdm_ros.nodes.sensor import SensorNode
from fsmdm_ros.nodes.server import ServerNode
from fsmdm_ros.nodes.start.executors import make_executor

ANCHORS = [
    (0, 0, 0),
    (9, 0, 4),
    (9, 8, 0),
    (0, 8, 5),
    (4, -2, 6),
    (5, 9, 2),
    (-2, 4, 1),
    (11, 4, 6),
]
PLACE = (3.0, 4.0, 1.5)
PERIOD = 0.02  # s between two bursts of ranges
_namespaces = (f"protocol_{number}" for number in itertools.count())


class Lab:
    def __init__(
        self,
        places=None,
        anchors=ANCHORS,
        executor="auto",
        sim_time=False,
        period=PERIOD,
        grouped=False,
        **server,
    ):
        self.places, self.anchors = places or {"": PLACE}, anchors
        self.excess = [0.0] * len(anchors)  # by which each radio reads long; None is silence
        self.noise, self._rng = [0.0] * len(anchors), np.random.default_rng(0)
        self.stamp = time.time
        self.namespace = next(_namespaces)
        self._shared = {"tags": [tag for tag in self.places if tag], "use_sim_time": sim_time}
        self.node = rclpy.create_node("lab", namespace=self.namespace)
        self.poses = {tag: self.listen(PoseStamped, tag_topic(tag, "pose")) for tag in self.places}
        self._reports = self.listen(DiagnosticArray, "/diagnostics")
        self._radios = {
            (tag, row): self.node.create_publisher(Range, range_topic(f"A-{row}", tag), 1)
            for tag in self.places
            for row in range(len(anchors))
        }
        self.node.create_timer(period, self._measure)
        self.server = ServerNode("server", self._shared | server, namespace=self.namespace)
        self._group = SensorGroup(self.server) if grouped else None
        sensors = [self._sensor(row) for row in range(len(anchors))]
        self._nodes = [self.node, self.server, *sensors]
        self._executor = make_executor(self._nodes, executor)

    def _sensor(self, row):
        values = self._shared | dict(zip("xyz", self.anchors[row], strict=True))
        values |= {"anchor_id": f"A-{row}", "offset": 0.5, "scale": 2}
        options = {"namespace": self.namespace, "light": True, "group": self._group}
        return SensorNode(sensor_name(str(row), hidden=bool(self._group)), values, **options)

    def _measure(self):
        stamp = to_stamp(self.stamp())
        for (tag, row), radio in self._radios.items():
            if self.excess[row] is not None:
                distance = math.dist(self.places[tag], self.anchors[row]) + self.excess[row]
                distance += self._rng.normal(0, self.noise[row])
                message = Range(range=2 * distance + 0.5)
                message.header.stamp = stamp
                radio.publish(message)

    def listen(self, kind, topic, qos=None):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos or reliable(1000))
        return messages

    def until(self, condition):
        spin_until(self._executor, condition)

    def more_poses(self, count, tag=""):
        start = len(self.poses[tag])
        self.until(lambda: len(self.poses[tag]) >= start + count)
        return to_track(self.poses[tag][start:])

    def status(self, name, saying=""):
        """Wait for diagnostics to say this about `name`."""

        def latest():
            statuses = [each for report in self._reports for each in report.status]
            full_name = f"{self.namespace}/server: {name}"
            return [each for each in statuses if each.name == full_name and saying in each.message]

        self._reports.clear()
        self.until(latest)
        return latest()[-1].level, {pair.key: pair.value for pair in latest()[-1].values}

    def close(self):
        self._executor.shutdown()
        for node in self._nodes:
            node.destroy_node()


@pytest.fixture
def open_lab(ros):
    labs = []
    yield lambda **options: labs.append(Lab(**options)) or labs[-1]
    for lab in labs:
        lab.close()


def test_poses_are_fit_for_a_filter_and_go_out_on_tf(open_lab):
    tf_message = load("tf2_msgs").TFMessage
    lab = open_lab(height=PLACE[2], publish_tf=True)
    full = lab.listen(PoseWithCovarianceStamped, "pose_with_covariance")
    transforms = lab.listen(tf_message, "/tf")
    lab.until(lambda: len(full) >= 20 and lab.poses[""] and transforms)
    (transform,) = transforms[-1].transforms
    lab.more_poses(2)

    track = to_track(lab.poses[""])
    assert (np.diff(track.times) > 0).all()
    assert track.positions[-1] == pytest.approx(PLACE, abs=0.02)
    for message in full:
        covariance = message.pose.covariance.reshape(6, 6)
        assert np.linalg.eigvalsh(covariance).min() > 0 and covariance.max() < 1e6
        assert (covariance.diagonal()[:3] < 1).all() and (covariance.diagonal()[3:] > 100).all()
        assert message.header.frame_id == "map" and message.pose.pose.orientation.w == 1
    at = transform.transform.translation
    assert (transform.header.frame_id, transform.child_frame_id) == ("map", "tag")
    row = track.times.tolist().index(to_seconds(transform.header.stamp))
    assert [at.x, at.y, at.z] == track.positions[row].tolist()


@pytest.mark.parametrize("executor", ["auto", "basic"])
def test_tags_have_their_own_topics_and_share_consensus_messages(open_lab, executor):
    places = {"7": PLACE, "left-1": (6.0, 2.0, 3.0), "0x1F": (1.0, 1.0, 1.0)}
    lab = open_lab(places=places, executor=executor)
    local = lab.listen(Float64MultiArray, wire.LOCAL_TOPIC, best_effort())
    for tag, place in places.items():
        assert lab.more_poses(5, tag).positions[-1] == pytest.approx(place, abs=0.02)
    lab.until(lambda: local and len(wire.decode_local(local[-1]).reports) == 3 * 6)
    assert lab.status("tag left-1", "tracking")[0] == DiagnosticStatus.OK


def test_diagnostics_follow_the_tag_and_name_faulty_sensors(open_lab):
    lab = open_lab()
    lab.excess[2] = 4.0
    rogue = lab.node.create_publisher(Float64MultiArray, wire.LOCAL_TOPIC, 1)
    junk = {"nan": [1.0, math.nan], "short": [1.0], "newer": [3.0] * 30}

    def send_junk():
        rogue.publish(Float64MultiArray())
        for name, values in junk.items():
            message = Float64MultiArray(data=values)
            message.layout.dim.append(MultiArrayDimension(label=name))
            rogue.publish(message)

    lab.node.create_timer(0.1, send_junk)
    assert lab.status("anchor A-2", health.ALWAYS_OFF)[0] == DiagnosticStatus.WARN
    statuses = {each.hardware_id: each for each in lab._reports[-1].status}
    for name, why in [
        ("nan", "finite"),
        ("short", "shape"),
        ("newer", "version 3"),
        ("(no id)", "shape"),
    ]:
        assert why in statuses[f"anchor {name}"].message
    assert statuses["anchor A-1"].message == "in use" and statuses["network"].message == "ok"

    level, values = lab.status("tag", "tracking")
    assert level == DiagnosticStatus.OK and values["anchors in use"] == "7"
    assert float(values["rate (Hz)"]) > 0 and float(values["latency (s)"]) > 0
    assert 0.5 < float(values["HDOP"]) < 2 and values["geometry"] == "unambiguous"

    lab.excess = [None] * len(ANCHORS)
    level, values = lab.status("tag", "lost")
    assert level == DiagnosticStatus.ERROR and values["reason"] == health.NO_RANGES
    lab.excess = [0.0] * len(ANCHORS)
    assert lab.more_poses(3).positions[-1] == pytest.approx(PLACE, abs=0.05)


def test_uncalibrated_radios_are_learned_and_a_stuck_one_is_named(open_lab):
    lab = open_lab(anchors=[(0, 0, 3), (8, 0, 3), (8, 7, 3), (0, 7, 3)], height=PLACE[2])
    lab.excess, lab.noise = [0.55, 0.7, 0.6, 0.65], [0.05] * 4
    lab.more_poses(60)
    assert abs(lab.more_poses(20).positions - PLACE).max() < 0.2
    _, values = lab.status("tag", "tracking")
    assert float(values["range offset (m)"]) == pytest.approx(0.62, abs=0.15)
    assert "fsmdm calibrate" in values["note: calibration"]
    lab.noise[2] = 0.0
    assert lab.status("anchor A-2", health.STUCK)[0] == DiagnosticStatus.WARN


def test_a_burst_every_two_seconds_gives_a_pose_each_and_no_warning(open_lab):
    lab = open_lab(period=2.0)
    lab.noise = [0.005] * len(ANCHORS)
    lab.more_poses(1)
    lab.status("tag", "tracking")
    later = lab.more_poses(2)
    assert np.diff(later.times) == pytest.approx(2.0, abs=0.5)
    assert abs(later.positions - PLACE).max() < 0.05
    statuses = [each for report in lab._reports for each in report.status]
    assert {each.message for each in statuses} == {"ok", "tracking", health.IN_USE}


def test_each_fsmdm_pose_is_equation_8_of_the_messages_on_the_topic(open_lab):
    lab = open_lab(profile="fsmdm", period=0.1, deadline=1.0)
    local = lab.listen(Float64MultiArray, wire.LOCAL_TOPIC, best_effort(5000))
    lab.excess[2] = 4.0
    rng = np.random.default_rng(0)
    lab.node.create_timer(0.1, lambda: lab.places.update({"": PLACE + rng.normal(0, 0.1, 3)}))
    lab.more_poses(3)
    track = lab.more_poses(15)
    lab.more_poses(2)  # by which the last of those messages has come here too
    rounds = consensus_by_stamp(map(wire.decode_local, local))
    for stamp, position in zip(track.times, track.positions, strict=True):
        candidates = np.vstack(rounds[min(rounds, key=lambda each: abs(each - stamp))])
        assert np.linalg.norm(candidates - position, axis=1).min() < 1e-9
    assert abs(track.positions - PLACE).max() < 0.5


def test_the_reset_service_starts_a_search(open_lab):
    lab = open_lab()
    client = lab.node.create_client(Trigger, "reset")
    lab.more_poses(10)
    rounds = lab.listen(Float64MultiArray, wire.GLOBAL_TOPIC, best_effort(100))
    lab.until(lambda: rounds and client.service_is_ready())
    assert all(len(wire.decode_global(each).beacons) for each in rounds)
    response = client.call_async(Trigger.Request())
    lab.until(
        lambda: response.done() and not all(len(wire.decode_global(r).beacons) for r in rounds)
    )
    assert response.result().success
    assert lab.more_poses(5).positions[-1] == pytest.approx(PLACE, abs=0.02)


def test_initialpose_settles_which_of_two_mirror_images_is_the_tag(open_lab):
    wall = [(0, 0, 0), (8, 0, 0), (8, 0, 5), (0, 0, 5), (4, 0, 2), (2, 0, 4)]
    lab = open_lab(anchors=wall)
    hints = lab.node.create_publisher(PoseWithCovarianceStamped, "/initialpose", 1)
    assert lab.status("tag", "two distant positions")[1]["state"] == "acquiring"
    assert not lab.poses[""]

    def hint(x, y):
        message = PoseWithCovarianceStamped()
        message.header.frame_id = "map"
        message.pose.pose.position.x, message.pose.pose.position.y = x, y
        hints.publish(message)

    for side in (1, -1):
        hint(math.nan, 0.0)
        hint(4.0, 3.0 * side)
        lab.until(lambda side=side: lab.poses[""] and lab.poses[""][-1].pose.position.y * side > 0)
        assert lab.more_poses(3).positions[-1] == pytest.approx((3, 4 * side, 1.5), abs=0.05)


@pytest.mark.parametrize("stamped", [True, False], ids=["stamped", "zero stamps"])
def test_a_looping_bag_on_sim_time_resets_cleanly(open_lab, stamped):
    lab = open_lab(sim_time=True)
    clock, ticks = lab.node.create_publisher(Clock, "/clock", 1), itertools.count()

    def play():
        moment = 100 + next(ticks) % 40 * 0.1
        clock.publish(Clock(clock=to_stamp(moment)))
        return moment * stamped

    lab.stamp = play
    lab.until(lambda: (np.diff(to_track(lab.poses[""]).times) < 0).sum() >= 2)
    track = to_track(lab.poses[""])
    steps = np.diff(track.times)
    assert (steps != 0).all() and (steps < 0).sum() <= next(ticks) // 40  # the loops so far
    assert ((track.times >= 100) & (track.times < 104)).all()
    assert abs(track.positions - PLACE).max() < 0.05
    assert lab.status("network", health.STEPPED_BACK)[0] == DiagnosticStatus.WARN


def test_stamps_far_from_the_servers_clock_are_kept_and_pointed_out(open_lab):
    lab = open_lab()
    lab.stamp = lambda: time.time() - 500
    assert lab.status("tag", "behind this host's clock")[0] == DiagnosticStatus.WARN
    assert lab.more_poses(1).times[-1] < time.time() - 499


@pytest.mark.parametrize("executor", ["auto", "basic"])
def test_a_sensor_out_of_range_unsubscribes_and_comes_back(open_lab, executor, capfd):
    lab = open_lab(executor=executor)

    def listeners():
        return lab.node.count_subscribers(f"/{lab.namespace}/{wire.GLOBAL_TOPIC}")

    lab.excess[0] = None
    lab.until(lambda: lab.poses[""] and listeners() == len(ANCHORS) - 1)
    lab.excess[0] = 0.0
    lab.until(lambda: lab.status("tag")[1].get("anchors in use") == str(len(ANCHORS)))
    assert listeners() == len(ANCHORS) and "skipped after" not in capfd.readouterr().err


def test_a_group_of_sensors_shares_one_subscription_and_none_waits_for_a_silent_tag(open_lab):
    lab = open_lab(places={"a": PLACE, "b": (6.0, 2.0, 3.0)}, grouped=True)
    for tag, place in lab.places.items():
        assert lab.more_poses(5, tag).positions[-1] == pytest.approx(place, abs=0.02)
    assert lab.node.count_subscribers(f"/{lab.namespace}/{wire.GLOBAL_TOPIC}") == 1
    lab.places["b"] = (math.nan,) * 3
    assert lab.more_poses(20, "a").positions[-1] == pytest.approx(PLACE, abs=0.02)
