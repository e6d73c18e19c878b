"""When a round is over: once everyone expected has spoken, and at the deadline at the latest."""

import collections
import math
from dataclasses import dataclass, replace

import numpy as np

from fsmdm_ros.core.exchange import Answers, Probe
from fsmdm_ros.core.protocol.messages import PROPOSAL_COLUMNS, REPORT_COLUMNS, Answer, LocalMessage
from fsmdm_ros.core.records import Array

_REGULAR = 3  # a sensor is waited for if it was on time in one of this many rounds
_SHELF_LIFE = 0.25  # s that a straggler's report waits for a round to join
_EXCUSED = 2  # deadlines missed in a row, after which a sensor is no longer waited for
_ALIVE = 1.0  # s since its last answer, within which a sensor is slow and not gone
_NO_PROPOSAL = (0.0,) * PROPOSAL_COLUMNS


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
        self._origins: list[int] = []
        self._reports: list[float] = []
        self._proposals: list[float] = []

    @property
    def complete(self) -> bool:
        return not self._waiting and bool(self.stamps) and any(self._past)

    def add(self, sensor: int, seen: int, message: LocalMessage, now: float, *, news: bool) -> None:
        """`seen` is the newest round that the sensor had heard. A straggler brings no `news`."""
        reports, count = message.reports, len(message.reports) // REPORT_COLUMNS
        self._origins += (sensor, seen) * count
        self._reports += reports
        self._proposals += message.proposals or _NO_PROPOSAL * count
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
        """Return each report's sensor, the round that the sensor had seen, and the reports.

        Each of those is followed by its proposal.
        """
        origins = np.array(self._origins, int).reshape(-1, 2)
        reports = np.array(self._reports, float).reshape(-1, REPORT_COLUMNS)
        proposals = np.array(self._proposals, float).reshape(-1, PROPOSAL_COLUMNS)
        self._past.append(set(self.stamps))
        self._open()
        return origins[:, 0], origins[:, 1], np.concatenate([reports, proposals], axis=1)


@dataclass(eq=False)
class _Question:
    """One tag's probe, and the newest answer of each sensor in its stage, with that one's step."""

    probe: Probe
    asked: int  # the step at which this probe first went out
    stage_began: int
    answers: dict[int, tuple[int, Answer]]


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
        self._questions: dict[int, _Question] = {}
        self._waiting: set[int] = set()  # for an answer to this step
        self._overdue: set[int] = set()  # for any answer that is not stale
        self._missed: collections.Counter[int] = collections.Counter()
        self._last: dict[int, tuple[int, float]] = {}  # by sensor: the step answered, and when

    @property
    def complete(self) -> bool:
        return bool(self.probes) and not self._waiting and not self._overdue

    def open(self, probes: dict[int, Probe], sensors: set[int], now: float) -> None:
        """Asking the same again is no new step, so answers slower than the deadline still count."""
        self.deadline = now + self._patience if probes else math.inf
        if probes == self.probes:
            return
        self.step, self.probes = self.step + 1, probes
        self._questions = {tag: self._question(tag, probe) for tag, probe in probes.items()}

        prompt = {sensor for sensor in sensors if self._missed[sensor] < _EXCUSED}
        self._waiting = prompt if 2 * len(prompt) > len(sensors) else sensors
        self._overdue = set()
        oldest = self.step - self._staleness
        if any(question.stage_began < oldest for question in self._questions.values()):
            for sensor in sensors - self._waiting:
                step, then = self._last.get(sensor, (0, -math.inf))
                if step < oldest and now - then < _ALIVE:
                    self._overdue.add(sensor)

    def add(self, sensor: int, step: int, answers: dict[int, Answer], now: float) -> bool:
        """Take a sensor's answers. False if they do not fit the question."""
        if step > self.step:
            return False
        for tag, answer in answers.items():
            if (question := self._questions.get(tag)) and step >= question.stage_began:
                if answer.proposals.shape != question.probe.candidates.shape:
                    return False
                if step > question.answers.get(sensor, (0,))[0]:
                    question.answers[sensor] = step, answer
        self._last[sensor] = max(self._last.get(sensor, (0, now)), (step, now))
        if step >= self.step - self._staleness:
            self._overdue.discard(sensor)
        if step == self.step:
            self._waiting.discard(sensor)
            self._missed[sensor] = 0
        return True

    def close(self) -> None:
        self._missed.update(self._waiting)

    def gather(self, tag: int, quorum: int) -> Answers | None:
        """A tag's answers with their stand-ins, if at least `quorum` are to its present probe."""
        question = self._questions[tag]
        answers, oldest = question.answers, question.asked - self._staleness
        if sum(step >= question.asked for step, _ in answers.values()) < quorum:
            return None
        sensors = sorted(sensor for sensor, (step, _) in answers.items() if step >= oldest)
        stamps, penalties, proposals = zip(*(answers[each][1] for each in sensors), strict=True)
        return Answers(
            np.array(sensors), np.array(stamps), np.stack(proposals, 1), np.array(penalties)
        )

    def _question(self, tag: int, probe: Probe) -> _Question:
        last = self._questions.get(tag)
        if last is None or (last.probe.search, last.probe.stage) != (probe.search, probe.stage):
            return _Question(probe, self.step, self.step, {})
        return last if last.probe is probe else replace(last, probe=probe, asked=self.step)
