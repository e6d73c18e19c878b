"""A radio on a serial port."""

import math

from fsmdm_ros.drivers.devices.formats import DWM1001
from fsmdm_ros.drivers.devices.port import Port
from fsmdm_ros.drivers.devices.records import Record
from fsmdm_ros.drivers.devices.shell import Shell
from fsmdm_ros.drivers.devices.stream import Stream

_SILENCE = 3.0  # s


class Radio:
    def __init__(self, path: str, baud: int | None, stream: Stream) -> None:
        self.port = Port(path, baud or stream.format.baud)
        self._stream = stream
        self._shell: Shell | None = None
        self._spoke = -math.inf

    def poll(self, arrival: float, now: float) -> list[tuple[Record, float]]:
        """The new records, each with its time by `arrival`'s clock. `now` is steady time."""
        if not self.port.is_open and self.port.open(now):
            self._stream.restart(midway=True)
            self._shell = Shell(now) if self._stream.format is DWM1001 else None
        data = self.port.read()
        records = self._stream.feed(data, arrival)
        if records:
            self._spoke = now
        if self._shell:
            self.port.write(self._shell.answer(data, bool(records), now))
        return records

    def why_no_ranges(self, now: float) -> str | None:
        """None if it does send ranges."""
        if now - self._spoke < _SILENCE:
            return None
        cause = self._stream.why_no_ranges(self.port.baud) or (
            "is open, but silent: check serial_port, and that the radio has anchors in reach"
        )
        return f"{self.port.path} {cause}"
