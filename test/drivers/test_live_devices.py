"""A radio's live output, with no ROS: the port, the shell, and anchors that are learned."""

import errno

import numpy as np
import pytest
import serial
from fake_radio import Dwm1001Shell, FakeRadio
from printed import SITE, at_range, lec

from fsmdm_ros.drivers.devices.formats import FORMATS
from fsmdm_ros.drivers.devices.port import Port
from fsmdm_ros.drivers.devices.shell import Shell
from fsmdm_ros.drivers.devices.stream import Stream
from fsmdm_ros.drivers.intake import Intake
from fsmdm_ros.drivers.presets import DriverSettings


def printing(device, ranges_at, seconds=60):
    """At each tenth of a second, whether the device has printing switched on."""
    shell, reply, states = Shell(0.0), b"", []
    for tick in range(10 * seconds):
        has_ranges = ranges_at(tick) and device.printing
        reply = device.answer(shell.answer(reply, has_ranges, tick / 10))
        states.append(device.printing)
    return states


@pytest.mark.parametrize(
    "state",
    [{}, {"asleep": True}, {"in_shell": True}, {"in_shell": True, "last_command": "lec"}],
)
def test_a_silent_dwm1001_is_started_within_three_seconds(state):
    assert all(printing(Dwm1001Shell(**state), lambda tick: True)[30:])


def test_a_dwm1001_is_not_stopped_while_it_prints_or_is_out_of_reach():
    running = Dwm1001Shell(in_shell=True, printing=True, last_command="les")
    assert all(printing(running, lambda tick: tick < 50))
    assert all(printing(Dwm1001Shell(), lambda tick: False)[30:])


def test_a_dwm1001_that_ranges_every_ten_seconds_ends_up_printing():
    running = Dwm1001Shell(in_shell=True, printing=True, last_command="lec")
    assert all(printing(running, lambda tick: tick % 100 == 99)[300:])


def test_a_dwm1001_is_started_again_after_a_reset():
    device = Dwm1001Shell()

    def ranges_at(tick):
        if tick == 200:
            device.__init__()
        return True

    states = printing(device, ranges_at)
    assert (states[199], states[200], all(states[250:])) == (True, False, True)


def test_each_reason_that_a_port_does_not_open_has_its_cure(tmp_path, monkeypatch):
    def problem(path):
        port = Port(str(path), 115200)
        assert not port.open(0.0)
        return port.problem

    radio = FakeRadio(tmp_path)
    (tmp_path / "log").write_text(lec())
    assert "does not exist: plug the radio in" in problem(tmp_path / "nothing")
    assert "give a saved log to `fsmdm replay`" in problem(tmp_path / "log")
    with serial.Serial(str(radio.path), exclusive=True):
        assert "is in use: close the other program" in problem(radio.path)

    def refuse(*_):  # root may open anything
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr("os.open", refuse)
        assert "usermod -aG dialout" in problem(radio.path)
    radio.unplug()


@pytest.mark.parametrize(
    ("driver", "output", "cause"),
    [
        ("makerfabs", b"\x80\xf8\x00x\xfe\x1c" * 50, "no readable text at 9600 baud: set baud"),
        ("makerfabs", f"{lec()}\r\n".encode(), "what driver dwm1001_shell reads"),
        ("dwm1001_shell", b"POS,2.55,2.01,1.71,98\r\nPO", "but 'POS,2.55,2.01,1.71,98'"),
        ("nooploop_serial", b"\x80\xf8" * 50, "no frame with ranges at 9600 baud"),
    ],
)
def test_bytes_that_hold_no_range_are_explained(driver, output, cause):
    stream = Stream(FORMATS[driver])
    assert stream.why_no_ranges(9600) is None
    assert not stream.feed(output, 1.0)
    assert cause in stream.why_no_ranges(9600)


def test_a_backlog_is_spread_over_the_time_in_which_it_built_up():
    stream = Stream(FORMATS["makerfabs"])
    stream.feed(b"", 10.0)
    stamps = [stamp for _, stamp in stream.feed(f"{at_range()}\n".encode() * 4, 10.4)]
    assert stamps == pytest.approx([10.1, 10.2, 10.3, 10.4])


def test_a_sketchs_first_line_may_have_lost_the_start_of_its_id():
    stream = Stream(DriverSettings(line_pattern=r"(?P<anchor>\d+),(?P<range>.+)").device_format())
    stream.restart(midway=True)
    ((record, _),) = stream.feed(b"2,3.5\n12,3.5\n", 1.0)
    assert record.measurements == [(None, "12", 3.5)]


def test_anchors_are_learned_from_three_lines_and_a_garbled_position_moves_none():
    intake = Intake(DriverSettings(driver="dwm1001_shell", serial_port="port"), None)
    clock = iter(range(1, 100))

    def heard(site):
        ((record, stamp),) = intake.stream.feed(f"{lec(site=site)}\n".encode(), next(clock))
        return [each.anchor for each in intake.take_record(record, stamp)]

    moved = SITE | {"0CA8": (2, 0, 0.3), "BEEF": (6, 6, 2)}
    assert [heard(SITE) for _ in range(3)] == [[], [], [0, 1, 2, 3]]
    assert [heard(site) for site in (moved, SITE)] == [[0, 2, 3], [0, 1, 2, 3]]
    assert [heard(moved) for _ in range(3)][1:] == [[0, 2, 3, 4], [0, 1, 2, 3, 4]]
    assert intake.anchors.ids == tuple(moved)
    np.testing.assert_array_equal(intake.anchors.positions, list(moved.values()))
    assert intake.anchor_doubt() is None
    for _ in range(3):
        heard(dict.fromkeys(SITE, (0, 0, 0)))
    assert "1151 and 0CA8 both at (0.0, 0.0, 0.0)" in intake.anchor_doubt()
