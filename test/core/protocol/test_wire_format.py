"""The consensus topics' layout: pinned, lossless, the same as rclpy's, and safe to parse."""

import contextlib
import dataclasses
import math
import struct
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Range
from simulated_network import Site
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from fsmdm_ros.core.admm.schedule import Schedule
from fsmdm_ros.core.exchange import Probe
from fsmdm_ros.core.limits import MAX_ANCHORS, MAX_MESSAGE_VALUES, MAX_RANGE, MAX_TAGS
from fsmdm_ros.core.protocol.messages import Answer, GlobalMessage, LocalMessage, key
from fsmdm_ros.core.search.waves import CANDIDATES
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.nodes.plumbing import cdr, wire
from fsmdm_ros.nodes.plumbing.base import to_point, to_seconds, to_stamp

TAG = 3904355908  # key("a")
LOCAL = LocalMessage(
    "DW-1A2B",
    incarnation=11,
    sequence=12,
    session=13,
    round=14,
    step=15,
    contested=True,
    anchor=(1.0, 2.0, 3.0),
    dropped=(21.0, 22.0, 23.0, 24.0, 25.0, 26.0, 27.0),
    reports=[1, 1700000000.25, 2, 4.0, 5.0, 6.0],
    answers={TAG: Answer(1700000000.5, 0.125, np.array([[7.0, 8.0, 9.0], [-7.0, -8.0, -9.0]]))},
)
PROBE = Probe(
    31, 32, 1700000000.5, np.array([[7.0, 8.0, 9.0]]), Schedule(1, 2, 3, 5, 7), 4, True, 3
)
GLOBAL = GlobalMessage(
    session=13,
    round=14,
    step=15,
    beacons={1: (1700000000.25, 1, 2, 3, 4, 5, 6, 100)},
    probes={TAG: PROBE},
    verdicts={1: (TAG, -5.0)},
)
WARM_LOCAL = LOCAL._replace(proposals=(0.5, 4.25, 5.25, 6.25))
WARM_GLOBAL = GLOBAL._replace(
    beacons={1: (*GLOBAL.beacons[1], 0.25, 4, 3)},
    probes={TAG: dataclasses.replace(PROBE, velocity=np.array([4.0, 5.0, 6.0]))},
)

numbers = st.floats(-1e8, 1e8)
stamps = st.floats(0, 2**31 - 1)
counters = st.integers(0, 2**32)
names = st.text(min_size=1, max_size=64).filter(str.isprintable)
points = arrays(float, st.tuples(st.integers(1, 4), st.just(3)), elements=numbers)
reports = st.tuples(counters, stamps, st.integers(0, 2), numbers, numbers, numbers)
answers = st.builds(Answer, stamps, st.floats(1e-9, 1e9), points)
local_messages = st.builds(
    LocalMessage,
    names,
    *[counters] * 5,
    st.booleans(),
    st.tuples(numbers, numbers, numbers),
    st.tuples(*[counters] * len(LOCAL.dropped)),
    st.lists(reports, max_size=3).map(lambda rows: [value for row in rows for value in row]),
    st.dictionaries(counters, answers, max_size=3),
    st.just(()),
)
widths = st.sampled_from([0.25, 8.0, math.inf])
probes = st.builds(Probe, counters, counters, stamps, points) | st.builds(
    Probe,
    counters,
    counters,
    stamps,
    points,
    st.just(Schedule()),
    widths,
    st.booleans(),
    st.integers(1, 100),
)
global_messages = st.builds(
    GlobalMessage,
    *[counters] * 3,
    st.dictionaries(counters, st.tuples(*[numbers] * 8), max_size=3),
    st.dictionaries(counters, probes, max_size=3),
    st.dictionaries(counters, arrays(float, st.integers(0, 5), elements=numbers), max_size=3),
)


def assert_same(one, other):
    def plain(message):
        probes = {tag: vars(probe) for tag, probe in getattr(message, "probes", {}).items()}
        return message._asdict() | {"probes": probes}

    np.testing.assert_equal(plain(one), plain(other))


def values_of(message):
    return list(cdr.unpack_array(wire.encode_local(message))[1])


@pytest.mark.parametrize(
    ("name", "message", "encode", "decode"),
    [
        ("version_1/local", LOCAL, wire.encode_local, wire.decode_local),
        ("version_1/global", GLOBAL, wire.encode_global, wire.decode_global),
        ("version_2/local", WARM_LOCAL, wire.encode_local, wire.decode_local),
        ("version_2/global", WARM_GLOBAL, wire.encode_global, wire.decode_global),
    ],
)
def test_each_version_stays_as_it_was_released(name, message, encode, decode):
    """If this fails, the layout has changed: restore it, or raise `wire.VERSION`."""
    lines = (Path(__file__).parent / f"{name}.txt").read_text().splitlines()
    label, *values = (word for line in lines for word in line.partition("#")[0].split())
    stored = Float64MultiArray(data=[float(value) for value in values])
    stored.layout.dim.append(MultiArrayDimension(label=label, size=len(values), stride=len(values)))
    assert deserialize_message(encode(message), Float64MultiArray) == stored
    assert_same(decode(serialize_message(stored)), message)
    assert (key(""), key("a")) == (1, TAG)


@given(local_messages)
def test_local_messages_survive_the_wire(message):
    assert_same(wire.decode_local(wire.encode_local(message)), message)


@given(global_messages)
def test_global_messages_survive_the_wire(message):
    assert_same(wire.decode_global(wire.encode_global(message)), message)


@given(st.lists(names, max_size=2), st.lists(numbers, max_size=5))
def test_arrays_are_read_and_written_as_rclpy_does(labels, values):
    message = Float64MultiArray(data=values)
    size = len(values)
    message.layout.dim = [
        MultiArrayDimension(label=each, size=size, stride=size) for each in labels
    ]
    expected = labels[0] if labels else "", tuple(values)
    assert cdr.unpack_array(serialize_message(message)) == cdr.unpack_array(message) == expected
    if len(labels) == 1:
        assert deserialize_message(cdr.pack_array(*expected), Float64MultiArray) == message


@given(st.just("") | names, st.integers(-5, 2**31 - 1), *[st.floats(width=32, allow_nan=False)] * 3)
def test_ranges_are_read_as_rclpy_writes_them(frame, seconds, low, high, distance):
    message = Range(
        radiation_type=1, field_of_view=9.0, min_range=low, max_range=high, range=distance
    )
    message.header.frame_id = frame
    message.header.stamp.sec, message.header.stamp.nanosec = seconds, 250_000_000
    assert cdr.unpack_range(serialize_message(message)) == (seconds + 0.25, low, high, distance)


@given(names, stamps, st.tuples(numbers, numbers, numbers))
def test_poses_are_written_as_rclpy_reads_them(frame, stamp, position):
    plain = PoseStamped()
    plain.header.stamp, plain.header.frame_id = to_stamp(stamp), frame
    plain.pose.position = to_point(np.array(position))
    assert deserialize_message(cdr.pack_pose(stamp, frame, position), PoseStamped) == plain
    packed = cdr.pack_pose(stamp, frame, position, range(36))
    full = deserialize_message(packed, PoseWithCovarianceStamped)
    assert (full.header, full.pose.pose) == (plain.header, plain.pose)
    assert full.pose.covariance.tolist() == list(range(36))
    for message, values in ((plain, ()), (full, range(36))):
        read = cdr.unpack_pose(serialize_message(message), with_covariance=message is full)
        assert read == (to_seconds(plain.header.stamp), (*position, 0, 0, 0, 1, *values))


@given(st.just("") | names, stamps, st.floats(-(2.0**120), 2.0**120, width=32))
def test_ranges_are_written_as_rclpy_reads_them(frame, stamp, distance):
    message = deserialize_message(cdr.pack_range(stamp, frame, distance), Range)
    assert (message.header.stamp, message.header.frame_id) == (to_stamp(stamp), frame)
    assert (message.min_range, message.max_range, message.range) == (0, MAX_RANGE, distance)
    assert cdr.unpack_range(cdr.pack_range(stamp, frame, -1e300))[3] == -math.inf


@given(st.binary(max_size=40), st.integers(0, 60), st.integers(0, 300))
def test_damaged_bytes_are_read_or_refused(damage, start, length):
    for read, packed in [
        (cdr.unpack_array, cdr.pack_array("a", [1.0] * 9)),
        (cdr.unpack_range, cdr.pack_range(1.0, "a", 2.0)),
        (cdr.unpack_pose, cdr.pack_pose(1.0, "a", (1, 2, 3))),
    ]:
        with pytest.raises(ValueError, match="cut short"):
            read(packed[: min(length, len(packed) - 5)])
        with contextlib.suppress(ValueError):
            read(packed[:start] + damage + packed[start + len(damage) :])


def test_a_big_endian_host_is_understood():
    array = struct.pack(">4xII4sIIII4xd", 1, 2, b"a", 1, 1, 0, 1, 2.5)
    assert cdr.unpack_array(array) == ("a", (2.5,))
    reading = struct.pack(">4xiII4s5f", 7, 0, 1, b"", 0, 1, 9, 2.5, 0)
    assert cdr.unpack_range(reading) == (7, 1, 9, 2.5)


@pytest.mark.parametrize(
    ("row", "value", "complaint"),
    [
        (0, 3.0, "protocol version 3"),
        (-1, math.nan, "not finite"),
        (-1, -math.inf, "not finite"),
        (-1, 1e300, "absurdly large"),
        (7, 1e9, "absurdly large"),  # the anchor
        (20, -1.0, "absurdly large"),  # a stamp
        (27, 0.0, "absurdly large"),  # a penalty
        (17, 1.5, "wrong shape"),
        (18, MAX_TAGS + 1, "wrong shape"),
        (28, 3.0, "wrong shape"),
    ],
)
def test_a_bad_value_is_refused_with_the_reason_and_the_sender(row, value, complaint):
    values = values_of(LOCAL)
    values[row] = value
    packed = cdr.pack_array(LOCAL.sender, values)
    with pytest.raises(wire.WireError, match=complaint):
        wire.decode_local(packed)
    assert wire.sender(packed) == LOCAL.sender


@pytest.mark.parametrize("name", ["", "x" * 65, "two\nlines"])
def test_a_name_unfit_for_a_log_is_refused(name):
    packed = cdr.pack_array(name, values_of(LOCAL))
    with pytest.raises(wire.WireError):
        wire.decode_local(packed)
    assert wire.sender(packed) == wire.NAMELESS


def test_every_truncation_is_refused():
    for decode, packed in [
        (wire.decode_local, wire.encode_local(LOCAL)),
        (wire.decode_global, wire.encode_global(GLOBAL)),
        (wire.decode_local, wire.encode_local(WARM_LOCAL)),
        (wire.decode_global, wire.encode_global(WARM_GLOBAL)),
    ]:
        for length in range(len(packed)):
            with pytest.raises(wire.WireError):
                decode(packed[:length])


def test_the_largest_site_fits_the_size_limit_and_more_is_refused():
    probe = Probe(1, 1, 1.0, np.ones((CANDIDATES, 3)))
    tags = range(MAX_TAGS)
    largest = GLOBAL._replace(
        beacons=dict.fromkeys(tags, (1.0,) * 8),
        probes=dict.fromkeys(tags, probe),
        verdicts=dict.fromkeys(tags, np.ones(MAX_ANCHORS // 5)),
    )
    assert len(wire.decode_global(wire.encode_global(largest)).probes) == MAX_TAGS
    for count in (MAX_MESSAGE_VALUES + 1, 2 * MAX_MESSAGE_VALUES):
        with pytest.raises(wire.WireError, match="more than"):
            wire.decode_local(cdr.pack_array("a", [1.0] * count))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("seed", "profile"), [*enumerate(["robust"] * 3 + ["fsmdm"] * 2)])
def test_whatever_one_sensor_sends_the_server_goes_on(seed, profile):
    site = Site(seed, anchors=12, estimator=EstimatorSettings(profile))
    rng = np.random.default_rng(seed)
    oddities = [0, -1, 1, 2, 0.5, 1e-300, 1e8, 2e9, 1e14, -1e14, 1e300, math.nan]

    def mutate(message):
        for _ in range(5 * (message.sender == "1")):
            values = values_of(message._replace(sequence=int(site.now * 1e6 + rng.integers(100))))
            values[rng.integers(3, len(values))] = rng.choice(oddities)
            site.deliver(cdr.pack_array("1", values))

    site.tap = mutate
    site.run(1)
    for _ in range(3):
        site.server.reset()
        window = site.run(1.5)
        assert window.rate > 6 and window.worst < 1


@given(st.sampled_from([GLOBAL, WARM_GLOBAL]), st.integers(0, 35), st.floats())
def test_whatever_a_server_sends_the_only_error_is_a_wire_error(message, row, value):
    values = list(cdr.unpack_array(wire.encode_global(message))[1])
    values[row] = value
    with contextlib.suppress(wire.WireError):
        beacons = wire.decode_global(cdr.pack_array("server", values)).beacons
        assert np.isfinite([*beacons.values()]).all()
