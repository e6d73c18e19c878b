"""What a layout of anchors allows: its size, whether it fixes a position, and its mirror plane."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import median, norm, polar
from fsmdm_ros.native import kernels

_COLLINEAR = 1e-3  # spread across the line, over spread along it
_FLAT = 0.15  # spread across the plane, over the narrower spread within it
_THIN = 0.2  # spread across the plane, over the radius
_STEEPEST_FLOOR = 0.5  # cosine; a steeper plane is a wall, and has no "below"

COLLINEAR = "the anchors are collinear, so no fix exists"
TOO_FEW = "too few anchors have a recent range"


def free_axes(height: float | None) -> Array:
    """1 for each coordinate that is to be estimated, 0 for a known height."""
    return np.array([1.0, 1.0, float(height is None)])


def invert_free(information: Array, free: Array, ridge: float) -> Array:
    """Covariances from `(..., 3, 3)` information: zero on a known axis, and finite by `ridge`."""
    return np.linalg.inv(information + ridge * np.eye(3)) * np.outer(free, free)


def anchors_needed(height: float | None, sided: bool = False) -> int:
    """One for each unknown, and one more to tell the tag from its mirror image unless `sided`."""
    return (3 if height is None else 2) + (not sided)


@dataclass(frozen=True, eq=False)
class Layout:
    centre: Array  # (3,)
    radius: float  # m; holds most of the anchors
    axes: Array  # (3, 3) principal directions as rows, widest first; the last one points up
    spreads: Array  # (3,) standard deviations along them
    height: float | None

    @classmethod
    def of(cls, anchors: Array, height: float | None) -> "Layout":
        # Medians first, so that one absurd position does not set the scale of the site.
        distances = norm(anchors - median(anchors))
        anchors = anchors[distances <= 100 * median(distances) + 1.0]
        centre = anchors.sum(axis=0) / len(anchors)
        offsets = (anchors - centre) * free_axes(height)
        scatter = offsets.T @ offsets / len(anchors)
        scatter[2, 2] -= height is not None  # so that a known height is always the last axis
        variances, vectors = np.linalg.eigh(scatter)
        axes = vectors.T[::-1] * (-1.0 if vectors[2, 0] < 0 else 1.0)
        spreads = np.sqrt(np.maximum(variances[::-1], 0.0))
        if height is not None:
            centre[2] = height
        return cls(centre, max(float(norm(spreads)), 1e-3), axes, spreads, height)

    @cached_property
    def collinear(self) -> bool:
        return bool(self.spreads[1] <= _COLLINEAR * self.spreads[0] + 1e-6)

    @cached_property
    def flat(self) -> bool:
        """Whether the anchors are so near one floor or ceiling that a mirror image competes."""
        thin = self.spreads[2] <= _FLAT * self.spreads[1]
        return bool(self.height is None and thin and self.axes[2, 2] >= _STEEPEST_FLOOR)

    @cached_property
    def thickness(self) -> float:
        """The spread along `normal`."""
        return float(self.spreads[2 if self.height is None else 1])

    @cached_property
    def thin(self) -> bool:
        """Whether a mirror image competes: in a floor, in a wall or, with a height, in a row."""
        return self.thickness <= _THIN * self.radius

    @cached_property
    def level(self) -> bool:
        """Whether the mirror image is above or below the tag."""
        return bool(self.thin and abs(self.normal[2]) >= _STEEPEST_FLOOR)

    @cached_property
    def walled(self) -> bool:
        """Whether the mirror image is across a wall or a row, which no `side` can settle."""
        return self.thin and not self.level

    @cached_property
    def normal(self) -> Array:
        """The direction in which a mirror image lies."""
        return self.axes[2 if self.height is None else 1]

    def hopeless(self, range_noise: float) -> bool:
        """Whether a whole circle fits the ranges: round a row or, with a height, round a point."""
        spread = self.spreads[1 if self.height is None else 0]
        in_line = self.collinear and self.height is None
        return bool(in_line or spread < 0.3 * min(range_noise, self.radius))

    def elevation(self, points: Array) -> Array:
        return kernels.elevations(self, points.reshape(-1, 3)).reshape(points.shape[:-1])[()]

    def mirror(self, points: Array) -> Array:
        return kernels.images(self, points.reshape(-1, 3)).reshape(points.shape)


def check_layout(positions: Array, height: float | None, sided: bool = False) -> None:
    """Raise `InputError` unless these anchors can fix a position."""
    needed = anchors_needed(height, sided)
    if len(positions) < needed:
        cure = {
            (3, True): ", or give the tag's height or side",
            (2, True): ", or give the tag's height and bounds",
            (2, False): ", or give bounds",
        }.get((len(positions), height is None), "")
        raise InputError(
            f"too few anchors: {len(positions)} given and {needed} needed; add anchors{cure}"
        )
    layout = Layout.of(positions, height)
    if layout.collinear and not (sided and height is not None and layout.spreads[0] > 1e-6):
        raise InputError(f"{COLLINEAR}: move one off the line, or give the tag's height and bounds")


def dilution(anchors: Array, position: Array, height: float | None) -> tuple[float, float]:
    """Horizontal and vertical dilution of precision: position error over range error."""
    free = free_axes(height)
    directions = polar(position - anchors)[1] * free
    variances = invert_free(directions.T @ directions, free, 1e-12).diagonal()
    return float(variances[:2].sum() ** 0.5), float(variances[2] ** 0.5)


def flat_layout_note(side: str) -> str:
    other = "above" if side == "below" else "below"
    return (
        f"the anchors are nearly coplanar: taking the tag to be {side} them "
        f"(set side to {other}, or give the height, if it is not)"
    )
