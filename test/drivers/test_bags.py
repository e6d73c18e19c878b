import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from generated_messages import DRIVER_SHAPES, definition
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.records import Anchors
from fsmdm_ros.files.odometry import read_odometry
from fsmdm_ros.files.ranges import LogSettings, read_ranges

ANCHORS = Anchors.uncalibrated(("0x1151", "DW-1A2B"), np.eye(2, 3))
DWM1001 = LogSettings(driver="dwm1001")
TYPES = ("UWBMeas", "Anchor")
STORE = get_typestore(Stores.ROS2_HUMBLE)
for name in TYPES:
    STORE.register(get_types_from_msg(definition(DRIVER_SHAPES[name]), f"dwm/msg/{name}"))


def write_bag(folder, form, messages, compression="NONE", prepare=None):
    """`messages` are (topic, seconds, message)."""
    if form == "ros1":
        path, serialize = folder / "run.bag", STORE.serialize_ros1
        writer = rosbag1.Writer(path)
    else:
        path, serialize = folder / "run", STORE.serialize_cdr
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[form])
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        if prepare:
            prepare(writer)
        connections = {}
        for topic, seconds, message in messages:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
            writer.write(connections[topic], round(seconds * 1e9), serialize(message, kind))
    return path


def dwm_bag(folder, form="SQLITE3", tags=("5722",), **options):
    measurements, anchor = (STORE.types[f"dwm/msg/{name}"] for name in TYPES)
    sent = {
        10.0: [anchor("DW-1A2B", 3.0), anchor("1151", 2.0)],
        10.1: [],
        10.2: [anchor("1151", 2.5), anchor("1151", np.nan), anchor("FFFF", 1.0)],
    }
    messages = [(f"/ID_{tag}/distances", t, measurements(sent[t])) for t in sent for tag in tags]
    return write_bag(folder, form, messages, **options)


def rows(path, settings=DWM1001):
    log = read_ranges(path, ANCHORS, settings)
    return np.column_stack([log.times, log.anchors, log.ranges]).tolist()


EXPECTED = [[10.0, 0, 2.0], [10.0, 1, 3.0], [10.2, 0, 2.5]]


@pytest.mark.parametrize("form", ["SQLITE3", "MCAP", "ros1"])
def test_every_kind_of_bag_reads_alike_and_damage_gets_one_line(tmp_path, caplog, form):
    bag = dwm_bag(tmp_path, form)
    assert rows(bag) == EXPECTED
    assert "dropped 1 not a number, 1 unknown anchor, 1 empty message" in caplog.text
    assert "'FFFF'" in caplog.text
    data = bag if form == "ros1" else next(bag.glob("run*"))
    assert rows(data) == EXPECTED
    data.write_bytes(data.read_bytes()[:60])
    with pytest.raises(InputError, match="rosbag reindex" if form == "ros1" else "cut short"):
        rows(bag)


@pytest.mark.parametrize("form", ["SQLITE3", "MCAP"])
@pytest.mark.parametrize("mode", ["FILE", "MESSAGE", "STORAGE"])
def test_compressed_bags(tmp_path, form, mode):
    mode = "NONE" if (form, mode) == ("SQLITE3", "STORAGE") else mode
    assert rows(dwm_bag(tmp_path, form, compression=mode)) == EXPECTED


def test_a_recording_that_was_cut_off_gives_what_it_holds(tmp_path, caplog):
    bag = dwm_bag(tmp_path, "MCAP")
    (bag / "metadata.yaml").unlink()
    content = (bag / "run.mcap").read_bytes()
    (bag / "run.mcap").write_bytes(content[: content.index(b"FFFF")])
    assert rows(bag) == EXPECTED[:2]
    assert "cut short" in caplog.text


@pytest.mark.parametrize("form", ["SQLITE3", "MCAP"])
def test_other_topics_and_the_folders_name_do_not_matter(tmp_path, form):
    def others(writer):
        for name, text in (("Letter", "char c\n"), ("Feedback", "what is this?")):
            writer.add_connection(
                f"/{name}", f"x/msg/{name}", msgdef=text, rihs01="RIHS01_" + "0" * 64
            )

    bag = dwm_bag(tmp_path, form, prepare=others).rename(tmp_path / "what? #1.bag")
    data = next(bag.glob("run*"))
    if form == "MCAP":
        spelled, content = b"x/msg/Feedback\x07\0\0\0", data.read_bytes()
        assert spelled + b"ros2msg" in content
        data.write_bytes(content.replace(spelled + b"ros2msg", spelled + b"unknown"))
    else:
        with closing(sqlite3.connect(data)) as database, database:
            database.execute(
                "UPDATE message_definitions SET encoding = 'unknown' "
                "WHERE topic_type LIKE '%Feedback'"
            )
    assert rows(bag) == EXPECTED


def test_a_damaged_message_costs_only_itself(tmp_path, caplog):
    bag = dwm_bag(tmp_path)
    with closing(sqlite3.connect(bag / "run.db3")) as database, database:
        database.execute("UPDATE messages SET data = x'00010000ff' WHERE id = 3")
    assert rows(bag) == EXPECTED[:2]
    assert "1 messages do not fit dwm/msg/UWBMeas" in caplog.text


def test_odometry_comes_from_its_topic(tmp_path):
    def odometry(second, x, yaw):
        message = STORE.deserialize_cdr(
            b"\0\1\0\0" + bytes(8) + b"\1\0\0\0\0\0\0\0" * 2 + bytes(680), "nav_msgs/msg/Odometry"
        )
        message.header.stamp.sec, pose = second, message.pose.pose
        pose.position.x, pose.orientation.z, pose.orientation.w = (
            x,
            np.sin(yaw / 2),
            np.cos(yaw / 2),
        )
        return message

    sent = [
        (topic, 10.0 + n, odometry(n, n * k, 1.0))
        for n in (1, 2)
        for topic, k in (("/a", 1), ("/b", 2))
    ]
    bag = write_bag(tmp_path, "MCAP", sent)
    read = read_odometry(bag, "b")
    np.testing.assert_allclose(np.c_[read.times, read.poses], [[1, 2, 0, 1], [2, 4, 0, 1]])
    with pytest.raises(InputError, match="/a, /b: choose one with --odom-topic"):
        read_odometry(bag)


def test_a_bag_without_definitions_takes_them_from_the_drivers_package(tmp_path, monkeypatch):
    bag = dwm_bag(tmp_path)
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        database.execute("UPDATE schema SET schema_version = 3")  # as Humble records
        database.execute("DROP TABLE message_definitions")
    with pytest.raises(InputError, match="does not define dwm/msg/UWBMeas: source"):
        rows(bag)
    folder = tmp_path / "install" / "share" / "dwm" / "msg"
    folder.mkdir(parents=True)
    for name in TYPES:
        (folder / f"{name}.msg").write_text(definition(DRIVER_SHAPES[name]))
    assert rows(bag, LogSettings(driver="dwm1001", message_path=str(folder))) == EXPECTED
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))
    assert rows(bag) == EXPECTED


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, r"no topic /fsmdm/anchor_.*/ID_A/distances \(dwm/msg/UWBMeas\)"),
        ({"driver": "dwm1001"}, "holds the tags 'A', 'B': choose one with --tag"),
        ({"driver": "dwm1001", "tag": "C"}, "holds the tags 'A', 'B'"),
        ({"driver": "dwm1001", "range_field": "measurements[].d"}, "choose from id, dist"),
        ({"driver": "dwm1001", "driver_type": "other/Type"}, "no topic"),
    ],
)
def test_settings_that_miss_say_what_the_bag_holds(tmp_path, settings, message):
    bag = dwm_bag(tmp_path, tags="AB")
    with pytest.raises(InputError, match=message):
        rows(bag, LogSettings(**settings))
    assert rows(bag, LogSettings(driver="dwm1001", tag="B")) == EXPECTED


def test_our_own_topics_need_no_settings(tmp_path):
    types = STORE.types
    header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](9, 5 * 10**8), "")
    message = types["sensor_msgs/msg/Range"](header, 0, 0.0, 0.0, 0.0, 3.0)
    bag = write_bag(tmp_path, "MCAP", [("/fsmdm/anchor_DW_1A2B/range", 10.0, message)])
    assert rows(bag, LogSettings()) == [[9.5, 1, 3.0]]


def test_the_real_ros2_bag(shared_data, tmp_path, caplog):
    bag = shutil.copytree(shared_data / "rosbag2_tiers", tmp_path / "bag")
    anchors = Anchors.uncalibrated(tuple("2345678"), np.random.default_rng(0).random((7, 3)) * 9)
    topic = "/uwb/tof/n_1/n_{anchor}/distance"
    stamped = read_ranges(bag, anchors, LogSettings(driver_topic=topic))
    assert "behind the time they arrive" in caplog.text  # the radios' computer is 48 days slow
    arrived = read_ranges(bag, anchors, LogSettings(driver_topic=topic, stamp_field="arrival"))
    assert set(stamped.anchors) == set(range(7))
    assert len(stamped.times) == len(arrived.times) > 950
    assert arrived.times[0] - stamped.times[0] == pytest.approx(48.15 * 86400, rel=1e-3)
