"""Decawave's TREK1000 and its many clones. Ranges are in millimetres.

The port gives a mask of valid ranges, 4 or 8 ranges, two counters, the uptime in ms and the tag:
    mc 0f 00000663 000005a3 00000512 000004cb 095f c1 00024c24 a0:0
The DecaRangeRTLS program logs the time of day, then tag, anchor, range and its own corrected range,
or an anchor's position in metres:
    T:151734568:RR:0:2:4550:4550:229:3301
    T:151734568:AP:2:0:5:1.7
"""

import re

from fsmdm_ros.drivers.devices.lines import LineDecoder, Syntax
from fsmdm_ros.drivers.devices.records import Measurement, Record

_WORD = "[0-9a-f]{8}"
_REPORT = re.compile(
    rf"m([cra]) ([0-9a-f]{{2}})((?: {_WORD}){{4}}|(?: {_WORD}){{8}}) [0-9a-f]{{4}} [0-9a-f]{{2}} "
    rf"({_WORD}) [atl]([0-9a-f]+):",
    re.ASCII | re.IGNORECASE,
)
_TIME = r"T:(\d\d)([0-5]\d)([0-5]\d{4}):"
_COORDINATE = r"(-?\d{1,7}(?:\.\d+)?(?:e-\d+)?)"
_RANGE = re.compile(rf"{_TIME}RR:(\d+):(\d+):(-?\d{{1,9}}):-?\d+:\d+:\d+", re.ASCII)
_POSITION = re.compile(rf"{_TIME}AP:(\d+):{':'.join([_COORDINATE] * 3)}(?![\w.])", re.ASCII)
_TRACE = re.compile(rf"\bmc [0-9a-f]|{_WORD} {_WORD}|:RR:|:AP:")
_NO_RANGE = 0xFFFFFFFF


def decoder() -> LineDecoder:
    syntaxes = (_RANGE, _read_range), (_REPORT, _read_report), (_POSITION, _read_position)
    return LineDecoder([Syntax(*each) for each in syntaxes], _TRACE)


def _read_report(match: re.Match[str]) -> Record:
    kind, mask, words, uptime, tag = match.groups()
    if kind.lower() != "c":  # mr has the same ranges with their bias, and ma those between anchors
        return Record()
    ranges = [int(word, 16) for word in words.split()]
    return Record(
        [
            Measurement(int(tag) if tag.isdigit() else tag, anchor, _signed(distance))
            for anchor, distance in enumerate(ranges)
            if int(mask, 16) >> anchor & 1 and distance != _NO_RANGE
        ],
        uptime=int(uptime, 16) / 1000,
    )


def _signed(word: int) -> int:
    return word - (word >> 31 << 32)


def _read_range(match: re.Match[str]) -> Record:
    """The range as the port gave it, so that a calibration from a log holds for the port too."""
    hour, minute, milliseconds, tag, anchor, distance = map(int, match.groups())
    stamp = 3600 * hour + 60 * minute + milliseconds / 1000
    return Record([Measurement(tag, anchor, distance)], stamp=stamp)


def _read_position(match: re.Match[str]) -> Record:
    x, y, z = map(float, match.groups()[-3:])
    return Record(positions={int(match[4]): (x, y, z)})
