"""When a round is over: once everyone expected has spoken, and at the deadline at the latest."""

import collections
import math

import numpy as np

from fsmdm_ros.core.exchange import Answers, Probe
from fsmdm_ros.core.messages import REPORT_COLUMNS, Answer
from fsmdm_ros.core.records import Array

_REGULAR = 3  # a sensor is waited for if it reported in one of this many rounds
_EXCUSED = 2  # deadlines missed in a row, after which a sensor is no longer waited for


class ReportRound:
    """Gathers the reports of one burst of ranges. The first report starts the clock."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._past: collections.deque[set[int]] = collections.deque(maxlen=_REGULAR)
        self._open()

    def _open(self) -> None:
        self.deadline = math.inf
        self.heard: set[int] = set()
        self._expected: set[int] = set().union(*self._past)
        self._values: list[float] = []
        self._origins: list[int] = []

    @property
    def complete(self) -> bool:
        return (
            bool(self._expected)
            and len(self.heard) >= len(self._expected)
            and self._expected <= self.heard
        )

    def add(self, sensor: int, seen_round: int, reports: list[float], now: float) -> None:
        if not self.heard:
            self.deadline = now + self._patience
        self.heard.add(sensor)
        self._values += reports
        self._origins += (sensor, seen_round) * (len(reports) // REPORT_COLUMNS)

    def close(self) -> tuple[Array, Array, Array]:
        """Return each report's sensor, the round that the sensor had seen, and the reports."""
        origins = np.array(self._origins).reshape(-1, 2)
        table = np.array(self._values).reshape(-1, REPORT_COLUMNS)
        self._past.append(self.heard)
        self._open()
        return origins[:, 0], origins[:, 1], table


class ProbeRound:
    """Gathers the answers to the probes of every tag that is being searched for.

    A sensor that misses a step is stood in for by its last answer, for `staleness` steps.
    """

    def __init__(self, patience: float, staleness: int) -> None:
        self._patience, self._staleness = patience, staleness
        self.step = 0
        self.probes: dict[int, Probe] = {}
        self.deadline = math.inf
        self._waiting: set[int] = set()
        self._missed: collections.Counter[int] = collections.Counter()
        self._stage_began: dict[int, int] = {}
        self._answers: dict[int, dict[int, tuple[int, Answer]]] = {}

    @property
    def complete(self) -> bool:
        return bool(self.probes) and not self._waiting

    def open(self, probes: dict[int, Probe], sensors: set[int], now: float) -> None:
        self.step += 1
        for tag, probe in probes.items():
            last = self.probes.get(tag)
            if last is None or (last.search, last.stage) != (probe.search, probe.stage):
                self._stage_began[tag], self._answers[tag] = self.step, {}
        self.probes = probes
        prompt = {sensor for sensor in sensors if self._missed[sensor] < _EXCUSED}
        self._waiting = prompt if 2 * len(prompt) > len(sensors) else sensors
        self.deadline = now + self._patience if probes else math.inf

    def add(self, sensor: int, step: int, answers: dict[int, Answer]) -> bool:
        """Take a sensor's answers. False if they do not have the shape of the question."""
        for tag, answer in answers.items():
            if tag in self.probes and self._stage_began[tag] <= step <= self.step:
                if answer.proposals.shape != self.probes[tag].candidates.shape:
                    return False
                if step > self._answers[tag].get(sensor, (0,))[0]:
                    self._answers[tag][sensor] = step, answer
        if step >= self.step - 1:
            self._missed[sensor] = 0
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
        usable = {sensor: answer for sensor, (step, answer) in answers.items() if step >= oldest}
        stamps, penalties, proposals = zip(*usable.values(), strict=True)
        return Answers(
            np.array(list(usable)), np.array(stamps), np.stack(proposals, 1), np.array(penalties)
        )
