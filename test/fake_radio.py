"""A pseudo-terminal that stands in for a radio on a USB port."""

import os
import termios
import tty
from contextlib import suppress


class FakeRadio:
    """Its port is a link, as in /dev/serial/by-id, that exists while it is plugged in."""

    def __init__(self, folder):
        self.path = folder / "radio"
        self._ends = ()
        self.plug_in()

    def plug_in(self):
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        self.path.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self):
        self.path.unlink(missing_ok=True)
        ends, self._ends = self._ends, ()
        for end in ends:
            os.close(end)

    def has_baud(self, baud):
        return termios.tcgetattr(self._ends[1])[4] == getattr(termios, f"B{baud}")

    def send(self, data):
        if self._ends:
            with suppress(BlockingIOError):  # nobody reads yet
                os.write(self._ends[0], data if isinstance(data, bytes) else f"{data}\r\n".encode())

    def receive(self):
        try:
            return os.read(self._ends[0], 1024) if self._ends else b""
        except BlockingIOError:
            return b""


class Dwm1001Shell:
    """The states of a DWM1001's UART, by its API guide."""

    def __init__(self, *, asleep=False, in_shell=False, printing=False, last_command=""):
        self.asleep, self.in_shell, self.printing = asleep, in_shell, printing
        self._last_command, self._typed = last_command, ""

    def answer(self, data):
        if data and self.asleep:
            self.asleep = False
            return b""
        return "".join(map(self._key, data.decode())).encode()

    def _key(self, key):
        self._typed += key
        if not self.in_shell:
            self.in_shell = self._typed.endswith("\r\r")
            if not self.in_shell:
                return "\x40\x01\x01"
            self._typed = ""
            return "\r\n DWM1001 TWR Real Time Location System\r\n Copyright : LEAPS\r\ndwm> "
        if key != "\r":
            return key
        self._last_command, self._typed = self._typed.strip() or self._last_command, ""
        self.printing ^= self._last_command in ("lec", "les")
        return "\r\ndwm> "
