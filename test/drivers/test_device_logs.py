"""Saved logs: what they are, when each range was taken, and where the anchors stand."""

from collections import Counter

import numpy as np
import printed
import pytest
from printed import SITE, at_range, lec, les, mc, rtls

from fsmdm_ros.cli.main import main
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.records import Anchors
from fsmdm_ros.drivers.devices.logs import read_device_log
from fsmdm_ros.drivers.presets import DriverSettings
from fsmdm_ros.files.anchors import write_anchors
from fsmdm_ros.files.tracks import read_track

POSITIONS = np.array(list(SITE.values()))
NUMBERED = Anchors.uncalibrated(tuple("0123"), POSITIONS)
NAMED = Anchors.uncalibrated(tuple(SITE), POSITIONS)
SKETCH = r"(?P<anchor>\d) at (?P<range>[\d.]+) m"


def read(content, encoding="utf-8", **settings):
    if not isinstance(content, bytes):
        content = "\r\n".join(content).encode(encoding)
    return read_device_log(content, "log", DriverSettings(**settings))


def times(log, anchors=NAMED, rate=None):
    """When the first anchor was ranged to. Every range is checked on the way."""
    ranges = log.ranges(anchors, rate, Counter())
    np.testing.assert_allclose(
        ranges.ranges, np.take(printed.distances(), ranges.anchors), atol=0.0051
    )
    return pytest.approx(ranges.times[ranges.anchors == 0].tolist(), abs=1e-6, rel=0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("line", [les(), lec()], ids=["les", "lec"])
def test_a_dwm1001_log_holds_its_anchors_and_a_cut_line_keeps_its_time(line, encoding, caplog):
    log = read([line, "dwm> ", line, line[:45], line], encoding)
    assert log.anchors().ids == NAMED.ids
    np.testing.assert_array_equal(log.anchors().positions, POSITIONS)
    assert not log.timed
    assert times(log, rate=5) == [0, 0.2, 0.6]
    assert caplog.messages == ["log: dropped 1 damaged line: line 4"]
    assert times(log) == [0, 0.1, 0.3]
    assert "give --rate" in caplog.text


@pytest.mark.parametrize(
    ("prefixes", "expected"),
    [
        (["23:59:59.950 -> ", "00:00:00.050 -> "], [86399.95, 86400.05]),
        (["[2024-01-01 00:00:01.5] ", "[2024-01-01 00:00:02.5] "], [1704067201.5, 1704067202.5]),
        (["[10:00:00] ", "[10:00:00] ", "[10:00:01] "], [36000, 36000.5, 36001]),
        (["1704067201500000000,", "1704067201600000000,"], [1704067201.5, 1704067201.6]),
        (["0.25\t", "", "0.75\t"], [0.25, 0.75]),
        (["1 ", "2 "], [0, 0.1]),
    ],
)
def test_the_time_that_a_terminal_puts_before_a_line(prefixes, expected):
    assert times(read([prefix + lec() for prefix in prefixes])) == expected


def test_a_decarangertls_log_has_times_of_day_and_may_place_its_anchors():
    header = "T:090531087:DecaRangeRTLS:LogFile:\x01z\x02\x00:Conf:Tag0:1:Chan2"
    rounds = [rtls("090559900"), "T:090559901:LE:0:1:228:[9,9,9]:1:2:3:4", rtls("090600100")]
    assert times(read([header, *rounds]), NUMBERED) == [32759.9, 32760.1]
    with pytest.raises(InputError, match="does not say where its anchors are"):
        read(rounds).anchors()
    placed = [f"T:090531087:AP:{n}:{x}:{y}:{z}" for n, (x, y, z) in enumerate(SITE.values())]
    anchors = read([header, "T:090531087:AP:0:5:5:3", *placed, *rounds]).anchors()
    assert anchors.ids == NUMBERED.ids
    np.testing.assert_array_equal(anchors.positions, POSITIONS)


def test_half_a_line_before_a_whole_one_is_not_taken_for_its_time():
    glued = "T:090559900:RR:0:3:10:10:33" + rtls("090600100")
    assert times(read([rtls("090559900"), glued]), NUMBERED) == [32759.9, 32760.1]


def test_a_device_clock_is_used_through_a_restart_unless_it_stands_still(caplog):
    assert times(read([mc(n) for n in (9000, 9100, 200, 300)]), NUMBERED) == [9, 9.1, 10.1, 10.2]
    assert "starts again" in caplog.text
    assert times(read([mc(0)] * 2), NUMBERED, rate=4) == [0, 0.25]


@pytest.mark.parametrize("saved", [bytes, lambda frames: frames.hex(" ").encode()])
def test_nooploop_frames_as_bytes_or_as_hexadecimal(saved, caplog):
    first, second, third = map(printed.node_frame2, (20, 40, 60))
    assert times(read(saved(first[9:] + first + second[:150] + third)), NUMBERED) == [0.02, 0.06]
    assert "1 damaged frame: byte 335" in caplog.text


def test_tags_are_never_mixed_and_anchors_can_be_renamed():
    lines = [at_range(0), at_range(1), at_range(1), at_range(0)]
    with pytest.raises(InputError, match="holds the tags 0, 1: choose one with --tag"):
        times(read(lines), NUMBERED)
    assert times(read(lines, tag="1", anchor_order=tuple(SITE))) == [0, 0.1]
    with pytest.raises(InputError, match="only to anchors that are not listed, 0, 1, 2, 3"):
        times(read(lines, tag="1"))


def test_unlisted_anchors_are_dropped_counted_and_named(caplog):
    dropped = Counter()
    log = read([at_range(ids=(0, 1, 2, 9))] * 2).ranges(NUMBERED, 10, dropped)
    assert (log.anchors.tolist(), +dropped) == ([0, 1, 2] * 2, {"unknown anchor": 2})
    assert "unlisted anchors are dropped: 9" in caplog.text


def test_a_sketch_with_one_range_a_line(caplog):
    lines = [f"{n} at {distance} m" for n, distance in enumerate(printed.distances())]
    log = read(["1 at 3.", *lines[2:], *lines, *lines], line_pattern=SKETCH)
    assert times(log, NUMBERED, 2) == [0, 0.5]
    assert caplog.messages == ["log: line_pattern does not match 1 line: line 1"]
    timed = [f"{1000 + 25 * n}: {line}" for n, line in enumerate(lines * 2)]
    assert times(read(timed, line_pattern=rf"(?P<time_ms>\d+): {SKETCH}"), NUMBERED) == [1, 1.1]


def test_a_garbled_position_is_outvoted_and_a_moved_anchor_is_named(caplog):
    moved = lec(site=SITE | {"0CA8": (2, 0, 0.3)})
    np.testing.assert_array_equal(read([moved, lec(), lec()]).anchors().positions, POSITIONS)
    assert not caplog.text
    read([lec()] * 9 + [moved] * 5).anchors()
    assert "0CA8 is taken to be at (12.0, 0.0, 0.3), but is also given at (2.0" in caplog.text
    with pytest.raises(InputError, match="positions were never set"):
        read([lec(site=dict.fromkeys(SITE, (0, 0, 0)))]).anchors()


def test_a_mostly_damaged_log_is_refused():
    with pytest.raises(InputError, match=r"mostly damaged \(2 damaged lines: line 2, line 3\)"):
        read([lec(), lec()[:30], lec()[:50]])


def test_a_log_that_a_spreadsheet_has_changed_is_refused():
    with pytest.raises(InputError, match="as the radio printed it"):
        read([lec().replace(",", ";")])


def test_a_table_is_no_device_log():
    table = ["time,anchor,range", f"# {lec()}", "0.1,A,2.5"]
    assert read(table, line_pattern=r"(?P<anchor>\w+),(?P<range>[\d.]+)") is None
    assert read(["TIME,ID,DIST", "1,AN0,2.5"]) is None
    assert read(b"") is None


@pytest.mark.parametrize(
    ("record", "anchors"),
    [
        (lambda n: f"{lec()}\n".encode(), None),
        (lambda n: f"{at_range()}\n".encode(), NUMBERED),
        (lambda n: f"{mc(100 * n)}\n".encode(), NUMBERED),
        (lambda n: f"{rtls(f'09053{100 * n:04}')}\n".encode(), NUMBERED),
        (lambda n: printed.tag_frame0(100 * n), NUMBERED),
    ],
    ids=["lec", "makerfabs", "mc", "decarangertls", "nooploop"],
)
def test_locate_finds_the_tag_in_each_log(tmp_path, monkeypatch, record, anchors):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log").write_bytes(b"".join(map(record, range(10))))
    if anchors:
        write_anchors("anchors.csv", anchors)
    assert (
        main(["locate", "log", "-o", "t.csv", *["--anchors", "anchors.csv"] * bool(anchors)]) == 0
    )
    track = read_track("t.csv")
    assert track.positions[-1] == pytest.approx(printed.TAG, abs=0.03)
    assert np.diff(track.times) == pytest.approx(0.1)
