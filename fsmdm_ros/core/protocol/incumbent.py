"""Telling a peer that restarted from two peers that claim one role."""

import collections
import math

PATIENCE = 0.5  # s of silence after which a peer is replaced
_MEMORY = 3.0  # s for which a clash is reported, at the least


class Incumbent:
    """Follows one token for as long as it keeps speaking."""

    def __init__(self) -> None:
        self.token = 0
        self._heard = self._contested_until = -math.inf
        self._challenged = False
        self._changes = collections.deque([-math.inf] * 3, maxlen=3)

    def admits(self, token: int, now: float, lifetime: float = 0.0) -> bool:
        """`lifetime` is the longest that a live peer stays silent."""
        memory = max(_MEMORY, lifetime)
        if token == self.token:
            # After a restart the old token is never heard again, so this takes two live peers.
            if self._challenged:
                self._contested_until = now + memory
        elif now - self._heard < PATIENCE:
            self._challenged = True
            return False
        else:
            # Two peers that speak slowly take turns instead.
            if now - self._changes[0] < 2 * memory:
                self._contested_until = now + memory
            self._changes.append(now)
        self.token, self._heard, self._challenged = token, now, False
        return True

    def contested(self, now: float) -> bool:
        return now < self._contested_until
