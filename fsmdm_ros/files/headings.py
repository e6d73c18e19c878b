"""What a column's heading says: which quantity it holds, and in which unit."""

import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal


def _units(factors: dict[str, str]) -> dict[str, Decimal]:
    return {word: Decimal(factor) for words, factor in factors.items() for word in words.split()}


METRES = _units(
    {
        "m metre metres meter meters": "1",
        "dm": "0.1",
        "cm centimetres centimeters": "0.01",
        "mm millimetres millimeters": "0.001",
        "km": "1000",
        "ft feet": "0.3048",
        "in inch inches": "0.0254",
    }
)
SECONDS = _units(
    {
        "s sec secs second seconds": "1",
        "ms msec millis milliseconds": "1e-3",
        "us μs usec micros microseconds": "1e-6",
        "ns nsec nanos nanoseconds": "1e-9",
        "minutes": "60",  # not min, as in range_min
    }
)
UNITS = METRES | SECONDS

_SYNONYMS = {
    "time": ("timestamp", "stamp", "t", "datetime"),
    "anchor": ("anchorid", "anchorname", "beacon", "beaconid", "id", "name"),
    "tag": ("tagid", "tagname"),
    "range": ("distance", "dist"),
    "distance": ("range", "dist"),
    "x": ("posx", "positionx", "xpos", "easting", "east"),
    "y": ("posy", "positiony", "ypos", "northing", "north"),
    "z": ("posz", "positionz", "zpos", "height", "elevation", "altitude", "up"),
}
_BRACKETED = re.compile(r"(.+)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:[ _]in[ _]|[ _/.-]|(?<=[a-z])(?=[A-Z]))([^\W\d_]+)")
_MAX_LENGTH = 200


@dataclass(frozen=True)
class Heading:
    """`Range (mm)` has the label `Range`, the key `range` and the unit `mm`."""

    text: str
    label: str
    key: str
    unit: str

    @classmethod
    def parse(cls, text: str) -> "Heading":
        text = text.strip()[:_MAX_LENGTH]
        label, unit = unicodedata.normalize("NFKC", text), ""
        if match := _BRACKETED.fullmatch(label):
            label, unit = match[1].strip(), match[2].strip().lower()
        elif (match := _SUFFIXED.fullmatch(label)) and match[2].lower() in UNITS:
            label, unit = match[1].strip(), match[2].lower()
        return cls(text, label, re.sub(r"[\W_]", "", label).lower(), unit)


def columns_named(name: str, headings: list[Heading]) -> list[int]:
    """The columns called `name`, or else those with its most telling synonym."""
    for key in (name.replace("_", ""), *_SYNONYMS.get(name, ())):
        if found := [column for column, heading in enumerate(headings) if heading.key == key]:
            return found
    return []
