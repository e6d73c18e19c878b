"""When a round is over: once everyone expected has spoken, and at the deadline at the latest."""

import collections
import math

import numpy as np

from fsmdm_ros.core.exchange import Answers, Probe
from fsmdm_ros.core.messages import REPORT_COLUMNS, Answer
from fsmdm_ros.core.records import Array

_REGULAR = 3  # a sensor is waited for if it was on time in one of this many rounds
_SHELF_LIFE = 0.25  # s that a straggler's report waits for a round to join
_EXCUSED = 2  # deadlines missed in a row, after which a sensor is no longer waited for
_ALIVE = 1.0  # s since its last answer, within which a sensor is slow and not gone


class ReportRound:
    """Gathers the reports of one burst of ranges. The first that brings news starts the clock."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._past: collections.deque[set[int]] = collections.deque([set()], maxlen=_REGULAR)
        self._began = -math.inf
        self._open()

    def _open(self) -> None:
        self.deadline = math.inf
        self.stamps: dict[int, float] = {}  # by sensor, of the news that it brought
        self._waiting: set[int] = set()
        self._values: list[float] = []
        self._origins: list[int] = []

    @property
    def complete(self) -> bool:
        return not self._waiting and bool(self.stamps) and any(self._past)

    def add(self, sensor: int, seen: int, reports: list[float], now: float, *, news: bool) -> None:
        """`seen` is the newest round that the sensor had heard. A straggler brings no `news`."""
        self._values += reports
        self._origins += (sensor, seen) * (len(reports) // REPORT_COLUMNS)
        if news:
            if not self.stamps:
                self._began, self.deadline = now, now + self._patience
                self._waiting = set().union(*self._past)
            self.stamps[sensor] = reports[1]
            self._waiting.discard(sensor)
        elif not self.stamps:
            self.deadline = min(self.deadline, now + _SHELF_LIFE)
            if now - self._began < self._patience:  # it was on time, only not expected
                self._past[-1].add(sensor)

    def close(self) -> tuple[Array, Array, Array]:
        """Return each report's sensor, the round that the sensor had seen, and the reports."""
        origins = np.array(self._origins).reshape(-1, 2)
        table = np.array(self._values).reshape(-1, REPORT_COLUMNS)
        self._past.append(set(self.stamps))
        self._open()
        return origins[:, 0], origins[:, 1], table


class ProbeRound:
    """Gathers the answers to the probes of every tag that is being searched for.

    This is the paper's asynchrony. Steps go on without a slow sensor, whose last answer stands
    in for it. Once that is `staleness` steps old it no longer counts, and each step waits for a
    newer one, though never past the deadline.
    """

    def __init__(self, patience: float, staleness: int) -> None:
        self._patience, self._staleness = patience, staleness
        self.step = 0
        self.probes: dict[int, Probe] = {}
        self.deadline = math.inf
        self._waiting: set[int] = set()  # for an answer to this step
        self._overdue: set[int] = set()  # for any answer that is not stale
        self._missed: collections.Counter[int] = collections.Counter()
        self._last: dict[int, tuple[int, float]] = {}  # by sensor: the step answered, and when
        self._stage_began: dict[int, int] = {}
        self._answers: dict[int, dict[int, tuple[int, Answer]]] = {}

    @property
    def complete(self) -> bool:
        return bool(self.probes) and not self._waiting and not self._overdue

    def open(self, probes: dict[int, Probe], sensors: set[int], now: float) -> None:
        self.step += 1
        for tag, probe in probes.items():
            last = self.probes.get(tag)
            if last is None or (last.search, last.stage) != (probe.search, probe.stage):
                self._stage_began[tag], self._answers[tag] = self.step, {}
        self.probes = probes
        self.deadline = now + self._patience if probes else math.inf

        prompt = {sensor for sensor in sensors if self._missed[sensor] < _EXCUSED}
        self._waiting = prompt if 2 * len(prompt) > len(sensors) else sensors
        self._overdue = set()
        oldest = self.step - self._staleness
        if any(self._stage_began[tag] < oldest for tag in probes):
            for sensor in sensors - self._waiting:
                step, then = self._last.get(sensor, (0, -math.inf))
                if step < oldest and now - then < _ALIVE:
                    self._overdue.add(sensor)

    def add(self, sensor: int, step: int, answers: dict[int, Answer], now: float) -> bool:
        """Take a sensor's answers. False if they do not fit the question."""
        if step > self.step:
            return False
        for tag, answer in answers.items():
            if tag in self.probes and step >= self._stage_began[tag]:
                if answer.proposals.shape != self.probes[tag].candidates.shape:
                    return False
                if step > self._answers[tag].get(sensor, (0,))[0]:
                    self._answers[tag][sensor] = step, answer
        self._last[sensor] = max(self._last.get(sensor, (0, now)), (step, now))
        if step >= self.step - 1:
            self._missed[sensor] = 0
        if step >= self.step - self._staleness:
            self._overdue.discard(sensor)
        if step == self.step:
            self._waiting.discard(sensor)
        return True

    def close(self) -> dict[int, Answers | None]:
        """Each tag's answers, or None where not one is to this very step."""
        self._missed.update(self._waiting)
        return {tag: self._gather(self._answers[tag]) for tag in self.probes}

    def _gather(self, answers: dict[int, tuple[int, Answer]]) -> Answers | None:
        if not any(step == self.step for step, _ in answers.values()):
            return None
        oldest = self.step - self._staleness
        sensors = sorted(sensor for sensor, (step, _) in answers.items() if step >= oldest)
        stamps, penalties, proposals = zip(*(answers[each][1] for each in sensors), strict=True)
        return Answers(
            np.array(sensors), np.array(stamps), np.stack(proposals, 1), np.array(penalties)
        )
