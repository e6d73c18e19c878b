"""Each device's decoder, on whole, cut and garbled output."""

import numpy as np
import printed
import pytest
from printed import SITE, at_range, lec, les, mc, rtls

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.drivers.devices.formats import FORMATS, recognise
from fsmdm_ros.drivers.devices.lines import MAX_LINE_BYTES
from fsmdm_ros.drivers.devices.records import Record, Skipped
from fsmdm_ros.drivers.presets import DriverSettings

FRAMES = [
    printed.tag_frame0,
    printed.anchor_frame0,
    printed.node_frame2,
    printed.node_frame3,
    printed.node_frame4,
    printed.node_frame5,
    printed.aoa_frame0,
]
OUTPUTS = [
    ("dwm1001_shell", f"{les()}\r\n".encode()),
    ("dwm1001_shell", f"{lec()}\r\n".encode()),
    ("makerfabs", f"{at_range()}\r\n".encode()),
    ("makerfabs", f"{at_range(ids=(9, 2, 40, 0))}\r\n".encode()),
    ("decarange", f"{mc()}\r\n".encode()),
    ("decarange", f"{rtls('090531088')}\r\n".encode()),
    *(("nooploop_serial", frame(1234)) for frame in FRAMES),
]
EACH_OUTPUT = pytest.mark.parametrize(("driver", "output"), OUTPUTS, ids=range(len(OUTPUTS)))


def measurements(events):
    return [each for event in events if isinstance(event, Record) for each in event.measurements]


def decode(driver, data):
    data = data.encode() if isinstance(data, str) else data
    return FORMATS[driver].decoder().feed(data, final=True)


@EACH_OUTPUT
def test_each_output_is_recognised_and_gives_its_ranges(driver, output):
    assert recognise(output).name == driver
    metres = {"m": 1, "cm": 0.01, "mm": 0.001}[FORMATS[driver].unit]
    events = decode(driver, output)
    assert all(isinstance(event, Record) for event in events)
    ranges = [each.range * metres for each in measurements(events)]
    assert ranges == pytest.approx(printed.distances(), abs=0.0051)


@EACH_OUTPUT
def test_it_does_not_matter_where_the_port_splits_the_stream(driver, output):
    decoder = FORMATS[driver].decoder()
    events = [event for byte in output * 2 for event in decoder.feed(bytes([byte]))]
    assert measurements(events) == 2 * measurements(decode(driver, output))
    assert not any(isinstance(event, Skipped) for event in events)


@EACH_OUTPUT
@pytest.mark.parametrize("line_end", [b"", b"\r\n"])
def test_no_cut_gives_a_wrong_range_or_costs_the_record_after_next(driver, output, line_end):
    right = measurements(decode(driver, output))
    for cut in range(1, len(output)):
        for part in (output[:cut], output[cut:]):
            found = measurements(decode(driver, output + part + line_end + output * 2))
            assert found[-len(right) :] == right
            # One sum in 256 fits by chance, and the estimator has to reject that range.
            assert set(found) <= set(right) or (driver, line_end) == ("nooploop_serial", b"\r\n")


@pytest.mark.parametrize("driver", FORMATS)
def test_noise_gives_no_range_and_takes_no_memory(driver):
    noise = np.random.default_rng(0).bytes(100_000).replace(b"\n", b"").replace(b"\r", b"")
    decoder = FORMATS[driver].decoder()
    assert not measurements(decoder.feed(noise))
    assert len(decoder._rest) <= 2 * MAX_LINE_BYTES
    assert recognise(noise) is None


@pytest.mark.parametrize("frame", FRAMES)
def test_a_frame_gives_its_tag_and_time_and_is_checked(frame):
    (record,) = decode("nooploop_serial", frame(1234))
    assert record.uptime == 1.234
    assert [each[:2] for each in record.measurements] == [(3, 0), (3, 1), (3, 2), (3, 3)]
    events = decode("nooploop_serial", frame(1234)[:-1] + bytes([frame(1234)[-1] ^ 1]))
    assert events[0].damaged
    assert not measurements(events)


@pytest.mark.parametrize("kind", range(10))
def test_a_frame_with_a_right_sum_and_too_few_bytes_gives_no_range(kind):
    frames = [printed.with_length(kind, b"\xf0" * size) for size in range(120)]
    assert not [frame for frame in frames if measurements(decode("nooploop_serial", frame))]


def test_on_a_nooploop_anchor_the_nodes_are_tags():
    frames = printed.node_frame3_of_anchor(7, 2) + printed.node_frame3_of_anchor(7, 1)
    assert measurements(decode("nooploop_serial", frames)) == [(3, 7, 2500)]


@pytest.mark.parametrize(
    ("driver", "line", "expected"),
    [
        ("dwm1001_shell", "dwm> 0ca8[-1.00,0.00,2.00]=3.25", [(None, "0CA8", 3.25)]),
        ("dwm1001_shell", r"b'DIST,1,AN0,0CA8,1.00,0.00,2.00,3.25\r\n'", [(None, "0CA8", 3.25)]),
        ("dwm1001_shell", "DIST,1,AN0,0CA8,1.00,0,AN0,0CA8,1.00,0.00,0.00,1.00", []),
        ("dwm1001_shell", "POS,2.55,2.01,1.71,98", []),
        ("makerfabs", "AT+RANGE=tid:4,mask:04,seq:6,range:(55,0,30,0,0,0,0,0)", [(4, 2, 30)]),
        (
            "makerfabs",
            "AT+RANGE=tid:4,mask:3,seq:6,range:(55,30,0,0),rssi:(-70.1,-80.2,0,0),ancid:(12,-1,0,0)",
            [(4, 12, 55)],
        ),
        ("makerfabs", '{"id":4,"range":[0,0,30,0,0,0,0,0]}', [(4, 2, 30)]),
        ("decarange", mc(mask=0x02, tag_id=5), [(5, 1, printed.millimetres()[1])]),
        ("decarange", mc().replace("mc", "mr"), []),
        ("decarange", mc().replace("mc", "ma"), []),
        (
            "decarange",
            f"mc ff {'ffffffff ' * 6}fffffff6 000004cb 095f c1 00146fb7 t1:0 22be",
            [(1, 6, -10), (1, 7, 1227)],
        ),
        ("decarange", "T:090531088:RA:1:0:5000:0:229:3301", []),
    ],
)
def test_variants_that_devices_print(driver, line, expected):
    assert measurements(decode(driver, line)) == expected


def test_a_dwm1001_says_where_its_anchors_are():
    assert [record.positions for record in decode("dwm1001_shell", f"{les()}\n{lec()}")] == [
        SITE
    ] * 2


def test_chatter_is_told_from_damage():
    lines = ["DWM1001 TWR Real Time Location System", "dwm> lec", lec()[:40], "x" * 5000, lec()]
    *skipped, record = decode("dwm1001_shell", "\r\n".join(lines))
    assert [(each.place[5:], each.damaged) for each in skipped] == [
        ("1", False),
        ("2", False),
        ("3", True),
        ("4", True),
    ]
    assert len(record.measurements) == 4


@pytest.mark.parametrize(
    ("pattern", "order", "line", "expected"),
    [
        (
            r"from: (?P<anchor>\w+)\s+Range: (?P<range>\S+) m",
            "",
            "from: 1786\t Range: 2.31 m\t RX power: -70.5 dBm",
            [(None, "1786", 2.31)],
        ),
        (
            r"T(?P<tag>\d)|(?P<anchor>A\d)=(?P<range>[\d.]+);",
            "",
            "T7 A1=2.5; A2=3.5; A3=4",
            [("7", "A1", 2.5), ("7", "A2", 3.5)],
        ),
        (
            r"(?P<range>[\d.]+)",
            "a,b",
            "2.5,3.5\n3.5\n1.2.3,4",
            [(None, "a", 2.5), (None, "b", 3.5)],
        ),
    ],
)
def test_line_pattern(pattern, order, line, expected):
    decoder = DriverSettings(line_pattern=pattern, anchor_order=order).device_format().decoder()
    assert measurements(decoder.feed(line.encode(), final=True)) == expected


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"line_pattern": "(?P<range>"}, "no regular expression"),
        ({"line_pattern": r"(?P<anchor>\w+) (\d+)"}, "no group named range"),
        ({"line_pattern": r"(?P<id>\w+) (?P<range>\d+)"}, "a group 'id'"),
        ({"line_pattern": r"(?P<range>\d+)"}, "or else anchor_order"),
        ({"serial_port": "port"}, "set line_pattern, or set driver"),
        ({"serial_port": "port", "driver": "dwm1001"}, "one of dwm1001_shell"),
        ({"serial_port": "port", "driver": "makerfabs", "driver_topic": "/a"}, "keep one"),
        ({"serial_port": "port", "driver": "makerfabs", "range_field": "a"}, "have no fields"),
        ({"driver": "nooploop_serial", "driver_topic": "/a"}, "reads a port"),
        ({"driver": "decarange"}, "set serial_port"),
        ({"driver": "marvelmind", "baud": 9600}, "baud is set, but no port"),
        ({"anchor_field": "id"}, "anchor_field is set, but no driver"),
    ],
)
def test_a_source_that_cannot_work_is_refused(settings, problem):
    with pytest.raises(InputError, match=problem):
        DriverSettings(**settings).check_source()
