"""The adapter between real publishers and subscribers, over DDS, with generated driver messages."""

import math
import time
from collections import defaultdict
from contextlib import ExitStack
from functools import partial

import numpy as np
import printed
import pytest
import rclpy
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from fake_radio import FakeRadio
from generated_messages import load
from live_graph import spin_until
from rclpy.executors import SingleThreadedExecutor
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Range
from std_msgs.msg import Float64, Header, String

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.ids import range_topic
from fsmdm_ros.core.records import Anchors
from fsmdm_ros.files.config import to_parameter
from fsmdm_ros.nodes import adapter, sources
from fsmdm_ros.nodes.plumbing.base import best_effort, reliable, to_seconds

ANCHORS = Anchors.uncalibrated(("0", "007", "0x1151", "DW-1A2B"), 5 * np.eye(4, 3))


class Bench:
    """An adapter, and a node that plays both the driver and the sensors."""

    def __init__(self, cleanup, tags=(), **values):
        self.ranges = defaultdict(list)
        self.status = None
        self.node = rclpy.create_node("bench")
        cleanup.callback(self.node.destroy_node)
        for tag in tags or [""]:
            for name in ANCHORS.ids:
                keep = self.ranges[(tag, name) if tags else name].append
                topic = "/fsmdm/" + range_topic(name, tag)
                self.node.create_subscription(Range, topic, keep, reliable(50))
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._keep_status, 10)
        values |= {"tags": tags, "anchors": to_parameter(ANCHORS)}
        self.adapter = adapter.AdapterNode("adapter", values, namespace="fsmdm")
        cleanup.callback(self.adapter.destroy_node)
        cleanup.callback(self.adapter.close)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.executor.add_node(self.adapter)

    def _keep_status(self, report):
        (self.status,) = report.status

    def until(self, condition):
        spin_until(self.executor, condition)

    def send(self, topic, *messages):
        publisher = self.node.create_publisher(type(messages[0]), topic, best_effort(50))
        self.until(publisher.get_subscription_count)
        for message in messages:
            publisher.publish(message)

    def received(self):
        return {key: [each.range for each in got] for key, got in self.ranges.items() if got}

    def expect(self, ranges):
        self.until(lambda: self.received() == ranges)

    def says(self, text):
        self.until(lambda: self.status and text in self.status.message)

    def drops(self):
        values = {each.key: int(each.value) for each in self.status.values} if self.status else {}
        return {key[9:]: n for key, n in values.items() if key.startswith("dropped: ") and n}


@pytest.fixture
def start(ros, monkeypatch):
    monkeypatch.setattr(sources, "_DISCOVERY_PERIOD", 0.05)
    monkeypatch.setattr(adapter, "_REPORT_PERIOD", 0.05)
    with ExitStack() as cleanup:
        yield partial(Bench, cleanup)


@pytest.fixture(scope="module")
def shapes():
    return load("driver_shapes")


@pytest.fixture
def radio(tmp_path):
    radio = FakeRadio(tmp_path)
    yield radio
    radio.unplug()


def stamped(distance, seconds, **fields):
    return Range(header=Header(stamp=Time(sec=seconds)), range=distance, **fields)


def test_nooploop_node_frames(start, shapes):
    bench = start(driver="nooploop")
    nodes = [shapes.LinktrackNode2(id=0, dis=2.5), shapes.LinktrackNode2(id=7, dis=3.5)]
    frames = [shapes.LinktrackNodeframe2(id=1, local_time=n, nodes=nodes) for n in (20, 20, 40)]
    before = time.time()
    bench.send("/nlink_linktrack_nodeframe2", *frames)
    bench.expect({"0": [2.5, 2.5], "007": [3.5, 3.5]})
    bench.until(lambda: bench.drops() == {"duplicate": 2})
    assert before <= to_seconds(bench.ranges["0"][0].header.stamp) <= time.time()


def test_nooploop_array_indexed_by_anchor(start, shapes):
    bench = start(driver="nooploop_tagframe")
    frame = shapes.LinktrackTagframe0(dis_arr=[2.5, *[0.0] * 6, 3.5])
    bench.send("/nlink_linktrack_tagframe0", frame)
    bench.expect({"0": [2.5], "007": [3.5]})


def test_dwm1001_with_a_topic_for_each_tag(start, shapes):
    bench = start(driver="dwm1001", tags=("0x5722", "C0DE"))
    for tag, distance in (("5722", 2.5), ("C0DE", 3.5), ("BEEF", 4.5)):
        heard = shapes.UWBMeas(measurements=[shapes.Anchor(id="1151", dist=distance)])
        bench.send(f"/ID_{tag}/distances", shapes.UWBMeas(), heard)
    bench.expect({("0x5722", "0x1151"): [2.5], ("C0DE", "0x1151"): [3.5]})
    bench.until(lambda: bench.drops() == {"empty message": 3, "unknown tag": 1})


def test_marvelmind_hedgehogs_are_not_mixed(start, shapes):
    bench = start(driver="marvelmind")
    sent = [
        shapes.BeaconDistance(address_hedge=hedge, address_beacon=7, distance_m=distance)
        for hedge, distance in ((10, 2.5), (11, 9.0), (10, 3.5))
    ]
    bench.send("/beacon_raw_distance", *sent)
    bench.expect({"007": [2.5, 3.5]})
    bench.says("following tag 10, the first heard, and dropping 11")


def test_pozyx_keeps_its_stamp_and_a_far_clock_is_said(start, shapes):
    bench = start(driver="pozyx", variance_field="covariance")
    header = Header(stamp=Time(sec=1000, nanosec=250_000))
    sent = shapes.RangeStamped(header=header, from_id=1, to_id=0x1151, range=2.5, covariance=0.25)
    bench.send("/uwb/range", sent)
    bench.expect({"0x1151": [2.5]})
    (message,) = bench.ranges["0x1151"]
    assert message.header.stamp == header.stamp
    assert getattr(message, "variance", 0.25) == 0.25
    bench.says("s behind the time they arrive")


@pytest.mark.parametrize(("unit", "factor", "said"), [("mm", 1, "ok"), ("m", 1000, "millimetres")])
def test_ids_in_topic_names_and_millimetres(start, unit, factor, said):
    bench = start(driver_topic="/tof/n_{anchor}", range_field="data", range_unit=unit)
    for token in ("0", "007", "DW_1A2B"):
        bench.send(f"/tof/n_{token}", Float64(data=4500.0))
    bench.expect({name: [4.5 * factor] for name in ("0", "007", "DW-1A2B")})
    bench.says(said)


@pytest.mark.parametrize(
    ("values", "baud", "output"),
    [
        ({"driver": "makerfabs"}, 115200, printed.at_range()),
        ({"driver": "decarange", "baud": 460800}, 460800, printed.mc()),
        ({"driver": "nooploop_serial"}, 921600, printed.node_frame2(20)),
        (
            {"line_pattern": r"(?P<range>\d+) ?mm", "range_unit": "mm"},
            115200,
            ", ".join(f"{each} mm" for each in printed.millimetres()),
        ),
    ],
    ids=["makerfabs", "decarange", "nooploop_serial", "line_pattern"],
)
def test_a_radio_on_a_port(start, radio, values, baud, output):
    bench = start(serial_port=str(radio.path), anchor_order=ANCHORS.ids, **values)
    bench.node.create_timer(0.02, partial(radio.send, output))
    bench.until(lambda: len(bench.received()) == 4)
    first = [bench.received()[name][0] for name in ANCHORS.ids]
    assert first == pytest.approx(printed.distances(), abs=0.005)
    assert radio.has_baud(baud)
    assert radio.receive() == b""


def test_a_port_that_is_absent_then_garbled_then_unplugged_is_read_in_the_end(start, radio):
    radio.unplug()
    bench = start(driver="makerfabs", serial_port=str(radio.path))
    output = [b"\x80\xf8\x00\xfe" * 200]
    bench.node.create_timer(0.02, lambda: radio.send(output[0]))
    bench.says("does not exist: plug the radio in")
    radio.plug_in()
    bench.says("no readable text at 115200 baud")
    radio.unplug()
    bench.says("was unplugged")
    output[0] = printed.at_range(ids=(0, -1, -1, -1))
    radio.plug_in()
    bench.until(lambda: bench.status.message == "ok")
    bench.until(bench.received)
    assert set(bench.received()) == {"0"}


def test_a_sketchs_lines_on_a_topic(start):
    pattern = r"from: (?P<anchor>\w+)\s+Range: (?P<range>\S+) m"
    bench = start(driver_topic="/serial", line_pattern=pattern, hex_ids=True)
    lines = ["booting", "from: 1151\t Range: 2.50 m\t RX power: -70 dBm", "from: 0 Range: 3"]
    bench.send("/serial", *(String(data=line) for line in [*lines, "from: 0 Range: 3.5 m\r\n"]))
    bench.expect({"0x1151": [2.5], "0": [3.5]})


def test_junk_is_dropped_and_counted_by_reason(start):
    bench = start(driver_topic="/uwb/n{anchor}")
    now = int(time.time())
    junk = [stamped(value, now) for value in (math.nan, math.inf, -math.inf, 0.0, -33.0)]
    junk += [stamped(60.0, now, min_range=0.1, max_range=50.0), stamped(2.0, now), stamped(9.0, 5)]
    bench.send("/uwb/n0", stamped(2.0, now), *junk, stamped(3.0, 0))
    bench.send("/uwb/n9", stamped(2.0, now))
    bench.expect({"0": [2.0, 3.0]})
    expected = {"not a number": 1, "infinite": 2, "zero or negative": 2, "out of limits": 1}
    expected |= {"duplicate": 1, "late": 1, "unknown anchor": 1}
    bench.until(lambda: bench.drops() == expected)
    bench.says("unlisted anchors are dropped: '9'")


def test_a_looping_bag_under_sim_time(start):
    bench = start(driver_topic="/uwb/n{anchor}", use_sim_time=True)
    bench.send("/uwb/n0", stamped(1.0, 0))
    bench.says("no /clock")
    for count, seconds in enumerate((100, 105, 100), 1):
        bench.send("/clock", Clock(clock=Time(sec=seconds)))
        bench.until(lambda seconds=seconds: bench.adapter.now() == pytest.approx(seconds))
        bench.send("/uwb/n0", stamped(2.0, 0))
        bench.send("/uwb/n007", stamped(3.0, seconds))
        bench.expect({"0": [2.0] * count, "007": [3.0] * count})
    for name in ("0", "007"):
        assert [each.header.stamp.sec for each in bench.ranges[name]] == [100, 105, 100]


def test_diagnostics_lead_from_silence_to_its_cause(start):
    bench = start(driver_topic="/range", anchor_field="id")
    bench.node.create_publisher(Float64, "/robot/range", 1)
    bench.says("nothing publishes /range (did you mean /robot/range?)")
    assert bench.status.level == DiagnosticStatus.ERROR
    bench.send("/range", Float64(data=2.0))
    bench.says("there is no 'range': choose from data")
    assert bench.drops() == {"malformed message": 1}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"driver": "pozyx", "driver_type": "absent_msgs/Range"}, "source the driver's workspace"),
        ({"driver_topic": "/fsmdm/anchor_{anchor}/range"}, "the adapter's own"),
    ],
)
def test_settings_that_cannot_work_stop_it_at_the_start(start, values, message):
    with pytest.raises(InputError, match=message):
        start(**values)
