"""The server's half of an estimator, for one tag: what all the profiles have in common."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import numpy as np

from fsmdm_ros.core.cadence import Cadence
from fsmdm_ros.core.exchange import Answers, Beacon, Probe, Reports
from fsmdm_ros.core.geometry import TOO_FEW, Layout, anchors_needed
from fsmdm_ros.core.records import Array, Fix
from fsmdm_ros.core.settings import EstimatorSettings

_Outcome = TypeVar("_Outcome")
# Rounds of question and answer, as a generator that yields probes and is sent the answers.
Rounds: TypeAlias = Generator[Probe, Answers, _Outcome]


@dataclass(frozen=True)
class Findings:
    """What an estimator has found out about the site, for its user."""

    values: dict[str, str] = field(default_factory=dict)  # figures, by their headings
    notes: dict[str, str] = field(default_factory=dict)  # warnings to give once, by subject
    stuck: tuple[int, ...] = ()  # sensors whose radio repeats an old range


@dataclass(frozen=True, eq=False)
class HeadedFix(Fix):
    """The fix of a tag on a robot whose yaw is known."""

    yaw: float = 0.0
    yaw_variance: float = math.inf


class Estimator(ABC):
    """Give it ranges by `absorb` while it has a `beacon`, else by `notice`, and then `review`.

    While it has a `probe`, give the answers to `advance`. `reason` is empty if `fix` is valid.
    """

    def __init__(self, anchors: Array, settings: EstimatorSettings) -> None:
        self._anchors, self._settings = anchors, settings
        self._searches = 0
        self.locks = 0  # counts the tracks that it has started
        self.hurried = False  # whether its host is short of time
        self.reset()

    def reset(self, hint: "Array | None" = None) -> None:
        """Forget everything. The next lock prefers places near `hint`, an x and a y."""
        self._hint = hint
        self.cadence = Cadence(len(self._anchors))
        self.fresh = self.searchers = np.zeros(0, int)  # with a current range: now, and when asked
        self.inliers = np.zeros(len(self._anchors), bool)  # by each sensor's newest range
        self.layout: Layout | None = None
        self.probe: Probe | None = None
        self.reason = TOO_FEW
        self._search: Rounds[Any] | None = None
        self.searched = -math.inf  # the stamp at which the last search began
        self._rounds = 0

    def level(self, height: float | None) -> None:
        """Take this for the tag's z from now on. To or from None, the tag is searched for anew."""
        switched = (height is None) != (self._settings.height is None)
        self._settings = dataclasses.replace(self._settings, height=height)
        if switched:
            position = self._estimate()[1]
            self.reset(position[:2] if np.isfinite(position).all() else None)

    @property
    def needed(self) -> int:
        """The answers that a search takes to go on."""
        return anchors_needed(self._settings.height, self._settings.sided)

    @property
    def stamp(self) -> float:
        return self.cadence.stamp

    @property
    def beacon(self) -> Beacon | None:
        return None

    @property
    def heading(self) -> tuple[float, float]:
        """The yaw of the robot that carries the tag, and its variance."""
        return 0.0, math.inf

    def coast(self) -> bool:
        """Call after new odometry. True if that moved the estimate on, for want of ranges."""
        return False

    def notice(self, sensors: Array, stamps: Array) -> None:
        """Learn that sensors have ranges, and no more than that."""
        self.cadence.record(sensors, stamps)

    def absorb(self, reports: Reports) -> None:
        self.notice(reports.sensors, reports.stamps)

    @abstractmethod
    def review(self, may_search: bool = True) -> None:
        """Set `fresh` and `reason`, and begin a search if one is due."""

    def advance(self, answers: Answers) -> None:
        assert self._search
        self._rounds += 1
        try:
            self.probe = self._search.send(answers)
        except StopIteration as stop:
            self.probe = self._search = None
            self._conclude(stop.value)

    def abandon_search(self) -> None:
        self.probe = self._search = None
        self._conclude(None)

    def fix(self) -> Fix:
        """The newest estimate. Its `rounds` are those since the last call."""
        rounds, self._rounds = self._rounds, 0
        inliers = np.zeros(len(self.inliers), bool)
        inliers[self.fresh] = self.inliers[self.fresh]
        stamp, position, covariance = self._estimate()
        fields = position, covariance, inliers, rounds, not self.reason, self.reason, stamp
        yaw, variance = self.heading
        return HeadedFix(*fields, yaw, variance) if variance < math.inf else Fix(*fields)

    def findings(self) -> Findings:
        return Findings()

    def _begin(self, search: Rounds[Any]) -> None:
        self._searches += 1
        self.searched, self.searchers = self.stamp, self.fresh
        self._search, self.probe = search, next(search)

    @abstractmethod
    def _conclude(self, outcome: Any) -> None:
        """Take what a search returned, or None if too few sensors answered it."""

    @abstractmethod
    def _estimate(self) -> tuple[float, Array, Array]:
        """A stamp, a position and its covariance. They are NaN where there is no guess."""
