"""Getting a DWM1001 to print its ranges, and never stopping one that does.

Two returns within a second open its shell, which greets with a banner. There `lec` switches
printing on or off, and a return alone repeats the last command, so returns go in pairs.
"""

_RETURNS, _COMMAND = b"\r\r", b"lec\r"
_BANNER = b"Copyright"
_SECOND_PAIR = 0.2  # s after the first, which may only have woken a sleeping tag
_SHELL_OPENS = 0.8  # s after the second
_FIRST_WAIT = 1.0  # s
_LONGEST_WAIT = 16.0  # s; a tag at rest may range only every 10 s
_RESET_CHECK = 3.0  # s


class Shell:
    """For one opening of the port."""

    def __init__(self, now: float) -> None:
        self._wait = _FIRST_WAIT
        self._due = now + self._wait
        self._pairs = 0
        self._heard = b""
        self._switched_on = False  # for certain, though the tag may be out of range

    def answer(self, data: bytes, has_ranges: bool, now: float) -> bytes:
        """What to send, now that `data` has come."""
        if has_ranges:
            self._switched_on, self._pairs, self._due = True, 0, now + _RESET_CHECK
            self._heard = b""
            return b""
        self._heard = (self._heard + data)[-1024:]
        if now < self._due:
            return b""
        _, banner, since = self._heard.rpartition(_BANNER)
        if banner:  # a new shell prints nothing until it has echoed the command
            self._switched_on = _COMMAND.strip() in since
        if self._pairs < 2:
            self._due = now + (_SHELL_OPENS if self._pairs else _SECOND_PAIR)
            self._pairs += 1
            return _RETURNS
        self._pairs = 0
        if self._switched_on:
            self._heard, self._due = b"", now + _RESET_CHECK
            return b""
        self._wait = min(2 * self._wait, _LONGEST_WAIT)
        self._due = now + self._wait
        return _COMMAND
