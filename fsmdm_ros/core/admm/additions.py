"""What the `fsmdm` profile adds to the paper, as switches for the ablation benchmark."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Additions:
    weighting: bool = True  # each sensor scales its loss by its own residual
    extrapolation: bool = True  # w moves on at its velocity between ranges
    adaptive_gain: bool = True  # that velocity changes faster while w's steps persist
    adaptive_scale: bool = True  # the penalties and the weights follow the residuals
    restarts: bool = True  # each round starts warm from an extrapolated w, and keeps no dual
    early_stop: bool = True  # a fix takes no further round once w has settled
    many_starts: bool = True  # a cold start carries many candidates
    pull_cap: bool = True  # a proposal further out than an honest one can be has no pull


EVERY_ADDITION = Additions()
