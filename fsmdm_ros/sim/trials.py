"""The paper's experiment: anchors and a target drawn anew in a cube, for every trial."""

from dataclasses import dataclass

import numpy as np

from fsmdm_ros.core.records import Array
from fsmdm_ros.sim.radio import Obstacles, RadioSettings, measure

PAPER_ANCHORS = 21
PAPER_SIZE = 60.0  # m; the side of a cube centred on the origin


@dataclass(frozen=True, eq=False)
class Trials:
    anchors: Array  # (B, L, D)
    targets: Array  # (B, D)
    ranges: Array  # (B, L)
    inliers: Array  # (B, L)


def draw_trials(
    count: int,
    radio: RadioSettings,
    *,
    seed: int = 0,
    anchor_count: int = PAPER_ANCHORS,
    size: float = PAPER_SIZE,
    dimensions: int = 3,
) -> Trials:
    """The paper's own trials have `gaussian_noise=0`, and either outliers or Cauchy noise."""
    rng = np.random.default_rng(seed)
    anchors = rng.uniform(-size / 2, size / 2, (count, anchor_count, dimensions))
    targets = rng.uniform(-size / 2, size / 2, (count, dimensions))
    distances = np.linalg.norm(anchors - targets[:, None], axis=-1)
    obstacles = Obstacles.draw(rng, distances.shape)
    ranges, inliers = measure(rng, distances, radio, obstacles, size * np.sqrt(dimensions))
    return Trials(anchors, targets, ranges, inliers)
