"""A device's live output: its records with their times, and what is wrong with the rest."""

import math

from fsmdm_ros.drivers.devices.formats import FORMATS, Format, recognise
from fsmdm_ros.drivers.devices.records import Record, Skipped

_LONGEST_BACKLOG = 2.0  # s
_SAMPLE = 4096  # bytes
_SHOWN = 60  # characters of a line


class Stream:
    def __init__(self, kind: Format) -> None:
        self.format = kind
        self.damaged = 0  # lines or frames
        self.chatter = 0  # lines that are no part of a record
        self._last_damaged: Skipped | None = None
        self._arrival = -math.inf
        self.restart()

    def restart(self, *, midway: bool = False) -> None:
        """`midway`, the first line may lack its start, which only a preset's own syntax shows."""
        self._decoder = self.format.decoder()
        self._midway = midway and self.format.name not in FORMATS
        self._unread = b""  # the latest bytes since the last range
        self._last_chatter, self._remarked = "", False

    def feed(self, data: bytes, arrival: float) -> list[tuple[Record, float]]:
        """Records that come together are spread over the time since the last call."""
        since = max(min(self._arrival, arrival), arrival - _LONGEST_BACKLOG)
        self._arrival = arrival
        self._unread = (self._unread + data)[-_SAMPLE:]
        events = self._decoder.feed(data) if data else []
        if self._midway and events:
            self._midway = False
            del events[0]
        records = []
        for event in events:
            if isinstance(event, Record):
                records += [event] * bool(event.measurements)
            elif event.damaged:
                self.damaged, self._last_damaged = self.damaged + 1, event
            else:
                self.chatter, self._last_chatter = self.chatter + 1, event.text
        if records:
            self._unread = b""
        step = (arrival - since) / max(len(records), 1)
        return [(each, arrival - step * n) for n, each in enumerate(reversed(records))][::-1]

    def damage(self) -> str | None:
        """Name the last damaged record, once."""
        skipped, self._last_damaged = self._last_damaged, None
        if skipped is None or self._is_garbled():
            return None
        if self.format.binary:
            return f"dropped a frame that is {skipped.text} ({self.damaged} so far)"
        return f"dropped a damaged line ({self.damaged} so far): {skipped.text[:_SHOWN]!r}"

    def remark(self) -> str | None:
        """Name a line of chatter, once after each start."""
        if self._remarked or not self._last_chatter or self._is_garbled():
            return None
        self._remarked = True
        return f"skipping lines that hold no range, such as {self._last_chatter[:_SHOWN]!r}"

    def why_no_ranges(self, baud: int | None) -> str | None:
        """Why the bytes since the last range hold none. None if there are no such bytes."""
        if not self._unread.strip():
            return None
        other = recognise(self._unread)
        if other and other.name != self.format.name:
            return f"prints what driver {other.name} reads: set driver to that"
        if baud and self.format.binary:
            return (
                f"sends no frame with ranges at {baud} baud: set baud to the radio's, and choose "
                "a protocol such as Node_Frame2 in NAssistant"
            )
        if baud and self._is_garbled():
            return f"sends no readable text at {baud} baud: set baud to the radio's"
        *whole, partial = self._unread.decode(errors="replace").split("\n")
        shown = next(filter(None, map(str.strip, reversed(whole))), partial)
        return (
            f"prints no ranges that {self.format.name} reads, but {shown[:_SHOWN]!r}: check "
            f"{'driver' if self.format.name in FORMATS else 'the pattern'}, and that the radio "
            "is a tag with anchors in reach"
        )

    def _is_garbled(self) -> bool:
        """At the wrong speed, most bytes are not ASCII text."""
        text = sum(32 <= byte < 127 or byte in b"\t\r\n" for byte in self._unread)
        return not self.format.binary and text < 0.8 * len(self._unread)
