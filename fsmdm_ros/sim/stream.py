"""A site with moving tags, sampled epoch by epoch."""

from dataclasses import dataclass

import numpy as np

from fsmdm_ros.core.limits import MAX_ANCHORS
from fsmdm_ros.core.parameters import Settings, parameter
from fsmdm_ros.core.records import Anchors, Array, RangeLog, Track
from fsmdm_ros.core.vectors import norm
from fsmdm_ros.sim.radio import Obstacles, RadioSettings, measure
from fsmdm_ros.sim.trajectory import Route
from fsmdm_ros.sim.trials import PAPER_ANCHORS, PAPER_SIZE


@dataclass(frozen=True)
class SceneSettings(Settings):
    seed: int = parameter(0, "seed of the layout, the route and the errors", bounds=(0, 2**32 - 1))
    anchor_count: int = parameter(
        PAPER_ANCHORS, "how many anchors to draw, if none are given", bounds=(1, MAX_ANCHORS)
    )
    size: float = parameter(
        PAPER_SIZE, "side of the cube in which they are drawn", unit="m", bounds=(0.1, 1e5)
    )
    tag_speed: float = parameter(1.5, "the tag's speed; 0 is static", unit="m/s", bounds=(0, 100))
    rate: float = parameter(10.0, "ranges a second from each anchor", unit="Hz", bounds=(0.1, 1e3))


@dataclass(frozen=True, eq=False)
class Epoch:
    """The truth and the readings at one time, for T tags and L anchors."""

    time: float
    positions: Array  # (T, 3) of the tags
    bodies: Array  # (T, 3) of what carries each tag; all equal where one body carries them all
    yaws: Array  # (T,) of those bodies
    ranges: Array  # (T, L); NaN where an anchor is silent
    inliers: Array  # (T, L)


def draw_anchors(scene: SceneSettings) -> Anchors:
    rng = np.random.default_rng(scene.seed)
    positions = rng.uniform(-scene.size / 2, scene.size / 2, (scene.anchor_count, 3))
    return Anchors.uncalibrated(tuple(str(n + 1) for n in range(scene.anchor_count)), positions)


class Simulation:
    """`tags` tags spread along one route, or one body with a tag at each of `mounts` (T, 3).

    A body faces the way that it travels. `height` flattens the route. `radio` may be replaced
    between epochs.
    """

    def __init__(
        self,
        scene: SceneSettings | None = None,
        radio: RadioSettings | None = None,
        *,
        anchors: Anchors | None = None,
        tags: int = 1,
        mounts: "Array | None" = None,
        height: float | None = None,
    ) -> None:
        self.scene = scene or SceneSettings()
        self.radio = radio or RadioSettings()
        self.anchors = anchors or draw_anchors(self.scene)
        size = np.ptp(anchors.positions, axis=0).max() if anchors else self.scene.size
        self._diagonal = size * np.sqrt(3)
        self._rng = np.random.default_rng([self.scene.seed, 1])
        self._route = Route.among(self.anchors.positions, height)
        self._mounts = np.zeros((tags, 3)) if mounts is None else np.asarray(mounts, dtype=float)
        self._arms = self._mounts[:, 0] + 1j * self._mounts[:, 1]
        spacing = np.arange(tags) / tags if mounts is None else np.zeros(len(self._mounts))
        self._starts = (self._rng.random() + spacing) * self._route.length
        self._obstacles = Obstacles.draw(self._rng, (len(self._mounts), len(self.anchors.ids)))

    def bodies(self, time: float) -> tuple[Array, Array]:
        """The true position and yaw of what carries each tag."""
        return self._route.at(self._starts + self.scene.tag_speed * time)

    def sample(self, time: float) -> Epoch:
        """The truth depends on `time` alone; the errors, on how many samples came before."""
        bodies, yaws = self.bodies(time)
        arms = np.exp(1j * yaws) * self._arms
        positions = bodies + np.array([arms.real, arms.imag, self._mounts[:, 2]]).T
        distances = norm(positions[:, None] - self.anchors.positions)
        ranges, inliers = measure(self._rng, distances, self.radio, self._obstacles, self._diagonal)
        ranges = self.anchors.scales * ranges + self.anchors.offsets
        return Epoch(time, positions, bodies, yaws, ranges, inliers)

    def run(self, duration: float) -> list[Epoch]:
        rate = self.scene.rate
        return [self.sample(step / rate) for step in range(round(duration * rate))]


def to_recording(epochs: list[Epoch], tag: int = 0) -> tuple[RangeLog, Track]:
    """One tag's ranges and ground truth, as the offline tools take them."""
    times = np.array([epoch.time for epoch in epochs])
    ranges = np.array([epoch.ranges[tag] for epoch in epochs])
    steps, anchors = np.nonzero(~np.isnan(ranges))
    truth = Track(times, np.array([epoch.positions[tag] for epoch in epochs]))
    return RangeLog(times[steps], anchors, ranges[steps, anchors]), truth
