"""Driver settings, field paths and the intake, with no ROS: messages here are rosbags' own."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from generated_messages import DRIVER_SHAPES, definition
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.records import Anchors
from fsmdm_ros.drivers.intake import Intake
from fsmdm_ros.drivers.presets import DriverSettings

SHAPES = DRIVER_SHAPES | {
    "Timed": "string id; float64 range; float64 time; float64 variance",
    "Parallel": "uint16[] ids; int32[] ranges",
    "Tags": "LinktrackTagframe0[] tags",
    "LogDataGeneric": "uint32 timestamp; float32[] values",
    "Ranging": "int16 anchor_id; int16 tag_id; int32 range; int32 seq",
    "Range": "float32 range",
}
STORE = get_typestore(Stores.ROS2_HUMBLE)
for shape, fields in SHAPES.items():
    STORE.register(get_types_from_msg(definition(fields), f"shapes/msg/{shape}"))

ANCHORS = Anchors.uncalibrated(("0", "1", "0x1151", "DW-1A2B"), 5 * np.eye(4, 3))
TIMED = {"anchor_field": "id", "stamp_field": "time"}


def message(shape, *values):
    return STORE.types[f"shapes/msg/{shape}"](*values)


def intake_for(tags=(), **settings):
    return Intake(DriverSettings(**{"driver_topic": "/uwb"} | settings), ANCHORS, tags)


def heard(readings):
    return [(each.tag, ANCHORS.ids[each.anchor], each.range) for each in readings]


def stamps_kept(intake, stamps, arrivals):
    return [
        reading.stamp
        for stamp, arrival in zip(stamps, arrivals, strict=True)
        for reading in intake.take("/uwb", message("Timed", "1", 2.0, stamp, 0.0), arrival)
    ]


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"range_field": "__class__.__name__"}, "give a field path"),
        ({"range_field": "dist()"}, "give a field path"),
        ({"range_field": "data[1+1]"}, "give a field path"),
        ({"range_field": "dist"}, "nothing says which anchor"),
        ({"anchor_field": "ids[]"}, "several values for one range"),
        ({"driver_topic": "/a/{anchor}", "anchor_field": "id"}, "clash"),
        ({"driver_topic": "/a/{id}"}, "driver_topic is"),
        ({"driver_topic": "/a/.*"}, "driver_topic is"),
        ({"anchor_field": "id", "driver_type": "os.path"}, "package/msg/Name"),
        ({"anchor_field": "id", "anchor_order": "a,b"}, "anchor_order is for"),
        ({"anchor_field": "id", "tags": ("a", "b")}, "which of the tags"),
        ({"driver": "pozyx", "tags": ("a",), "tag": "a"}, "both set"),
        ({"driver": "decawave"}, "one of nooploop"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_any_message(settings, problem):
    with pytest.raises(InputError, match=problem):
        intake_for(**settings)


@pytest.mark.parametrize(
    ("range_field", "anchor_field", "problem"),
    [
        ("range", "ids", "no 'range': choose from ids, ranges"),
        ("ranges", "ids", "an array: put \\[\\] after it"),
        ("ranges.size", "ids[0]", "follows an array"),
        ("ranges[0].real", "ids[0]", "no 'real'"),
        ("ranges[5]", "ids[0]", "no element 5"),
        ("ranges[]", "ids[]", "1 values for 2 ranges"),
    ],
)
def test_a_path_that_does_not_fit_says_what_is_there(range_field, anchor_field, problem):
    intake = intake_for(range_field=range_field, anchor_field=anchor_field)
    with pytest.raises(InputError, match=problem):
        intake.take("/uwb", message("Parallel", np.array([1]), np.array([2, 3])), 1.0)
    assert intake.dropped == {"malformed message": 1}


def test_parallel_arrays_of_integer_ids_and_millimetres():
    intake = intake_for(range_field="ranges[]", anchor_field="ids[]", range_unit="mm")
    sent = message("Parallel", np.array([4433, 1151, 0]), np.array([2500, 3000, 4000]))
    assert heard(intake.take("/uwb", sent, 1.0)) == [("", "0x1151", 2.5), ("", "0", 4.0)]
    assert "1151 (if it is '0x1151'" in intake.anchor_doubt()


def test_nested_arrays_with_named_indices_and_a_tag_for_each():
    intake = intake_for(
        ("5", "6"), range_field="tags[].dis_arr[]", tag_field="tags[].id", anchor_order="DW-1A2B,0"
    )
    frames = [message("LinktrackTagframe0", n, 0, None, np.array([n, 9.0, 1.0])) for n in (6, 5)]
    readings = intake.take("/uwb", message("Tags", frames), 1.0)
    assert heard(readings) == [
        ("6", "DW-1A2B", 6),
        ("6", "0", 9),
        ("5", "DW-1A2B", 5),
        ("5", "0", 9),
    ]
    assert intake.dropped == {"unknown anchor": 2}


def test_stamp_and_variance_come_from_the_message_where_it_has_them():
    intake = intake_for(**TIMED, variance_field="variance", range_unit="cm")
    (stamped,) = intake.take("/uwb", message("Timed", "0", 200.0, 99.5, 25.0), 100.0)
    (bare,) = intake.take("/uwb", message("Timed", "1", 200.0, 0.0, math.nan), 100.0)
    assert (stamped.stamp, stamped.range, stamped.variance) == pytest.approx((99.5, 2, 0.0025))
    assert (bare.stamp, bare.variance) == (100, 0)
    assert intake.clock_doubt() is None


def test_stray_stamps_are_dropped_and_cost_no_other_reading():
    intake = intake_for(**TIMED)
    stamps = [100.0, 100.0, 99.9, 100.1, 50.0, 100.2, 2e9, 100.3, math.nan, -1.0, 100.4]
    assert stamps_kept(intake, stamps, [100.0] * 11) == [100.0, 100.1, 100.2, 100.3, 100.4]
    assert intake.dropped == {"duplicate": 1, "late": 2, "bad stamp": 3}
    assert not intake.clock_stepped


@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize("restart", [10.0, 9000.0])
def test_a_run_of_stamps_on_a_new_timeline_is_followed(restart, repeats):
    intake = intake_for(**TIMED)
    stamps = np.repeat([100.0, *(restart + np.arange(5))], repeats)
    kept = stamps_kept(intake, stamps, np.full(len(stamps), 100.0))
    assert kept == [100, restart + 2, restart + 3, restart + 4]
    assert intake.clock_stepped
    assert ("behind" if restart < 100 else "ahead of") in intake.clock_doubt()


def test_anchors_with_clocks_of_their_own_are_told_the_cure():
    intake = intake_for(**TIMED)
    for anchor, uptime in (("0", 40.0), ("1", 100.0)):
        intake.take("/uwb", message("Timed", anchor, 2.0, uptime, 0.0), 100.0)
    assert re.search("differ by up to 60.0 s.*set stamp_field to arrival", intake.clock_doubt())


@pytest.mark.parametrize(
    ("driver", "topic", "sent"),
    [
        ("Crazyswarm2", "/cf231/ranges", message("LogDataGeneric", 7, np.array([0, 2.5]))),
        ("GTEC", "/gtec/uwb/ranging/pozyx", message("Ranging", 1, 0, 2500, 7)),
        ("TIERS", "/uwb/tof/n_4/n_1/distance", message("Range", 2.5)),
    ],
)
def test_the_manuals_examples(driver, topic, sent):
    page = (Path(__file__).parents[2] / "docs" / "drivers.md").read_text()
    names, cells = (
        [cell.strip("` ") for cell in re.search(rf"^\| {first} \|(.*)\|", page, re.M)[1].split("|")]
        for first in ("Driver", driver)
    )
    settings = DriverSettings(**dict(zip(names, cells, strict=True)))
    assert settings.topics().match(topic) is not None
    assert heard(Intake(settings, ANCHORS).take(topic, sent, 1.0)) == [("", "1", 2.5)]


def test_nothing_is_lost_to_a_long_silence_or_when_our_own_clock_loops():
    stamps = [100.0, 5000.0, 100.0, 100.1]
    assert stamps_kept(intake_for(**TIMED), stamps, stamps) == stamps


def test_a_frame_that_the_driver_sends_again_is_not_a_new_range():
    intake = intake_for(driver="nooploop_tagframe")
    blank = message("LinktrackTagframe0", 0, 0, None, np.zeros(8))  # sent until the radio answers
    frames = [message("LinktrackTagframe0", 3, n, None, np.array([2.0])) for n in (20, 20, 40)]
    counts = [len(intake.take("/uwb", sent, 1.0 + n)) for n, sent in enumerate([blank, *frames])]
    assert counts == [0, 1, 0, 1]
    assert intake.followed == 3


@pytest.mark.parametrize(
    ("settings", "expected", "doubt"),
    [
        ({}, [("", "1", 8)], "following tag 8, the first heard, and dropping 9"),
        ({"tag": "0x9"}, [("", "1", 9)], None),
        ({"tags": ("9", "08")}, [("08", "1", 8), ("9", "1", 9)], None),
        ({"tags": ("7",)}, [], "only from the tags 8, 9"),
    ],
)
def test_tags_are_never_mixed(settings, expected, doubt):
    intake = intake_for(driver="marvelmind", **settings)
    sent = [message("BeaconDistance", tag, 1, float(tag)) for tag in (8, 9)]
    assert heard(r for each in sent for r in intake.take("/uwb", each, 1.0)) == expected
    assert intake.tag_doubt() is None if doubt is None else doubt in intake.tag_doubt()


def test_endless_new_ids_are_counted_but_not_kept():
    intake = intake_for(driver="marvelmind")
    for number in range(1000):
        intake.take("/uwb", message("BeaconDistance", number, 1, 2.0), 1.0)
        intake.take("/uwb", message("BeaconDistance", 0, 2 + number, 2.0), 1.0)
    assert intake.dropped == {"unknown tag": 999, "unknown anchor": 1000}
    assert len(intake.anchor_doubt() + intake.tag_doubt()) < 300
