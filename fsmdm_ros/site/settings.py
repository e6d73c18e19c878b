"""The parameters of `survey` and `coverage`."""

from dataclasses import dataclass

from fsmdm_ros.core.limits import MAX_COORDINATE, MAX_RANGE
from fsmdm_ros.core.parameters import Settings, parameter


@dataclass(frozen=True)
class SurveySettings(Settings):
    range_noise: float = parameter(
        0.1, "rough standard deviation of a good distance", unit="m", bounds=(1e-4, 1e3)
    )
    corners: tuple[str, ...] = parameter(
        (),
        "the ids of three anchors that set the frame: the origin, one on +x, and one on the +y "
        "side seen from above (unset: the first three by id that are not in a line)",
    )
    flip: bool = parameter(
        False, "turn the surveyed layout upside down, where no known height says which way is up"
    )


@dataclass(frozen=True)
class CoverageSettings(Settings):
    height: float = parameter(
        1.0,
        "the tag's z, at which the floor is mapped",
        unit="m",
        bounds=(-MAX_COORDINATE, MAX_COORDINATE),
    )
    known_height: bool = parameter(False, "predict for an estimator that is given the tag's height")
    radio_range: float = parameter(
        MAX_RANGE, "distance past which an anchor is silent", unit="m", bounds=(1e-3, MAX_RANGE)
    )
    range_noise: float = parameter(
        0.1, "standard deviation of a good range", unit="m", bounds=(1e-4, 1e3)
    )

    @property
    def given_height(self) -> float | None:
        return self.height if self.known_height else None

    @property
    def unknowns(self) -> int:
        """As many anchors give a fix, but a mirror image fits their ranges as well."""
        return 2 if self.known_height else 3
