"""The shell of a DWM1001 tag under Qorvo's PANS firmware. Ranges and positions are in metres.

les: 1151[5.00,8.00,2.25]=6.48 0CA8[0.00,8.00,2.25]=6.51 le_us=2576 est[2.57,1.98,1.68,100]
lec: DIST,2,AN0,1151,5.00,8.00,2.25,6.44,AN1,0CA8,0.00,8.00,2.25,6.50,POS,2.55,2.01,1.71,98
"""

import re

from fsmdm_ros.drivers.devices.lines import LineDecoder, Syntax
from fsmdm_ros.drivers.devices.records import Measurement, Record

_ID = r"([0-9A-Fa-f]{4})"
_POSITION = ",".join([r"(-?\d{1,7}(?:\.\d+)?)"] * 3)
_RANGE = r"(-?\d+\.\d{2,3})"  # the firmware prints two decimals, so one with fewer was cut
_LES_ANCHOR = re.compile(rf"{_ID}\[{_POSITION}\]={_RANGE}", re.ASCII)
_LEC_ANCHOR = re.compile(rf",AN\d+,{_ID},{_POSITION},{_RANGE}", re.ASCII)
_LES = re.compile(
    rf"(?<![\w.]){_LES_ANCHOR.pattern}(?:\s+{_LES_ANCHOR.pattern})*(?=\s+(?:l|est)|\W*$)", re.ASCII
)
_LEC = re.compile(rf"DIST,(\d+)(?:{_LEC_ANCHOR.pattern})*(?![\w.])", re.ASCII)
_TRACE = re.compile(r"DIST|AN\d,|[0-9A-F]{4}\[|\]=")


def decoder() -> LineDecoder:
    return LineDecoder([Syntax(_LEC, _read_lec), Syntax(_LES, _read_les)], _TRACE)


def _read_les(match: re.Match[str]) -> Record:
    return _record(_LES_ANCHOR.findall(match[0]))


def _read_lec(match: re.Match[str]) -> Record | None:
    anchors = _LEC_ANCHOR.findall(match[0])
    return _record(anchors) if len(anchors) == int(match[1]) else None


def _record(anchors: list[tuple[str, ...]]) -> Record:
    latest = {name.upper(): [float(each) for each in numbers] for name, *numbers in anchors}
    return Record(
        [Measurement(None, name, distance) for name, (*_, distance) in latest.items()],
        {name: (x, y, z) for name, (x, y, z, _) in latest.items()},
    )
