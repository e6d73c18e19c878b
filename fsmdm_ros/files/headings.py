"""What a column's heading says: which quantity it holds, and in which unit."""

import math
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
        "cm centimetre centimetres centimeter centimeters": "0.01",
        "mm millimetre millimetres millimeter millimeters": "0.001",
        "km": "1000",
        "ft foot feet": "0.3048",
        "in inch inches": "0.0254",
    }
)
SECONDS = _units(
    {
        "s sec secs second seconds": "1",
        "ms msec msecs millis millisec milliseconds": "1e-3",
        "us μs usec usecs micros microsec microseconds": "1e-6",
        "ns nsec nsecs nanos nanosec nanosecs nanoseconds": "1e-9",
        "minutes": "60",  # not min, as in range_min
    }
)
DEGREES = _units({"° deg degree degrees": "1", "rad radian radians": repr(math.degrees(1))})
UNITS = METRES | SECONDS | DEGREES

_SYNONYMS = {
    "time": ("timestamp", "stamp", "t", "datetime"),
    "anchor": ("anchorid", "anchorname", "beacon", "beaconid", "id", "name"),
    "tag": ("tagid", "tagname"),
    "range": ("distance", "dist", "distancefromtag"),
    "distance": ("range", "dist"),
    "x": ("posx", "positionx", "xpos", "easting", "east", "tx"),
    "y": ("posy", "positiony", "ypos", "northing", "north", "ty"),
    "z": (
        *("posz", "positionz", "zpos", "height", "elevation", "altitude", "up", "tz", "alt"),
        *("elev", "ele", "hgt", "ellipsoidalheight", "ellipsoidheight"),
    ),
    "lat": ("latitude",),
    "lon": ("longitude", "long", "lng"),
    "yaw": ("theta", "psi"),  # not heading, which a compass counts the other way
}
_COORDINATE = r"[\W_]*coord(inate)?"
# Failing all of those, longer headings such as `M1 Time Stamp` and `pose.position.x`.
_PATTERNS = {
    "time": re.compile(r"(.*[\W_])?(time|time_?stamp|stamp|elapsed)", re.IGNORECASE),
    **{
        axis: re.compile(rf".*position[._]{axis}|{axis}{_COORDINATE}", re.IGNORECASE)
        for axis in "xy"
    },
    "z": re.compile(
        rf".*position[._]z|z{_COORDINATE}|(z|alt|altitude|height|elevation)[\W_]*"
        r"(a?msl|a[gs]l|wgs.?84|ellipsoid(al)?|above.*)",
        re.IGNORECASE,
    ),
    **{f"q{axis}": re.compile(rf"(.*orientation|quat|quaternion)[._]?{axis}") for axis in "xyzw"},
}
_PART_OF_TIME = re.compile(rf"(.*[\W_]|.*stamp|.*time|)({'|'.join(SECONDS)})[)\]]?", re.IGNORECASE)
_BRACKETED = re.compile(r"(.+)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:[ _]in[ _]|[ _/.-]|(?<=[a-z])(?=[A-Z]))([^\W\d_]+)")
_ROSTOPIC_PREFIX = re.compile(r"^field\.", re.IGNORECASE)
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
        label = _ROSTOPIC_PREFIX.sub("", label)
        if match := _BRACKETED.fullmatch(label):
            label, unit = match[1].strip(), match[2].strip().lower()
        elif (match := _SUFFIXED.fullmatch(label)) and match[2].lower() in UNITS:
            label, unit = match[1].strip(), match[2].lower()
        return cls(text, label, re.sub(r"[\W_]", "", label).lower(), unit)


def columns_named(name: str, headings: list[Heading]) -> list[int]:
    """The columns called `name`, or else those with its most telling synonym."""
    found: list[int] = []
    for key in (name.replace("_", ""), *_SYNONYMS.get(name, ())):
        found = found or [column for column, each in enumerate(headings) if each.key == key]
    if (
        name == "z" and not found and columns_named("lat", headings)
    ):  # elsewhere it may be a heading
        found = columns_named("h", headings)
    if name == "time":
        split = split_times(headings)
        found = [column for column in found or split if column not in split.values()]
    if not found and name in _PATTERNS:
        found = [n for n, each in enumerate(headings) if _PATTERNS[name].fullmatch(each.label)]
    if not found and name == "time":  # a unit alone, such as `millis`
        found = [n for n, each in enumerate(headings) if each.key in SECONDS.keys() - {"s"}]
    return found


def split_times(headings: list[Heading]) -> dict[int, int]:
    """For each column of whole seconds, the column of their fraction, as in `sec,nanosec`."""
    wholes, fractions = {}, {}
    for column, heading in enumerate(headings):
        if match := _PART_OF_TIME.fullmatch(heading.text):
            if (factor := SECONDS.get(match[2].lower(), 60)) == 1:
                wholes[match[1]] = column
            elif factor < 1:
                fractions[match[1]] = column
    return {column: fractions[stem] for stem, column in wholes.items() if stem in fractions}


def unit_of_time(heading: Heading) -> str:
    """The stated unit, which may be the whole heading."""
    return heading.unit or (heading.key if heading.key in SECONDS else "")


def columns_at(path: str, headings: list[Heading]) -> dict[int | None, int]:
    """The column that a user's field flag names, by its heading or by its path in a message.

    `rostopic echo -p` spells `nodes[].dis` as `field.nodes0.dis`, `field.nodes1.dis` and so on.
    Those come by their index, and a single column under None.
    """
    path = _ROSTOPIC_PREFIX.sub("", path.strip())
    texts = [_ROSTOPIC_PREFIX.sub("", heading.text) for heading in headings]
    if path.count("[]") == 1:
        before, after = map(re.escape, path.split("[]"))
        matches = (re.fullmatch(rf"{before}[._\[]?(\d{{1,6}})\]?{after}", text) for text in texts)
        return {int(match[1]): column for column, match in enumerate(matches) if match}
    wanted = Heading.parse(re.sub(r"\[(\d+)\]", r"\1", path))
    split = split_times(headings)
    for found in (
        [column for column, text in enumerate(texts) if text == path],
        [
            column
            for column, heading in enumerate(headings)
            if heading.key == wanted.key and wanted.unit in ("", heading.unit)
            if column not in split.values()
        ],
    ):
        if len(found) == 1:
            return {None: found[0]}
    return {}
