"""The anchors that a live device names, learned as they come into its reach."""

from collections.abc import Mapping

import numpy as np

from fsmdm_ros.core.limits import MAX_ANCHORS
from fsmdm_ros.core.records import Anchors
from fsmdm_ros.drivers.devices.records import Position, RawId

EVIDENCE = 3  # times in a row that a position is printed before it is believed: bytes get lost


class PrintedAnchors:
    """An anchor keeps its index, also when it is given a new position."""

    def __init__(self) -> None:
        self.positions: dict[RawId, Position] = {}
        self._candidates: dict[RawId, tuple[Position, int]] = {}

    def anchors(self) -> Anchors:
        positions = np.array(list(self.positions.values())).reshape(-1, 3)
        return Anchors.uncalibrated(tuple(map(str, self.positions)), positions)

    def learn(self, printed: Mapping[RawId, Position]) -> bool:
        """Return whether an anchor has appeared or moved."""
        changed = False
        for name, position in printed.items():
            last, count = self._candidates.pop(name, (position, 0))
            if self.positions.get(name) == position:
                continue
            count = count + 1 if position == last else 1
            if count < EVIDENCE:
                self._candidates[name] = position, count
            elif name in self.positions or len(self.positions) < MAX_ANCHORS:
                self.positions[name], changed = position, True
        while len(self._candidates) > MAX_ANCHORS:
            del self._candidates[next(iter(self._candidates))]
        return changed

    def doubt(self) -> str | None:
        owners: dict[Position, RawId] = {}
        for name, position in self.positions.items():
            if (other := owners.setdefault(position, name)) != name:
                return (
                    f"the radio has the anchors {other} and {name} both at {position}: "
                    "set their positions in it, or give an anchors file"
                )
        return None
