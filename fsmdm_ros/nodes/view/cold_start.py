"""The rounds of a tag's last cold start under the `fsmdm` profile, as overheard. Imports no ROS."""

from collections import defaultdict

from fsmdm_ros.core.exchange import Probe
from fsmdm_ros.core.protocol.messages import GlobalMessage, LocalMessage, has_warm_start
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import norm

Round = tuple[Array, dict[str, Array]]  # the w that it started from, and the proposals by sensor

_MOST_STEPS = 200


class ColdStartRecorder:
    def __init__(self, tag: int) -> None:
        self._tag = tag
        self.rounds: list[Round] = []  # of the candidate that won; empty until one has
        self._probes: dict[int, Probe] = {}  # by step
        self._answers: dict[int, dict[str, Array]] = defaultdict(dict)
        self._search = 0, 0

    def on_global(self, message: GlobalMessage) -> None:
        probe, beacon = message.probes.get(self._tag), message.beacons.get(self._tag)
        if beacon is not None:
            if self._probes and has_warm_start(beacon):
                self.rounds = self._lineage(list(beacon[1:4]))
            self._forget()
        elif probe:
            if (message.session, probe.search) != self._search:
                self._search = message.session, probe.search
                self._forget()
            if probe.schedule and len(self._probes) < _MOST_STEPS:
                self._probes[message.step] = probe

    def on_local(self, message: LocalMessage) -> None:
        # An answer may be overheard before its question, but not long before.
        near = abs(message.step - max(self._probes, default=-_MOST_STEPS)) <= 2
        if near and (answer := message.answers.get(self._tag)):
            self._answers[message.step][message.sender] = answer.proposals

    def _forget(self) -> None:
        self._probes.clear()
        self._answers.clear()

    def _lineage(self, end: "Array | list[float]") -> list[Round]:
        """Candidates are sorted and dropped along the way, so the winner is traced backwards."""
        rounds = []
        for step, probe in sorted(self._probes.items(), reverse=True):
            shape, answers = probe.candidates.shape, self._answers[step].items()
            if heard := {name: points for name, points in answers if points.shape == shape}:
                results = sum(heard.values(), 0 * probe.candidates) / len(heard)
                row = norm(results - end).argmin()
                rounds.append(
                    (probe.candidates[row], {name: each[row] for name, each in heard.items()})
                )
                end = probe.candidates[row]
        return rounds[::-1]
