"""`locate`: a position from one set of ranges, with no prior."""

import collections
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fsmdm_ros.core.admm.paper import PAPER_ROUNDS, describe, solve_paper
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.geometry import COLLINEAR, TOO_FEW, Layout, anchors_needed
from fsmdm_ros.core.offline.arrays import as_floats, as_positions, in_dimensions, usable
from fsmdm_ros.core.offline.federation import Federation, mention
from fsmdm_ros.core.offline.labels import LabelledAnchors, is_labelled
from fsmdm_ros.core.progress import steps
from fsmdm_ros.core.records import Array, Fix
from fsmdm_ros.core.settings import EVERY_MECHANISM, EstimatorSettings, Mechanisms
from fsmdm_ros.core.vectors import polar


def locate(
    anchors: Any,
    ranges: Any,
    *,
    profile: str = "robust",
    range_noise: float = 0.1,
    height: float | None = None,
    side: str | None = None,
    rounds: int | None = None,
    local_updates: int = 1,
    bounds: Sequence[float] = (),
) -> Fix:
    """Find a tag from its ranges to anchors, many of which may be wrong.

    `anchors` is `(L, 3)`, or `(L, 2)` in a plane, and `ranges` is `(L,)`, in metres. Either may
    have a leading batch axis. Or give both by id, as mappings or pandas objects; the anchors may
    also come from `load_anchors`. NaN is a missing range, as is any other value that no radio can
    measure. The options are those of the `fsmdm locate` command.

    Use `.position` only where `.valid`; elsewhere `.reason` says what is wrong.
    """
    settings = EstimatorSettings(profile, range_noise, height, side, rounds, local_updates, bounds)
    first = ranges[0] if isinstance(ranges, list | tuple) and ranges else ranges
    if is_labelled(anchors) or isinstance(first, Mapping):
        site = LabelledAnchors(anchors)
        anchors, ranges = site.anchors.positions, site.distances(ranges)
    return locate_with(anchors, ranges, settings)


def locate_with(
    anchors: Any,
    ranges: Any,
    settings: EstimatorSettings,
    mechanisms: Mechanisms = EVERY_MECHANISM,
) -> Fix:
    anchors, height, dimensions = as_positions(anchors, settings.height)
    settings = dataclasses.replace(settings, height=height)
    ranges = as_floats("ranges", ranges)
    batches = {len(array) for array in (anchors[..., 0], ranges) if array.ndim == 2}
    if ranges.ndim not in (1, 2) or ranges.shape[-1] != anchors.shape[-2] or len(batches) > 1:
        raise InputError(
            f"ranges has shape {ranges.shape}, and anchors {(*anchors.shape[:-1], dimensions)}: "
            "give one range an anchor, NaN where it is missing"
        )
    shape = (max(batches, default=1), ranges.shape[-1])
    if not shape[0]:
        raise InputError("the batch is empty: give at least one set of ranges")
    anchors = np.broadcast_to(anchors, (*shape, 3))
    ranges = np.broadcast_to(np.where(usable(ranges), ranges, np.nan), shape)

    if settings.profile == "paper":
        fixes = _paper_fixes(anchors, ranges, settings)
    else:
        sets = steps(zip(anchors, ranges, strict=True), "locating", len(ranges))
        fixes = [_searched_fix(*one, settings, mechanisms) for one in sets]
    return in_dimensions(_stack(fixes) if batches else fixes[0], dimensions)


def _searched_fix(
    anchors: Array, ranges: Array, settings: EstimatorSettings, mechanisms: Mechanisms
) -> Fix:
    sensors = np.flatnonzero(np.isfinite(ranges))
    if not len(sensors):
        return Fix.none(len(anchors), TOO_FEW)
    federation = Federation(anchors, settings, mechanisms)
    fix = federation.step(sensors, np.zeros(len(sensors)), ranges[sensors])
    mention(federation.estimator)
    return fix


def _paper_fixes(anchors: Array, ranges: Array, settings: EstimatorSettings) -> list[Fix]:
    """A thousand rounds are only affordable with the whole batch in each array operation."""
    rounds = settings.rounds or PAPER_ROUNDS
    history = solve_paper(
        anchors, ranges, rounds=rounds, local_updates=settings.local_updates, height=settings.height
    )
    positions = collections.deque(history, maxlen=1).pop()
    distances, directions = polar(positions[:, None] - anchors)
    fixes = []
    for trial, present in enumerate(np.isfinite(ranges)):
        if present.sum() < anchors_needed(settings.height):
            fixes.append(Fix.none(len(present), TOO_FEW))
        elif Layout.of(anchors[trial, present], settings.height).collinear:
            fixes.append(Fix.none(len(present), COLLINEAR))
        else:
            residuals = ranges[trial] - distances[trial]
            covariance, inliers, reason = describe(residuals, directions[trial], settings)
            fixes.append(Fix(positions[trial], covariance, inliers, rounds, not reason, reason))
    return fixes


def _stack(fixes: list[Fix]) -> Fix:
    names = [field.name for field in dataclasses.fields(Fix)]
    return Fix(*(np.array([getattr(fix, name) for fix in fixes]) for name in names))
