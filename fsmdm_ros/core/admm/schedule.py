"""FSMDM's constants: penalties grow, and smoothing shrinks, with the root of the iteration."""

import functools
import math
from dataclasses import dataclass

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_TAGS

_ROUNDING = 1 - 1e-12  # the published constants meet the second condition with equality


@dataclass(frozen=True)
class Schedule:
    """The values at the first iteration (eq:up:sm). The defaults are the paper's."""

    split_penalty: float = 1 / (100 * math.sqrt(2))  # c, per metre
    consensus_penalty: float = math.sqrt(3 / 500)  # d, per metre
    split_smoothing: float = 100 * math.sqrt(3)  # alpha, metres
    consensus_smoothing: float = 100 * math.sqrt(3)  # beta, metres
    coupling: float = 100.0  # omega, which the paper leaves open

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 < value < math.inf:
                raise InputError(f"{name} is {value:g}: give a positive, finite number")
        consensus = self.consensus_smoothing * self.consensus_penalty
        if consensus < math.sqrt(80) * _ROUNDING:
            raise InputError(
                f"the convergence condition beta * d >= sqrt(80) fails at {consensus:g}: "
                "raise consensus_smoothing or consensus_penalty"
            )
        # This also gives penalty * smoothing > 1, without which the z step has no single answer.
        split = self.split_smoothing * self.split_penalty
        if split < math.sqrt(3 / 2) * _ROUNDING:
            raise InputError(
                f"the convergence condition alpha * c >= sqrt(3/2) fails at {split:g}: "
                "raise split_smoothing or split_penalty"
            )


PAPER_SCHEDULE = Schedule()


@functools.lru_cache(maxsize=MAX_TAGS)
def scaled_schedule(step: float) -> Schedule:
    """Equal penalties under which a first iteration moves x by at most `step` metres.

    The smoothings are the least that the convergence conditions allow.
    """
    penalty = 1 / (2 * step)
    return Schedule(penalty, penalty, math.sqrt(3 / 2) / penalty, math.sqrt(80) / penalty)
