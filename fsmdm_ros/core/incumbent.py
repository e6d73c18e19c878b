"""Telling a peer that restarted from two peers that claim one role."""

import math

PATIENCE = 0.5  # s of silence after which a peer is replaced
_MEMORY = 3.0  # s for which a clash is reported


class Incumbent:
    """Follows one token for as long as it keeps speaking."""

    def __init__(self) -> None:
        self.token = 0
        self.heard = self._clashed = -math.inf
        self._challenged = False

    def admits(self, token: int, now: float) -> bool:
        if token != self.token and now - self.heard < PATIENCE:
            self._challenged = True
            return False
        # After a restart the old token is never heard again, so this takes two live peers.
        if token == self.token and self._challenged:
            self._clashed = now
        self.token, self.heard, self._challenged = token, now, False
        return True

    def contested(self, now: float) -> bool:
        return now - self._clashed < _MEMORY
