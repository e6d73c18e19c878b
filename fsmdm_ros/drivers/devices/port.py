"""A serial port that is read without waiting, and opened again whenever it is lost."""

import errno
import math
import os
from typing import Any

from fsmdm_ros.core.errors import InputError

_RETRY_PERIOD = 0.5  # s
_MOST_AT_ONCE = 2**14  # bytes, so that a flood cannot starve the other nodes


class Port:
    def __init__(self, path: str, baud: int) -> None:
        try:
            from serial import Serial
        except ImportError:
            raise InputError("serial_port needs pyserial: install python3-serial") from None
        self._connect = Serial
        self.path, self.baud = path, baud
        self.problem: str | None = None  # why it is not open, and the cure
        self._serial: Any = None
        self._tried = -math.inf
        self._was_open = False

    @property
    def is_open(self) -> bool:
        return self._serial is not None

    def open(self, now: float) -> bool:
        """Try to, unless the last try was a moment ago."""
        if now - self._tried < _RETRY_PERIOD:
            return False
        self._tried = now
        try:
            # A lock, because two readers would each get half of every line.
            self._serial = self._connect(self.path, self.baud, timeout=0, exclusive=True)
        except Exception as error:  # pyserial passes on termios.error, ValueError and others
            self.problem = self._explain(error)
            return False
        self.problem, self._was_open = None, True
        return True

    def read(self) -> bytes:
        try:
            return self._serial.read(_MOST_AT_ONCE) if self._serial else b""
        except OSError:
            self._lose()
            return b""

    def write(self, data: bytes) -> None:
        """Bytes that the port has no room for are lost: pyserial's own `write` would spin."""
        try:
            if self._serial and data:
                os.write(self._serial.fileno(), data)
        except BlockingIOError:
            pass
        except OSError:
            self._lose()

    def close(self) -> None:
        port, self._serial = self._serial, None
        if port:
            port.close()

    def _lose(self) -> None:
        self.close()
        self.problem = self._unplugged()

    def _unplugged(self) -> str:
        return f"{self.path} was unplugged, or another program reads it: waiting for it to return"

    def _explain(self, error: Exception) -> str:
        number = getattr(error, "errno", None)
        if number in (errno.EACCES, errno.EPERM):
            return (
                f"no permission to open {self.path}: run `sudo usermod -aG dialout $USER`, "
                "and log in again"
            )
        if number in (errno.EBUSY, errno.EAGAIN):
            return f"{self.path} is in use: close the other program that has it open"
        if self._was_open:
            return self._unplugged()
        if number == errno.ENOENT:
            return (
                f"{self.path} does not exist: plug the radio in, or set serial_port to its name "
                "in /dev/serial/by-id"
            )
        return (
            f"{self.path} does not open as a serial port at {self.baud} baud ({error}): "
            "check serial_port and baud, and give a saved log to `fsmdm replay`"
        )
