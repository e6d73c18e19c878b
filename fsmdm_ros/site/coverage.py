"""What a layout of anchors can do at each point of the floor, from geometry alone.

The errors are the Cramér-Rao bound for one fix from Gaussian range errors: with unit directions
u to the anchors in range, the covariance is `range_noise`^2 (sum of u u^T)^-1.
"""

from dataclasses import dataclass

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.geometry import Layout, free_axes, invert_free
from fsmdm_ros.core.progress import steps
from fsmdm_ros.core.records import Array
from fsmdm_ros.core.vectors import dot, norm, polar
from fsmdm_ros.site.settings import CoverageSettings

_CELLS = 60  # along the longer side
_MOUNTS = 15  # places for one more anchor, likewise
_MARGIN = 0.05  # of the anchors' extent, around them
_BESIDE_ROW = 3.0  # m of floor on each side of a row of anchors
_DISTINCT = 6.0  # standard deviations between a fix's ranges and its mirror image's
_BEARABLE = 3.0  # times the error with every anchor good
_MOST_BAD = 10
_BLOCK = 50_000  # point-anchor pairs at a time


@dataclass(frozen=True, eq=False)
class Prediction:
    """For P points. The errors are root mean squares, and NaN where there is no fix."""

    points: Array  # (P, 3)
    heard: Array  # (P,) anchors in range
    horizontal: Array  # (P,)
    vertical: Array  # (P,)
    mirror: Array  # (P,) distance to a second position that fits as well; 0 if there is none
    bearable: Array  # (P,) how many anchors may be wrong


@dataclass(frozen=True, eq=False)
class Coverage:
    shape: tuple[int, int]  # rows (y) and columns (x) of the grid
    now: Prediction
    mounts: Array  # (rows, columns, 3) places for one more anchor, each at its best height
    gains: Array  # (rows, columns) share by which it would lower the typical error
    best_mount: Array  # (3,)
    then: Prediction  # with an anchor there


def map_coverage(
    anchors: Array, settings: CoverageSettings, area: "Array | None" = None
) -> Coverage:
    """Map `area`, the corners `[[x0, y0], [x1, y1]]`; by default, around the anchors."""
    if len(anchors) < 2 or not np.ptp(anchors[:, :2], axis=0).any():
        raise InputError("seen from above, all of the anchors are at one place: add one elsewhere")
    area = _around(anchors) if area is None else area
    floor = _grid(area, _CELLS, settings.height)
    now = predict(anchors, floor.reshape(-1, 3), settings)
    if np.isnan(now.horizontal).all():
        raise InputError(
            f"nowhere at z = {settings.height:g} do the anchors in range give a fix: check "
            "--height, --radio-range and --area"
            + ". Two anchors, or a row, need --known-height"
            * (not settings.known_height)
        )
    heights = [anchors[:, 2].max(), min(anchors[:, 2].min(), settings.height)]
    mounts = np.array([_grid(area, _MOUNTS, height) for height in heights])
    gains = _gains(anchors, floor[::2, ::2].reshape(-1, 3), mounts.reshape(-1, 3), settings)
    gains = gains.reshape(mounts.shape[:-1])
    mounts = np.where((gains[0] >= gains[1])[..., None], *mounts)
    best = mounts.reshape(-1, 3)[gains.max(axis=0).argmax()]
    then = predict(np.vstack([anchors, best]), now.points, settings)
    return Coverage(floor.shape[:2], now, mounts, gains.max(axis=0), best, then)


def predict(anchors: Array, points: Array, settings: CoverageSettings) -> Prediction:
    blocks = np.array_split(points, 1 + len(points) * len(anchors) // _BLOCK)
    parts = [_predict_block(anchors, block, settings) for block in steps(blocks, "mapping")]
    return Prediction(points, *map(np.concatenate, zip(*parts, strict=True)))


def _predict_block(anchors: Array, points: Array, settings: CoverageSettings) -> tuple[Array, ...]:
    directions, in_range = _sight_lines(anchors, points, settings)
    heard = in_range.sum(axis=1)
    variances = np.diagonal(_dilution(directions, settings), axis1=1, axis2=2)
    errors = settings.range_noise * np.sqrt([variances[:, :2].sum(axis=1), variances[:, 2]])
    # An error as large as the site is no position.
    useless = errors.max(axis=0) > 2 * Layout.of(anchors, None).radius
    fixed = (heard >= settings.unknowns) & ~useless
    mirror = _mirror_distance(anchors, points, in_range, settings)
    mirror[~fixed | (mirror < 2 * norm(errors.T))] = 0  # a near one is just part of the error
    bearable = _bearable(directions, heard, settings) * fixed
    return heard, *np.where(fixed, errors, np.nan), mirror, bearable


def _around(anchors: Array) -> Array:
    low, high = anchors[:, :2].min(axis=0), anchors[:, :2].max(axis=0)
    extent = np.max(high - low)
    margin = _MARGIN * extent
    margins = np.where(high - low < margin, max(margin, min(extent / 2, _BESIDE_ROW)), margin)
    return np.array([low - margins, high + margins])


def _grid(area: Array, cells: int, height: float) -> Array:
    sides = area[1] - area[0]
    counts = np.maximum(np.round(cells * sides / sides.max()), 2).astype(int)
    x, y = np.meshgrid(*map(np.linspace, area[0], area[1], counts + 1))
    return np.stack([x, y, np.full_like(x, height)], axis=-1)


def _sight_lines(anchors: Array, points: Array, settings: CoverageSettings) -> tuple[Array, Array]:
    """(P, L, 3) directions along the unknown axes, zero out of range, and (P, L) what is in it."""
    distances, directions = polar(points[:, None] - anchors)
    in_range = distances <= settings.radio_range
    return directions * in_range[..., None] * free_axes(settings.given_height), in_range


def _dilution(directions: Array, settings: CoverageSettings, ridge: float = 1e-12) -> Array:
    """(P, 3, 3) covariances for unit noise."""
    information = directions.swapaxes(1, 2) @ directions
    return invert_free(information, free_axes(settings.given_height), ridge)


def _mirror_distance(
    anchors: Array, points: Array, in_range: Array, settings: CoverageSettings
) -> Array:
    """Reflect each point in the plane of the anchors it hears, and see how well that can fit."""
    free = free_axes(settings.given_height)
    centres = in_range @ anchors / np.maximum(in_range.sum(axis=1, keepdims=True), 1)
    offsets = (anchors - centres[:, None]) * in_range[..., None]
    axes = int(free.sum())
    normals = np.zeros_like(points)
    normals[:, :axes] = np.linalg.eigh((offsets.swapaxes(1, 2) @ offsets)[:, :axes, :axes])[1][
        ..., 0
    ]
    images = points - 2 * dot(points - centres, normals)[:, None] * normals
    ranges = norm(points[:, None] - anchors)
    for _ in range(15):
        distances, directions = polar(images[:, None] - anchors)
        directions *= in_range[..., None] * free
        slope = directions.swapaxes(1, 2) @ (ranges - distances)[..., None]
        images = images + (_dilution(directions, settings, ridge=1e-3) @ slope)[..., 0]
    misfit = norm((ranges - norm(images[:, None] - anchors)) * in_range)
    return np.where(misfit < _DISTINCT * settings.range_noise, norm(images - points), 0.0)


def _bearable(directions: Array, heard: Array, settings: CoverageSettings) -> Array:
    """Lose the most valuable anchor again and again, while the rest still outvote the lost ones,
    can check each other, and give a useful error."""
    directions, rows = directions.copy(), np.arange(len(heard))
    covariances = _dilution(directions, settings)
    limit = _BEARABLE**2 * np.trace(covariances, axis1=1, axis2=2)
    bearable = np.zeros(len(heard), int)
    for lost in range(1, _MOST_BAD + 1):
        pulls = directions @ covariances
        harm = dot(pulls, pulls) / np.maximum(1 - dot(pulls, directions), 1e-12)
        directions[rows, harm.argmax(axis=1)] = 0
        covariances = _dilution(directions, settings)
        enough = heard - lost >= max(settings.unknowns, lost) + 1
        bearable += enough & (np.trace(covariances, axis1=1, axis2=2) <= limit)
    return bearable


def _gains(anchors: Array, points: Array, mounts: Array, settings: CoverageSettings) -> Array:
    """The share by which an anchor at each of `mounts` lowers the error's geometric mean.

    A point that hears too few of the anchors to rule out a mirror image counts as having a large
    error, so filling a hole weighs heavily.
    """
    hopeless = (2 * Layout.of(anchors, None).radius / settings.range_noise) ** 2
    needed = min(settings.unknowns + 1, len(anchors))

    def log_error(variance: Array, heard: Array) -> Array:
        return np.log(np.where(heard >= needed, np.minimum(variance, hopeless), hopeless)) / 2

    directions, in_range = _sight_lines(anchors, points, settings)
    heard = in_range.sum(axis=1, keepdims=True)
    covariances = _dilution(directions, settings, ridge=1e-6)
    variance = np.trace(covariances, axis1=1, axis2=2)[:, None]
    added, reached = _sight_lines(mounts, points, settings)
    pulls = added @ covariances
    lowered = variance - dot(pulls, pulls) / (1 + dot(pulls, added))  # Sherman-Morrison
    change = log_error(lowered, heard + reached) - log_error(variance, heard)
    return 1 - np.exp(change.mean(axis=0))
