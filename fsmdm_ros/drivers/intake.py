"""What is kept of a driver's messages, live or from a bag, and an account of the rest."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fsmdm_ros.core import readings
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.ids import IdIndex, topic_token
from fsmdm_ros.core.limits import MAX_RANGE, MAX_STAMP
from fsmdm_ros.core.records import SINGLE_TAG, Anchors
from fsmdm_ros.drivers.devices.printed_anchors import PrintedAnchors
from fsmdm_ros.drivers.devices.records import RawId, Record
from fsmdm_ros.drivers.devices.stream import Stream
from fsmdm_ros.drivers.mapping import MessageMapping, RawReading
from fsmdm_ros.drivers.presets import ARRIVAL, DriverSettings

CLOCK_TOLERANCE = 1.0  # s between a stamp and its arrival, past which the clocks differ
LATE_WINDOW = 0.5  # s; a stamp further back than this may be a new timeline
LEAP = 60.0  # s; so may one that gains this much on our own clock
STEP_EVIDENCE = 3  # readings in a row that it takes to believe in a new timeline
_NAMES_KEPT = 8


class Reading(NamedTuple):
    tag: str
    anchor: int  # an index into `Anchors`
    stamp: float
    range: float
    variance: float  # 0 is unknown


@dataclass
class _Timeline:
    """The stamps of one tag's ranges to one anchor."""

    stamp: float = -math.inf
    arrival: float = -math.inf
    stray_stamp: float = 0.0
    strays: int = 0
    steps: int = 0

    def refuses(self, stamp: float, arrival: float) -> str | None:
        """A stray stamp is dropped, but a run of them is a looping bag or a clock that was set."""
        if stamp == self.stamp or (self.strays and stamp == self.stray_stamp):
            return readings.DUPLICATE
        if self.stamp - LATE_WINDOW <= stamp < self.stamp:
            return readings.LATE
        if stamp < self.stamp or stamp - self.stamp > arrival - self.arrival + LEAP:
            follows = 0 < stamp - self.stray_stamp < LEAP
            self.strays, self.stray_stamp = self.strays * follows + 1, stamp
            if self.strays < STEP_EVIDENCE:
                return readings.LATE if stamp < self.stamp else readings.BAD_STAMP
            self.steps += 1
        self.stamp, self.arrival, self.strays = stamp, arrival, 0
        return None


class Intake:
    """Messages and their time of arrival go in; checked readings, in order, come out.

    With no `tags` it follows `settings.tag`, or else the first tag heard, and never mixes in
    another. With no `anchors` it learns those that the device prints. Its memory is bounded,
    whatever ids arrive.
    """

    def __init__(
        self, settings: DriverSettings, anchors: Anchors | None, tags: tuple[str, ...] = ()
    ) -> None:
        settings.check_tags(tags)
        self.kept = 0
        self.dropped: Counter[str] = Counter()
        self.followed: RawId | None = None
        self.other_tags: dict[RawId, None] = {}
        self.stream = Stream(settings.device_format()) if settings.reads_device else None
        self._printed = PrintedAnchors() if anchors is None else None
        self.anchors = anchors or PrintedAnchors().anchors()  # replaced when one appears or moves
        self._settings = settings
        self._tags = tags or (SINGLE_TAG,)
        self._topics = settings.topics() if settings.driver_topic else None
        self._mapping = None if self.stream else MessageMapping(settings)
        self._anchor_index = self._index(self.anchors.ids, "anchor")
        wanted = tags or ((settings.tag,) if settings.tag else ())
        self._tag_index = self._index(wanted, "tag") if wanted else None
        self._timelines: dict[tuple[str, int], _Timeline] = {}
        self._sequences: dict[tuple[str, str], Any] = {}
        self._arrival = -math.inf
        self._latest_ranges: dict[int, float] = {}
        self._unknown_anchors: dict[RawId, None] = {}

    @property
    def pairs(self) -> int:
        """Of a tag and an anchor, that have had a range."""
        return len(self._timelines)

    @property
    def clock_stepped(self) -> bool:
        return any(timeline.steps for timeline in self._timelines.values())

    def take(self, topic: str, message: Any, arrival: float) -> list[Reading]:
        """Raises `InputError`, after counting it, for a message that the paths do not fit."""
        topic_ids = (self._topics and self._topics.match(topic)) or {}
        try:
            if self._mapping is None:
                return self._take_text(message, arrival, topic_ids)
            raws = self._mapping.readings(message, topic_ids)
            sequence = self._mapping.sequence(message)
        except InputError:
            self.dropped[readings.MALFORMED] += 1
            raise
        if not raws:
            self.dropped[readings.EMPTY] += 1
        return self._keep(raws, arrival, topic, sequence)

    def take_record(self, record: Record, arrival: float, tag: str | None = None) -> list[Reading]:
        """A device's record. Its own clock says nothing of ours, so `arrival` is the stamp."""
        measurements = record.measurements
        if self._printed:
            if self._printed.learn(record.positions):
                self.anchors = self._printed.anchors()
                self._anchor_index = self._index(self.anchors.ids, "anchor")
            known, printed = self._printed.positions, record.positions
            measurements = [m for m in measurements if known.get(m.anchor) == printed[m.anchor]]
        named, metres = self._settings.anchor_named, self._settings.metres
        raws = [
            RawReading(named(anchor), tag or heard, distance * metres, (0.0, 0.0), 0.0, 0.0)
            for heard, anchor, distance in measurements
        ]
        return self._keep(raws, arrival)

    def _take_text(self, message: Any, arrival: float, topic_ids: dict[str, str]) -> list[Reading]:
        text = getattr(message, "data", None)
        if self.stream is None or not isinstance(text, str):
            raise InputError("it is no std_msgs/String: check driver_topic, or use range_field")
        damaged = self.stream.damaged
        records = self.stream.feed(f"{text}\n".encode(errors="replace"), arrival)
        self.dropped[readings.MALFORMED] += self.stream.damaged - damaged
        return [each for pair in records for each in self.take_record(*pair, topic_ids.get("tag"))]

    def _keep(
        self, raws: list[RawReading], arrival: float, topic: str = "", sequence: Any = None
    ) -> list[Reading]:
        if arrival < self._arrival:  # our own clock stepped back, as /clock does when a bag loops
            self._timelines.clear()
            self._sequences.clear()
        self._arrival = arrival
        results = [self._check(raw, topic, sequence, arrival) for raw in raws]
        self.dropped.update(result for result in results if isinstance(result, str))
        kept = [result for result in results if isinstance(result, Reading)]
        self.kept += len(kept)
        if sequence is not None:
            self._sequences.update({(topic, reading.tag): sequence for reading in kept})
        return kept

    def doubts(self) -> dict[str, str]:
        """What looks wrong about the ranges so far, by subject."""
        doubts = {
            "unit": self.unit_doubt(),
            "clock": self.clock_doubt(),
            "tags": self.tag_doubt(),
            "anchors": self.anchor_doubt(),
        }
        return {subject: doubt for subject, doubt in doubts.items() if doubt}

    def unit_doubt(self) -> str | None:
        positions = self.anchors.positions[list(self._latest_ranges)]
        return readings.unit_doubt(positions, np.array(list(self._latest_ranges.values())))

    def clock_doubt(self) -> str | None:
        timelines = self._timelines.values()
        recent = max((each.arrival for each in timelines), default=0.0) - CLOCK_TOLERANCE
        offsets = [each.stamp - each.arrival for each in timelines if each.arrival >= recent]
        if abs(worst := max(offsets, key=abs, default=0.0)) <= CLOCK_TOLERANCE:
            return None
        if (spread := max(offsets) - min(offsets)) > CLOCK_TOLERANCE:
            return (
                f"the anchors' stamps differ by up to {spread:.1f} s, as if each had its own "
                f"clock: set stamp_field to {ARRIVAL}"
            )
        return (
            f"the driver's stamps are {abs(worst):.1f} s "
            f"{'ahead of' if worst > 0 else 'behind'} the time they arrive: "
            f"synchronize the clocks, play a bag with use_sim_time, or set stamp_field to {ARRIVAL}"
        )

    def anchor_doubt(self) -> str | None:
        if not self._unknown_anchors:
            return self._printed.doubt() if self._printed else None
        names = (f"{name!r}{self._anchor_index.hint(name)}" for name in self._unknown_anchors)
        return f"ranges to unlisted anchors are dropped: {', '.join(names)}"

    def tag_doubt(self) -> str | None:
        """Other tags are no cause for doubt once a tag that the user named is heard."""
        if not self.other_tags or (self._tag_index and self.kept):
            return None
        others = ", ".join(map(repr, self.other_tags))
        if self._tag_index:
            return f"ranges arrive only from the tags {others}: check tag or tags"
        return (
            f"following tag {self.followed!r}, the first heard, and dropping {others}: "
            "set tag to choose one, or tags to locate each"
        )

    def _index(self, ids: tuple[str, ...], what: str) -> IdIndex:
        spellings = map(topic_token, ids) if what in self._settings.topic_ids() else ids
        return IdIndex(spellings, hex_text=bool(self._settings.hex_ids))

    def _check(self, raw: RawReading, topic: str, sequence: Any, arrival: float) -> Reading | str:
        """The reading, or why it is dropped."""
        if fault := readings.fault(raw.range, *raw.limits):
            return fault
        if (anchor := self._anchor_index.find(raw.anchor)) is None:
            _remember(self._unknown_anchors, raw.anchor)
            return readings.UNKNOWN_ANCHOR
        if (tag := self._tag_of(raw.tag)) is None:
            return readings.UNKNOWN_TAG
        if sequence is not None and self._sequences.get((topic, tag)) == sequence:
            return readings.DUPLICATE
        stamp = raw.stamp or arrival
        if not 0 < stamp < MAX_STAMP:
            return readings.BAD_STAMP
        if reason := self._timelines.setdefault((tag, anchor), _Timeline()).refuses(stamp, arrival):
            return reason
        self._latest_ranges[anchor] = raw.range
        variance = raw.variance if 0 < raw.variance < MAX_RANGE**2 else 0.0
        return Reading(tag, anchor, stamp, raw.range, variance)

    def _tag_of(self, name: RawId | None) -> str | None:
        if name is None:
            return self._tags[0]
        if self._tag_index:
            if (found := self._tag_index.find(name)) is not None:
                return self._tags[found]
        elif self.followed in (None, name):
            self.followed = name
            return SINGLE_TAG
        _remember(self.other_tags, name)
        return None


def _remember(names: dict[RawId, None], name: RawId) -> None:
    if len(names) < _NAMES_KEPT:
        names[name] = None
