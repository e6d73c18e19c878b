"""What a user might pick instead, for one fix from cold."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares

from fsmdm_ros.core.records import Array

RANSAC_SAMPLES = 200  # at 50% outliers, all of them hold one with a chance of 1e-11
GATE = 3.0  # standard deviations


def scipy_fit(
    anchors: Array,
    ranges: Array,
    noise: float,
    *,
    loss: str = "linear",
    start: "Array | None" = None,
    free: int = 3,
) -> Array:
    """Fit the first `free` coordinates, from `start` or else the anchors' centre."""
    position = np.array(anchors.mean(axis=0) if start is None else start, dtype=float)

    def offsets(values: Array) -> Array:
        position[:free] = values
        return position - anchors

    def residuals(values: Array) -> Array:
        return np.linalg.norm(offsets(values), axis=1) - ranges

    def jacobian(values: Array) -> Array:
        return _directions(offsets(values))[:, :free]

    fit = least_squares(residuals, position[:free].copy(), jacobian, loss=loss, f_scale=noise)
    position[:free] = fit.x
    return position


def gtsam_gnc(anchors: Array, ranges: Array, noise: float) -> Array:
    """Graduated non-convexity with GTSAM's defaults, on its own compiled range factors.

    Those join two variables, so each anchor is one, pinned by a prior that is a known inlier.
    """
    import gtsam

    graph, values, tag = gtsam.NonlinearFactorGraph(), gtsam.Values(), len(anchors)
    pinned = gtsam.noiseModel.Isotropic.Sigma(3, 1e-4)
    ranging = gtsam.noiseModel.Isotropic.Sigma(1, noise)
    values.insert(tag, anchors.mean(axis=0))
    for key, (anchor, reading) in enumerate(zip(anchors, ranges, strict=True)):
        values.insert(key, anchor)
        graph.add(gtsam.PriorFactorPoint3(key, anchor, pinned))
        graph.add(gtsam.RangeFactor3(key, tag, reading, ranging))
    parameters = gtsam.GncLMParams()
    parameters.setKnownInliers(list(range(0, graph.size(), 2)))
    return gtsam.GncLMOptimizer(graph, values, parameters).optimize().atPoint3(tag)


def ransac(anchors: Array, ranges: Array, noise: float) -> Array:
    """Trilaterate random triples, keep the least truncated squared error, refit on its inliers."""
    rng = np.random.default_rng(0)
    triples = rng.random((RANSAC_SAMPLES, len(anchors))).argsort(axis=1)[:, :3]
    candidates = _trilaterate(anchors[triples], ranges[triples])
    errors = np.abs(np.linalg.norm(candidates[:, None] - anchors, axis=-1) - ranges)
    position = candidates[np.argmin(np.sum(np.fmin(errors, GATE * noise) ** 2, axis=1))]
    for _ in range(2):  # a refit can bring more ranges inside the gate
        inliers = np.abs(np.linalg.norm(position - anchors, axis=1) - ranges) < GATE * noise
        if inliers.sum() > 3:
            position = scipy_fit(anchors[inliers], ranges[inliers], noise, start=position)
    return position


def dsrl(anchors: Array, ranges: Array, step: float, delay: float, rounds: int) -> Iterator[Array]:
    """Yield w (B, 3) after each round of a federated subgradient method on the l1 loss.

    This is our reading of DSRL, whose rule the FSMDM paper does not give: each sensor steps from
    w along its own subgradient by `step / (round + delay)`, and the server takes the mean.
    The delay tames the first steps, which can throw w into a far local minimum.
    """
    position, heard = anchors.mean(axis=1), np.isfinite(ranges).sum(axis=1, keepdims=True)
    for count in range(1, rounds + 1):
        offsets = position[:, None] - anchors
        distances = np.sqrt(np.einsum("bli,bli->bl", offsets, offsets))
        signs = (distances > ranges) * 1.0 - (distances < ranges)  # 0 for a missing range
        subgradients = np.einsum("bl,bli->bi", signs / np.maximum(distances, 1e-12), offsets)
        position = position - step / (count + delay) * subgradients / heard
        yield position


def _directions(offsets: Array) -> Array:
    return offsets / np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), 1e-12)


def _trilaterate(centres: Array, radii: Array) -> Array:
    """Both meeting points (2N, 3) of N triples of spheres; the nearest thing if they miss."""
    edges = centres[:, 1:] - centres[:, :1]
    projections = (radii[:, :1] ** 2 - radii[:, 1:] ** 2 + np.sum(edges**2, axis=-1)) / 2
    shares = np.linalg.solve(edges @ edges.transpose(0, 2, 1), projections[..., None])
    foot = np.sum(shares * edges, axis=1)
    depth = np.sqrt(np.maximum(radii[:, 0] ** 2 - np.sum(foot**2, axis=1), 0))
    rise = depth[:, None] * _directions(np.cross(edges[:, 0], edges[:, 1]))
    return np.concatenate([centres[:, 0] + foot + rise, centres[:, 0] + foot - rise])
