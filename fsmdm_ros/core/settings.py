"""The parameters of the estimator and of the protocol."""

from collections.abc import Sequence
from dataclasses import dataclass

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.geometry import check_layout
from fsmdm_ros.core.limits import MAX_COORDINATE
from fsmdm_ros.core.parameters import Settings, parameter
from fsmdm_ros.core.records import Array

_FEWEST_ROUNDS = 5  # one for each stage of a search


@dataclass(frozen=True)
class EstimatorSettings(Settings):
    profile: str = parameter(
        "robust",
        "robust is a Bayesian tracker for real radios; fsmdm publishes the paper's consensus, warm "
        "from the last fix; paper is the published Algorithm 1, from cold at every fix",
        choices=("robust", "fsmdm", "paper"),
    )
    range_noise: float = parameter(
        0.1, "rough standard deviation of a good range", unit="m", bounds=(1e-4, 1e3)
    )
    height: float | None = parameter(
        None,
        "the tag's z, where it is known and constant",
        kind=float,
        unit="m",
        bounds=(-MAX_COORDINATE, MAX_COORDINATE),
    )
    side: str | None = parameter(
        None,
        "which side of nearly coplanar anchors the tag is on (unset: below, unless the ranges "
        "say otherwise)",
        kind=str,
        choices=("below", "above"),
    )
    rounds: int | None = parameter(
        None,
        "most rounds for a fix: from cold for robust (unset: 40) and paper (unset: 1000), and "
        "while tracking for fsmdm (unset: 3 at 10 Hz, up to 30 on slower sites)",
        kind=int,
        bounds=(1, 1_000_000),
    )
    local_updates: int = parameter(1, "FSMDM iterations a sensor makes a round", bounds=(1, 100))
    bounds: Sequence[float] = parameter(
        (),
        "the box that the tag stays in, which rules out mirror images: xmin,ymin,xmax,ymax or "
        "xmin,ymin,zmin,xmax,ymax,zmax",
        item=float,
        unit="m",
    )

    def check(self) -> None:
        low, high = self.bounds[: len(self.bounds) // 2], self.bounds[len(self.bounds) // 2 :]
        typed = ",".join(f"{value:g}" for value in self.bounds)
        if len(self.bounds) not in (0, 4, 6) or any(a >= b for a, b in zip(low, high, strict=True)):
            raise InputError(
                f"bounds is {typed}: give xmin,ymin,xmax,ymax or xmin,ymin,zmin,xmax,ymax,zmax, "
                "with each minimum below its maximum"
            )
        if self.height is not None and len(low) == 3 and not low[2] <= self.height <= high[2]:
            raise InputError(f"height is {self.height:g}, outside the bounds {typed}: correct one")
        if self.profile == "robust" and self.rounds is not None and self.rounds < _FEWEST_ROUNDS:
            raise InputError(f"rounds is {self.rounds}: give robust at least {_FEWEST_ROUNDS}")

    @property
    def sided(self) -> bool:
        """Whether the user has told `robust` which of two mirror images is the tag."""
        told = bool(self.bounds) or (self.side is not None and self.height is None)
        return told and self.profile == "robust"

    def check_odometry(self) -> None:
        if self.profile != "robust":
            raise InputError(f"the {self.profile} profile takes no odometry: set profile to robust")

    def check_anchors(self, positions: Array) -> None:
        """Raise `InputError` unless these anchors can fix a position with these settings."""
        check_layout(positions, self.height, self.sided)


@dataclass(frozen=True)
class ProtocolSettings(Settings):
    deadline: float = parameter(
        0.04, "longest wait for the rest of a round's answers", unit="s", bounds=(0.001, 1.0)
    )
    staleness: int = parameter(
        5, "rounds for which a missing sensor's last answer still counts", bounds=(0, 1000)
    )
    clock_tolerance: float = parameter(
        0.25,
        "how far a sensor's stamps may be from the majority's before they are dropped",
        unit="s",
        bounds=(0.001, 1e6),
    )


@dataclass(frozen=True)
class Mechanisms:
    """Parts of the robust profile that the ablation benchmark turns off, one at a time."""

    many_candidates: bool = True
    fsmdm_rounds: bool = True
    local_reweighting: bool = True
    refinement: bool = True
    blocked_paths: bool = True
    learned_noise: bool = True
    link_memory: bool = True
    calibration: bool = True
    motion_bank: bool = True
    audits: bool = True


EVERY_MECHANISM = Mechanisms()
