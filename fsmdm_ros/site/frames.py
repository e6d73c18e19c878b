"""Rigid motions of a layout. Distances fix its shape; these functions put it in a frame.

`known` (L, 3) holds the coordinates that the user gave, and NaN for the rest.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from fsmdm_ros.core.records import Array

_LEAST_WIDTH = 0.05  # points narrower than this share of their length count as a line


def align(points: Array, target: Array, on: "Array | slice" = slice(None)) -> Array:
    """Turn, mirror and shift `points` (L, D) so that the rows `on` best match `target`'s."""
    centre, target_centre = points[on].mean(axis=0), target[on].mean(axis=0)
    left, _, right = np.linalg.svd((points[on] - centre).T @ (target[on] - target_centre))
    return (points - centre) @ left @ right + target_centre


def principal_axes(points: Array) -> Array:
    """Rows of unit directions, from the widest spread of `points` to the flattest."""
    centred = points - points.mean(axis=0)
    return np.linalg.eigh(centred.T @ centred)[1].T[::-1]


def reflect(points: Array, mirror: Array) -> Array:
    """Reflect `points` in the plane (in 2D, the line) that best fits the points `mirror`."""
    normal = principal_axes(mirror)[-1]
    return points - 2 * np.outer((points - mirror.mean(axis=0)) @ normal, normal)


def spans_plane(points: Array, least_width: float = _LEAST_WIDTH) -> bool:
    if len(points) < 3:
        return False
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spread[1] > least_width * spread[0])


def spans_layout(points: Array, layout: Array) -> bool:
    """Whether `points` are off one line by enough to hold `layout`, which may be a corridor."""

    def width(each: Array) -> float:
        return float(np.std(each @ principal_axes(each)[1]))

    return len(points) >= 3 and (spans_plane(points) or width(points) > 0.5 * width(layout))


def heights_fix_level(positions: Array, known: Array) -> bool:
    return spans_layout(positions[np.isfinite(known[:, 2])], positions)


def level(positions: Array, known: Array) -> Array:
    """Tilt and lift the layout as little as meets the known heights, or stand it on z = 0."""
    given = np.isfinite(known[:, 2])
    if not given.any():
        return positions - [0, 0, positions[:, 2].min()]
    heights = known[given, 2]
    positions = positions - positions[given].mean(axis=0)
    for _ in range(10):
        shortfall = heights - heights.mean() - positions[given, 2]
        slope = np.linalg.lstsq(positions[given, :2], shortfall, rcond=_LEAST_WIDTH)[0]
        positions = Rotation.from_rotvec(np.arctan([slope[1], -slope[0], 0])).apply(positions)
    return positions + np.array([0, 0, heights.mean()])


def turn(positions: Array, known: Array, corners: tuple[int, ...]) -> Array:
    """Fix x and y. `corners` run anticlockwise: the origin, a point on +x, and one to its left.

    Known anchors overrule that, as far as they can.
    """
    origin, ahead, left = corners
    plan = positions[:, :2] - positions[origin, :2]
    heading = np.arctan2(plan[ahead, 1], plan[ahead, 0])
    plan = plan @ np.array(
        [[np.cos(heading), -np.sin(heading)], [np.sin(heading), np.cos(heading)]]
    )
    plan[:, 1] *= 1 if plan[left, 1] >= 0 else -1

    placed = np.isfinite(known[:, 0])
    if placed.sum() == 1:
        plan += known[placed, :2] - plan[placed]
    elif placed.any():
        plan = align(plan, known[:, :2], placed)
        if not spans_layout(known[placed, :2], plan) and turning(plan, corners) < 0:
            plan = reflect(plan, known[placed, :2])
    return np.column_stack([plan, positions[:, 2]])


def turning(positions: Array, corners: tuple[int, ...]) -> float:
    """Twice the area of the triangle `corners` from above: positive if it runs anticlockwise."""
    return float(np.linalg.det(positions[list(corners[1:]), :2] - positions[corners[0], :2]))


def default_corners(positions: Array) -> tuple[int, ...]:
    """The first anchor, the next that is well away from it, and the next well off their line."""
    away = np.linalg.norm(positions[:, :2] - positions[0, :2], axis=1)
    ahead = int(np.argmax(away >= 0.1 * away.max()))
    aside = np.abs([turning(positions, (0, ahead, other)) for other in range(len(positions))])
    return 0, ahead, int(np.argmax(aside >= 0.2 * aside.max()))
