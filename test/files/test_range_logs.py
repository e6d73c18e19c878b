"""Range logs as people save them. Each either reads as the clean one does, or says why not."""

import bz2
import gzip
import lzma
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_LOG_BYTES
from fsmdm_ros.core.records import Anchors
from fsmdm_ros.files.ranges import LogSettings, read_ranges, read_recording

ANCHORS = Anchors.uncalibrated(("7", "007", "DW-1A2B"), 4 * np.eye(3))
ROWS = [(0.1, "7", 4.485), (0.1, "007", 3.25), (0.35, "DW-1A2B", 5.0), (1.6, "7", 4.5)]
EPOCH = 1706702400  # 2024-01-31T12:00:00Z


def table(header="time,anchor,range", row=lambda t, a, r: f"{t},{a},{r}", rows=ROWS):
    return "\n".join([header, *(row(*values) for values in rows)]) + "\n"


def millimetres(time, anchor, distance):
    return f"{time},{anchor},{round(distance * 1000)}"


@pytest.fixture
def read(tmp_path):
    def read(content, **settings):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        log = read_ranges(path, ANCHORS, LogSettings(**settings))
        return list(zip(log.times, np.array(ANCHORS.ids)[log.anchors], log.ranges, strict=True))

    return read


CLEAN = table()
WIDE = "0.1,4.485,3.25,\n0.35,,n/a,5\n1.6,4.5\n"
SAVED = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "a remark of two lines": table(
        "time,anchor,range,note", lambda *row: '{},{},{},"a\nb"'.format(*row)
    ),
    "spaces in headings": "M1 Time Stamp (s),7 RTT Distance (m),007 Range,DW-1A2B\n" + WIDE,
    "a long boot message": "boot: ok\n" * 300 + CLEAN,
    "a unit for a heading": table(
        "millis,anchor,range", lambda t, a, r: f"{round(t * 1e3)},{a},{r}"
    ),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page in a remark": table("time,anchor,range,Größe").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": table(row=lambda t, a, r: f'"{t}",{a},"{r}"'.replace(".", ",")),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "header case": table(" TIME , Anchor ID,Distance "),
    "header as a comment": table("# time,anchor,range"),
    "title": "Hall 3, time of flight\n\n# exported by hand\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n# a remark, with, many, commas\n"),
    "joined logs": table(rows=ROWS[:2]) + table(rows=ROWS[2:]),
    "order and extras": table(",range,range_min,anchor,time,", lambda t, a, r: f"0,{r},1,{a},{t},"),
    "unsorted": table(rows=ROWS[::-1]),
    "unit in brackets": table("time [s],anchor,Range (mm)", millimetres),
    "unit as a suffix": table("time_s,anchor,rangeMm", millimetres),
    "row of units": table("time,anchor,range\ns,-,mm", millimetres),
    "time unit": table("time (ms),anchor,range", lambda t, a, r: f"{round(t * 1e3)},{a},{r}"),
    "ids as formulas": table(row=lambda t, a, r: f'{t},="{a}",{r}'),
    "one tag": table("time,anchor,range,tag", lambda t, a, r: f"{t},{a},{r},cart"),
    "column per anchor": "time,7,007,DW-1A2B\n" + WIDE,
    "labelled columns": "Time,range_7,Anchor 007 (m),dw-1a2b\n" + WIDE,
}


@pytest.mark.parametrize("form", SAVED)
def test_reads_exactly_as_the_clean_file(read, caplog, form):
    assert read(SAVED[form]) == ROWS
    assert not caplog.text


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: f"2024-01-31T12:00:{t:06.3f}Z",
        lambda t: f"2024-01-31 12:00:{t:012.9f}",
        lambda t: f"2024-01-31T17:30:{t:05.2f}+05:30",
        lambda t: f"2024-01-31T07:00:{t:05.2f}-0500",
        lambda t: EPOCH * 10**9 + round(t * 1e9),
        lambda t: EPOCH * 10**6 + round(t * 1e6),
        lambda t: EPOCH * 10**3 + round(t * 1e3),
    ],
)
def test_dates_and_epochs_are_the_same_instants(read, spell):
    content = table(row=lambda t, a, r: f"{spell(t)},{a},{r}")
    assert read(content) == [(EPOCH + t, a, r) for t, a, r in ROWS]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"PK\x03\x04", "workbook"),
        ("time,anchor,range\n", "no rows"),
        ("0.1,7,4.5\n", "no header"),
        (table("when,anchor,range"), "no time column: name it with --stamp-field, or give --rate"),
        (table("time,anchor,rnage"), "'rnage': name the columns"),
        (table("time,anchor,range,Range"), "could each be the range"),
        (table("time,anchor,range (yd)"), "unit of 'range \\(yd\\)' is unknown"),
        (CLEAN + "2,8,1.5\n", "line 6: anchor '8' is not in the anchors file"),
        (CLEAN + "2,07,1.5\n", "if it is '7' or '007'"),
        (CLEAN.replace(".", ","), "line 2: it has 5 values under 3 headings"),
        (CLEAN + "hello\n" * 5, "line 6: .*5 of its 9 lines are bad"),
        ("M1 Time Stamp (ms),M1 Distance (m)\n0,1\n", "'M1 Distance \\(m\\)': name the columns"),
        ("time\tanchor\trange\n1\t7\t4,485\n", "decimals or thousands"),
        ("time;anchor;range (mm)\n0,5;7;4.485\n", "decimals or thousands"),
        ("time,anchor,range\n01/02/2024 12:00:00,7,4\n", "write it like 2025-01-31T"),
        ("time,anchor,range\n5000000000,7,4\n", "line 2: .*give its unit"),
        ("time,anchor,range\n0,Küche,4\n".encode("cp1252"), "save the file as UTF-8"),
        ("time,anchor,range\n0,7,0\n", "no usable range \\(1 zero or negative\\)"),
        ("time,7,range_7\n0,1,2\n", "are one anchor"),
    ],
)
def test_what_is_wrong_or_ambiguous_gets_one_line_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message) as raised:
        read(content)
    assert "log.csv" in str(raised.value)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table(row=millimetres), "look like millimetres"),
        (table(row=lambda t, a, r: f"{round(t * 1000)},{a},{r}"), "1.5e+03 s apart"),
        (table(row=lambda t, a, r: f"{45322.5 + t / 86400},{a},{r}"), "s apart"),
        ("Distances in cm\n" + CLEAN, "mentions cm"),
        ("time,7,007,8\n" + WIDE, "name no anchor: '8'"),
    ],
)
def test_what_looks_wrong_is_said(read, caplog, content, message):
    read(content)
    assert message in caplog.text


def test_drops_are_counted_by_reason(read, caplog):
    junk = "2,7,nan\n2,7,\n2,7,inf\n2,7,-33\n2,7,1e300\n2,9,4\n1.6,7,4.5\n"
    assert read(CLEAN + junk, skip_unknown=True) == ROWS
    assert (
        "2 not a number, 1 infinite, 1 zero or negative, 1 out of limits, 1 duplicate, "
        "1 unknown anchor"
    ) in caplog.text


def test_range_unit_yields_to_the_header(read):
    assert read(table(row=millimetres), range_unit="mm") == ROWS
    assert read(table("time,anchor,range (m)"), range_unit="mm") == ROWS


def test_tags_are_never_mixed(read):
    content = table("tag,time,anchor,range", lambda t, a, r: f"1,{t},{a},{r}\n01,{t},{a},9")
    assert read(content, tag="1") == ROWS
    for tag in (None, "2"):
        with pytest.raises(InputError, match="tags '01', '1': choose one with --tag"):
            read(content, tag=tag)


LONG = [(step / 10, ANCHORS.ids[step % 3], 4.25) for step in range(1500)]


@pytest.mark.parametrize("place", [0, 1200, len(LONG)])
@pytest.mark.parametrize(
    "junk",
    [
        *("ERROR: rx timeout", "boot v1.2, radio ok, 3.3 V, 21 C", "200,7,timeout", "200,DW-1"),
        *("200.", "200,,1.5", "nan,7,4", "200,7,4,5", '200,"7', '200,7,"1,234.5"', "\0\0\0"),
        *("200,D#-1A2B,4.25", "1700000000.5,7,4.25", "5e9,7,4.25", "12:00:00,7,4.25"),
    ],
)
def test_a_bad_line_is_dropped_counted_and_named(read, caplog, junk, place):
    lines = table(row=lambda t, a, r: f'{t},"{a}",{r}', rows=LONG).splitlines()
    lines.insert(place + 1, junk)
    assert read("\n".join(lines)) == LONG
    (warning,) = caplog.messages
    assert f"dropped 1 bad line, line {place + 2}: " in warning


def test_a_last_line_that_lost_digits_is_no_range(read, caplog):
    assert read(table(rows=LONG).rstrip()) == LONG
    assert read(table(rows=LONG)[:-2]) == LONG[:-1]
    assert "line 1501: it is cut short at '4.2'" in caplog.text


def test_a_bad_cell_costs_only_itself_where_each_anchor_has_a_column(read, caplog):
    assert read("time,7,007,DW-1A2B\n" + WIDE.replace("n/a", "timeout") + "rx error.\n") == ROWS
    assert "line 3: 007 is 'timeout'" in caplog.text and "1 bad line, line 5" in caplog.text


def clock(time):
    """Midnight falls between the second row and the third."""
    return datetime(2026, 12, 20, 23, 59, 59, 800_000) + timedelta(seconds=time)


@pytest.mark.parametrize(
    ("heading", "form", "dated"),
    [
        ("time", "%H:%M:%S.%f", False),
        ("time", "%I:%M:%S,%f %p", False),
        ("time", "%d.%m.%Y %H:%M:%S,%f", True),
        ("time", "%m/%d/%y %I:%M:%S.%f %p", True),
        ("time", "%d/%m/%Y, %H:%M:%S.%f", True),
        ("time", "%d-%b-%Y %H:%M:%S.%f", True),
        ("Date;Time", "%d.%m.%Y;%H:%M:%S,%f", True),
        ("time;usec", "[%H:%M:%S];%f", False),
        ("stampSec;stampNanosec", "{};%f000", True),
        ("sec;nanosec", "{};%f000", True),
        ("stamp_sec;stamp_nanosec", "{};%f000", True),
        ("header.stamp.secs;header.stamp.usecs", "{};%f", True),
    ],
)
def test_clocks_run_on_across_midnight(read, caplog, heading, form, dated):
    def row(time, anchor, distance):
        whole = int(clock(time).replace(tzinfo=timezone.utc).timestamp())
        return f"{clock(time).strftime(form).format(whole)};{anchor};{distance}"

    start = 86399.8 + dated * datetime(2026, 12, 20, tzinfo=timezone.utc).timestamp()
    times, *rest = zip(*read(table(f"{heading};anchor;range", row)), strict=True)
    assert list(zip(np.round(np.array(times) - start, 5), *rest, strict=True)) == ROWS
    assert not caplog.text


@pytest.mark.parametrize("content", ["7,007\n1,2\n3,\n", "id,range\n7,1\n007,2\n7,3\n"])
def test_a_log_with_no_times_takes_a_rate(read, content):
    assert read(content, rate=4)[:3] == [(0, "7", 1), (0, "007", 2), (0.25, "7", 3)]
    with pytest.raises(InputError, match="give --rate"):
        read(content)


ECHO = "%time,field.stamp,field.peer,field.d\n" + "".join(
    f"{round((t + 9) * 1e9)},{round(t * 1e9)},{a},{r}\n" for t, a, r in ROWS
)
ARRAYS = "%time,field.n0.id,field.n0.dis,field.n1.id,field.n1.dis\n" + (
    "100000000,007,3.25,7,4.485\n350000000,DW-1A2B,5\n1600000000,7,4.5\n"
)


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        (
            ECHO,
            {"range_field": "field.d", "anchor_field": "field.peer", "stamp_field": "field.stamp"},
        ),
        (ECHO, {"range_field": "d", "anchor_field": "peer", "stamp_field": "stamp"}),
        (ARRAYS, {"range_field": "n[].dis", "anchor_field": "n[].id"}),
        ("time,r0,r1,r2\n" + WIDE, {"range_field": "r[]", "anchor_order": ANCHORS.ids}),
        (
            table("Wann,Wer,Weite (mm)", millimetres),
            {"range_field": "weite", "anchor_field": "Wer", "stamp_field": "Wann"},
        ),
        (
            "".join(f"{int(t)},{round(t % 1 * 1e9)},{a},0,{r}\n" for t, a, r in ROWS),
            {"range_field": "5", "anchor_field": "3", "stamp_field": "1,2"},
        ),
        (CLEAN, {"driver": "pozyx"}),  # the robot's config, with a log in our own columns
    ],
    ids=range(7),
)
def test_the_field_flags_name_columns(read, caplog, content, settings):
    assert read(content, **settings) == ROWS
    assert not caplog.text


def test_a_field_flag_that_names_no_column_lists_them(read):
    with pytest.raises(
        InputError, match=r"--range-field is 'dist'.*choose from time, anchor, range"
    ):
        read(CLEAN, range_field="dist")


def test_a_table_may_carry_its_anchors_but_a_tags_track_is_not_taken_for_them(tmp_path):
    path, where = tmp_path / "log.csv", dict(zip(ANCHORS.ids, ANCHORS.positions, strict=True))
    header = "time,anchor,range,x,y,z"
    path.write_text(
        table(header, lambda t, a, r: "{},{},{},{},{},{}".format(t, a, r, *where[a]), LONG)
    )
    anchors, log = read_recording(path, None)
    assert anchors.ids == ANCHORS.ids and (anchors.positions == ANCHORS.positions).all()
    assert len(log.times) == len(LONG)
    path.write_text(table(header, lambda t, a, r: f"{t},{a},{r},{t},0,0", LONG))
    with pytest.raises(InputError, match="the anchors are missing"):
        read_recording(path, None)


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent\.csv"):
        read_ranges(tmp_path / "absent.csv", ANCHORS)
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(MAX_LOG_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        read_ranges(tmp_path / "huge.csv", ANCHORS)


@given(
    st.sampled_from([form for form in SAVED.values() if isinstance(form, str)]),
    st.integers(0, 90),
    st.integers(0, 30),
    st.text(',;"\n\r\t #.-e:0179(\0é', max_size=6),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, form, start, length, noise):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes((form[:start] + noise + form[start + length :]).encode())
    try:
        log = read_ranges(path, ANCHORS)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.all(np.diff(log.times) >= 0)
        assert np.all(log.ranges > 0)
