"""The plain data that the estimator, the files and the nodes exchange. Metres and seconds."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = "np.ndarray[Any, Any]"

SINGLE_TAG = ""  # the id of the only tag, when tags are not named


@dataclass(frozen=True, eq=False)
class Anchors:
    """Surveyed anchors. A radio reads `scale * distance + offset`."""

    ids: tuple[str, ...]
    positions: Array  # (L, 3)
    offsets: Array  # (L,)
    scales: Array  # (L,)
    origin: tuple[float, ...] = ()  # lat, lon, alt and yaw of the frame, if it is on the globe

    @classmethod
    def uncalibrated(cls, ids: tuple[str, ...], positions: Array) -> "Anchors":
        return cls(ids, positions, np.zeros(len(ids)), np.ones(len(ids)))

    def corrected(self, ranges: Array, anchors: "Array | slice" = slice(None)) -> Array:
        """The distances behind `ranges`: one for each anchor, or for each index in `anchors`."""
        return (ranges - self.offsets[anchors]) / self.scales[anchors]


@dataclass(frozen=True, eq=False)
class RangeLog:
    """One tag's readings as the radios gave them, sorted by time."""

    times: Array  # (N,)
    anchors: Array  # (N,) indices into `Anchors`
    ranges: Array  # (N,)


@dataclass(frozen=True, eq=False)
class Track:
    """Positions sorted by time: an estimate or the ground truth."""

    times: Array  # (N,)
    positions: Array  # (N, 3)
    covariances: "Array | None" = None  # (N, 3, 3)
    yaws: "Array | None" = None  # (N,) radians; NaN where the heading is not known
    planar: bool = False  # z was not given, and stands as 0


@dataclass(frozen=True, eq=False)
class OdometryLog:
    """A robot's own idea of its pose, in a frame that drifts. The times strictly increase."""

    times: Array  # (N,)
    poses: Array  # (N, 3) x, y and yaw; the yaw is unwrapped, so it can be interpolated


@dataclass(frozen=True, eq=False)
class Fix:
    """An estimate and the verdict on it. From a batch, every field gains a leading axis."""

    position: Array  # (3,); unless `valid`, only a best guess, and NaN where there is none
    covariance: Array  # (3, 3)
    inliers: Array  # (L,) whether each anchor's latest range agrees with the fix
    rounds: Any  # int: the consensus rounds that it took
    valid: Any  # bool
    reason: Any = ""  # str: why it is not valid
    time: Any = float("nan")  # float: the stamp of the newest range in it

    @classmethod
    def none(cls, anchors: int, reason: str, time: float = float("nan")) -> "Fix":
        nowhere = np.full((3, 3), np.nan)
        return cls(nowhere[0], nowhere, np.zeros(anchors, bool), 0, False, reason, time)
