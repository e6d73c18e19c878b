"""Makerfabs' MaUWB modules, by their AT command manuals. Ranges are in centimetres.

AT+RANGE=tid:0,mask:03,seq:205,range:(90,412,0,0,0,0,0,0),ancid:(0,9,-1,-1,-1,-1,-1,-1)

`mask` has a bit for each slot that holds a range. Older firmware prints `rssi` too, or in place
of `ancid`, and then a slot's number is its anchor's id.
"""

import re

from fsmdm_ros.drivers.devices.lines import LineDecoder, Syntax
from fsmdm_ros.drivers.devices.records import Measurement, Record

_FIELD = re.compile(r", ?(\w+): ?(?:\(([^()]*)\)|([-\w.]+))", re.ASCII)
_REPORT = re.compile(rf"AT\+RANGE=tid: ?(\d+)(?:{_FIELD.pattern})*(?![\w,:(])", re.ASCII)
# The maker's get_range sketch prints the same report as JSON.
_JSON = re.compile(r'\{"id": ?(\d+), ?"range": ?\[((?:-?\d+, ?){7}-?\d+)\]\}', re.ASCII)
_TRACE = re.compile(r'AT\+RANGE=|range:\(|"range":')
_SLOTS = (4, 8)


def decoder() -> LineDecoder:
    return LineDecoder([Syntax(_REPORT, _ReportReader()), Syntax(_JSON, _read_json)], _TRACE)


class _ReportReader:
    def __init__(self) -> None:
        self._needs_ids = False  # a line cut just before `ancid` looks like older firmware's

    def __call__(self, match: re.Match[str]) -> Record | None:
        fields = {name: many or one for name, many, one in _FIELD.findall(match[0])}
        try:
            mask = int(fields["mask"], 16)
            ranges = [float(each) for each in fields["range"].split(",")]
            ids = list(range(len(ranges)))
            if "ancid" in fields or self._needs_ids:
                ids = [int(each) for each in fields["ancid"].split(",")]
        except (KeyError, ValueError):
            return None
        if len(ranges) not in _SLOTS or len(ids) != len(ranges):
            return None
        slots = [slot for slot, anchor in enumerate(ids) if mask >> slot & 1 and anchor >= 0]
        self._needs_ids |= any(ids[slot] != slot for slot in slots)
        return Record([Measurement(int(match[1]), ids[slot], ranges[slot]) for slot in slots])


def _read_json(match: re.Match[str]) -> Record:
    ranges = enumerate(map(float, match[2].split(",")))
    return Record([Measurement(int(match[1]), slot, each) for slot, each in ranges if each])
