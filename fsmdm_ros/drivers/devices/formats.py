"""The devices that have a preset, and telling them apart by what they print."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from fsmdm_ros.drivers.devices import decarange, dwm1001, makerfabs, nooploop
from fsmdm_ros.drivers.devices.records import Decoder, Record

_BYTES_PER_RECORD = 16_384  # a sample with fewer records than this may hold them by chance


class Format(NamedTuple):
    name: str  # the preset, or line_pattern
    decoder: Callable[[], Decoder]
    unit: str
    baud: int = 115_200
    hex_ids: bool = False
    has_tags: bool = True
    has_positions: bool = False  # on the port
    binary: bool = False


DWM1001 = Format(
    "dwm1001_shell", dwm1001.decoder, "m", hex_ids=True, has_tags=False, has_positions=True
)
FORMATS = {
    each.name: each
    for each in (
        DWM1001,
        Format("makerfabs", makerfabs.decoder, "cm"),
        Format("decarange", decarange.decoder, "mm"),
        Format("nooploop_serial", nooploop.FrameDecoder, "mm", 921_600, binary=True),
    )
}


def recognise(sample: bytes, formats: Iterable[Format] = FORMATS.values()) -> Format | None:
    """The first of `formats` that finds ranges in `sample`."""
    for each in formats:
        events = each.decoder().feed(sample, final=True)
        found = sum(isinstance(event, Record) and bool(event.measurements) for event in events)
        if found > len(sample) // _BYTES_PER_RECORD:
            return each
    return None
