"""Simulated sites after those that UWB users report, each with the result that is right there.

A seed varies the noise, the biases, the faulty anchor, the tag's start and the size of the site.
"""

import re
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.accuracy import routes, streams
from benchmarks.accuracy.cold import SEED
from benchmarks.accuracy.scenes import ALL, Scene
from benchmarks.accuracy.streams import CHI_SQUARED_999, Case, Score
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.offline.logs import track_log
from fsmdm_ros.core.records import Array, Track
from fsmdm_ros.core.settings import EVERY_MECHANISM, Mechanisms

MOST_SURE_AND_WRONG = 0.01
FREEZE = 20.0, 40.0  # s
FREEZE_NOTICED = 2.0  # s; until then a frozen frame looks like a slow radio's

Build = Callable[[Generator], Scene]
Rule = Callable[[Case, Track, Counter[str]], list[str]]


@dataclass(frozen=True)
class Site:
    build: Build
    rmse: float = np.inf  # m, at most
    availability: float = 0.0  # at least
    axes: int = 2  # over which the RMSE is taken
    rule: Rule | None = None  # whatever else is right here

    def draw(self, seed: int) -> Case:
        name = zlib.crc32(self.build.__name__.encode())  # so that sites do not share their luck
        return self.build(np.random.default_rng([seed, name])).case()

    def failures(self, case: Case, track: Track, withheld: Counter[str]) -> list[str]:
        """How a result misses the right one. `withheld` counts the other fixes by reason."""
        score = Score.of(track, case)
        found = self.rule(case, track, withheld) if self.rule else []
        if score.rmse(self.axes) > self.rmse:
            found.append(f"{self.axes}D RMSE is {score.rmse(self.axes):.3f} m, over {self.rmse}")
        if score.availability < self.availability:
            found.append(f"availability is {score.availability:.2f}, under {self.availability}")
        if score.sure_and_wrong > MOST_SURE_AND_WRONG:
            found.append(f"{score.sure_and_wrong:.1%} of the fixes are sure and wrong")
        return found


SITES: dict[str, Site] = {}


def attempt(case: Case, mechanisms: Mechanisms = EVERY_MECHANISM) -> tuple[Track, Counter[str]]:
    """The valid fixes of `robust`, and why it withheld the others. A refusal withholds them all."""
    try:
        result = track_log(case.anchors, case.log, case.settings, mechanisms=mechanisms)
    except InputError as refusal:
        return Track(np.zeros(0), np.zeros((0, 3)), np.zeros((0, 3, 3))), Counter([str(refusal)])
    return result.track, result.withheld


def on_site(name: str, draws: int) -> tuple[Score, Score, list[bool]]:
    """The pooled scores of `robust` and of the tuned EKF, and which draws `robust` got right."""
    site, ours, theirs, right = SITES[name], [], [], []
    for case in map(site.draw, range(SEED, SEED + draws)):
        track, withheld = attempt(case)
        ours.append(Score.of(track, case))
        theirs.append(streams.score(case, "ekf"))
        right.append(not site.failures(case, track, withheld))
    return Score.pooled(ours), Score.pooled(theirs), right


def _site(*limits: Any, **more: Any) -> Callable[[Build], Build]:
    """List a scene under its name, with the arguments of `Site`."""

    def listed(build: Build) -> Build:
        SITES[build.__name__] = Site(build, *limits, **more)
        return build

    return listed


def _about(rng: Generator, *lengths: float) -> Array:
    return np.array(lengths) * rng.uniform(0.9, 1.1, len(lengths))


def _walls(size: Array, heights: Any, count: int = 4) -> Array:
    """Anchors in a room's corners, then halfway along its long walls and its short ones."""
    plan = [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 0), (0.5, 1), (0, 0.5), (1, 0.5)][:count]
    return np.column_stack([size * plan, np.broadcast_to(heights, count)])


def _room(
    rng: Generator,
    size: tuple[float, float] = (10, 8),
    count: int = 4,
    speed: float = 0.6,
    ceiling: Any = 2.4,
    z: float = 0.3,
    margin: float = 1.0,
) -> tuple[Array, routes.Route]:
    """Anchors round a room, and a tag that tours it or, with no speed, is parked in it."""
    drawn = _about(rng, *size)
    low, high = (margin, margin, z), (*(drawn - margin), z)
    if speed:
        return _walls(drawn, ceiling, count), routes.figure_of_eight(rng, low, high, speed)
    return _walls(drawn, ceiling, count), routes.parked(rng.uniform(low, high))


# Uncalibrated radios


def _esp32(rng: Generator, count: int, speed: float, longest: float, duration: float) -> Scene:
    room = _room(rng, (8, 6), count, speed, ceiling=2.2)
    scene = Scene(rng, *room, duration=duration, stagger=0.015, height=0.3)
    return scene.biased(rng.uniform(0.5, longest, count))


@_site(0.3, 0.9)
def esp32_common_offset_still(rng: Generator) -> Scene:
    return _esp32(rng, count=4, speed=0, longest=0.75, duration=45)


@_site(0.4, 0.9)
def esp32_three_anchors_parked(rng: Generator) -> Scene:
    return _esp32(rng, count=3, speed=0, longest=0.75, duration=30)


@_site(0.3, 0.9)
def esp32_three_anchors(rng: Generator) -> Scene:
    return _esp32(rng, count=3, speed=0.6, longest=0.75, duration=90)


def _improves(case: Case, track: Track, withheld: Counter[str]) -> list[str]:
    errors = Score.of(track, case).errors.horizontal
    if len(errors) < 3:
        return []
    first, _, last = (np.sqrt(np.mean(third**2)) for third in np.array_split(errors, 3))
    worse = last > max(first, case.settings.range_noise)
    return [f"the RMSE grows from {first:.3f} to {last:.3f} m"] if worse else []


@_site(0.45, 0.9, rule=_improves)
def esp32_own_offsets(rng: Generator) -> Scene:
    return _esp32(rng, count=4, speed=0.6, longest=1.5, duration=90)


@_site(0.15, 0.95)
def scale_error(rng: Generator) -> Scene:
    return Scene(rng, *_room(rng, (20, 16), speed=1), height=0.3).biased(scale=1.05)


@_site(0.8, 0.9)
def wifi_default_noise(rng: Generator) -> Scene:
    room = _room(rng, (30, 20), 6, speed=1, z=1.2, margin=3)
    return Scene(rng, *room, duration=150, rate=3, noise=1.0, height=1.2)


# Repeated values


@_site(0.25, 0.9)
def held_between_updates(rng: Generator) -> Scene:
    return Scene(rng, *_room(rng, speed=1), duration=45, rate=20, height=0.3).held(20)


@_site(0.08, 0.95)
def stuck_one_of_four(rng: Generator) -> Scene:
    return Scene(rng, *_room(rng), height=0.3).stuck(rng.integers(4), start=15)


def _silent_while_frozen(case: Case, track: Track, withheld: Counter[str]) -> list[str]:
    frozen = np.sum((track.times > FREEZE[0] + FREEZE_NOTICED) & (track.times < FREEZE[1]))
    found = [f"{frozen} fixes came while the ranges were frozen"] if frozen else []
    if not any(re.search("repeat|stuck|frozen", reason) for reason in withheld):
        found.append("no reason says that the ranges repeat")
    return found


@_site(availability=0.6, rule=_silent_while_frozen)
def stuck_all(rng: Generator) -> Scene:
    return Scene(rng, *_room(rng), height=0.3).stuck(ALL, *FREEZE)


@_site(0.08, 0.95)
def quantised_dm_park_and_go(rng: Generator) -> Scene:
    anchors, route = _room(rng, speed=1)
    route = routes.waiting(route, until=40)
    return Scene(rng, anchors, route, duration=70, noise=0.01, height=0.3).quantised(0.1)


# Mirror images


@_site(0.5, 0.9, axes=3)
def takeoff_uneven_anchors(rng: Generator) -> Scene:
    posts = np.roll([0.6, 0.2, 0.8, 0.3], rng.integers(4)) + rng.uniform(-0.05, 0.05, 4)
    anchors, route = _room(rng, (15, 15), speed=1, ceiling=posts, z=0.1, margin=4)
    route = routes.lifted(routes.waiting(route, until=12), during=(10, 17), by=5)
    return Scene(rng, anchors, route, duration=45, rate=20, stagger=0.01, side="above")


@_site(0.4, 0.9, axes=3)
def tag_held_at_anchor_height(rng: Generator) -> Scene:
    heights = np.roll([1.6, 2.1, 1.6, 2.1], rng.integers(2))
    anchors, route = _room(rng, (12, 10), ceiling=heights, z=1.8, margin=2)
    return Scene(rng, anchors, routes.lifted(route, during=(10, 15), by=-1.5), duration=40)


def _tunnel(rng: Generator, flaw: float, bounded: bool) -> Scene:
    """Six anchors on a wall. Their distances from it and their biases deviate by `flaw`."""
    [length] = _about(rng, 60)
    anchors = np.column_stack([np.linspace(0, length, 6), rng.normal(0, flaw, 6), np.full(6, 2.4)])
    route = routes.weaving(rng, (2, 0.8, 0.4), (length - 2, 2.4, 0.4))
    bounds = (0, 0, length, 3) if bounded else ()
    scene = Scene(
        rng, anchors, route, duration=length - 4, stagger=0.005, height=0.4, bounds=bounds
    )
    return scene.biased(rng.normal(0, flaw, 6)).nearest(4)


@_site()  # withheld, or with a covariance that says so
def tunnel_nearly_one_wall_biased(rng: Generator) -> Scene:
    return _tunnel(rng, flaw=0.05, bounded=False)


@_site(0.3, 0.9)
def tunnel_nearly_one_wall_bounded(rng: Generator) -> Scene:
    return _tunnel(rng, flaw=0.05, bounded=True)


def _withheld_where_it_matters(case: Case, track: Track, withheld: Counter[str]) -> list[str]:
    """Near the axis of symmetry both places are one, so a fix there does no harm."""
    wrong = Score.of(track, case).missed.sum()
    allowed = MOST_SURE_AND_WRONG * (len(track.times) + withheld.total())
    return [f"{wrong} wrong fixes were not withheld"] if wrong > allowed else []


@_site(rule=_withheld_where_it_matters)
def swapped_ids(rng: Generator) -> Scene:
    first = rng.choice([0, 2])  # the two ends of a long wall
    return Scene(rng, *_room(rng, count=6), height=0.3).swapped(first, first + 1)


# Slow and fast radios


def _polled(rng: Generator, period: float, speed: float, duration: float, **options: Any) -> Scene:
    """One range every `period`, from four anchors in turn."""
    room = _room(rng, speed=speed)
    return Scene(rng, *room, duration=duration, rate=1 / (4 * period), stagger=period, **options)


@_site(0.2, 0.95)
def polled_1_a_second(rng: Generator) -> Scene:
    return _polled(rng, period=1, speed=0.3, duration=240, height=0.3)


@_site(0.25, 0.95)
def polled_every_2_seconds(rng: Generator) -> Scene:
    return _polled(rng, period=2, speed=0.15, duration=480, height=0.3)


@_site(0.15, 0.95)
def polled_3d_with_losses(rng: Generator) -> Scene:
    return _polled(rng, period=1 / 3, speed=0.3, duration=120).lossy(0.1)


@_site(0.025, 0.95)
def ranging_at_100_hz(rng: Generator) -> Scene:
    return Scene(rng, *_room(rng, speed=1), duration=9, rate=100, height=0.3)


# Few anchors


@_site(0.1, 0.95)
def two_anchors(rng: Generator) -> Scene:
    width, depth = _about(rng, 5, 6)
    route = routes.figure_of_eight(rng, (1.5, 1.5, 1), (width - 1.5, depth - 1.5, 1), 0.6)
    anchors = [(0, 0, 1), (width, 0, 1)]
    return Scene(rng, anchors, route, stagger=0.02, height=1, bounds=(0, 0, width, depth))


@_site(0.1, 0.95)
def three_anchors_3d(rng: Generator) -> Scene:
    width, depth = _about(rng, 8, 7)
    route = routes.figure_of_eight(rng, (1, 1, 2), (width - 1, depth - 2, 4), 0.75)
    anchors = [(0, 0, 0), (width, 0, 0), (width / 2, depth, 0)]
    return Scene(rng, anchors, route, stagger=0.02, side="above")


@_site(0.08, 0.95)
def four_anchors_one_drops(rng: Generator) -> Scene:
    scene = Scene(rng, *_room(rng, (8, 6), ceiling=2.6), stagger=0.02)
    return scene.silent(rng.integers(4), start=20, end=40)


@_site(0.4, 0.9)
def corridor_two_or_three(rng: Generator) -> Scene:
    spacing, width = _about(rng, 10, 2.5)
    anchors = [(n * spacing, n % 2 * width, 2.4) for n in range(9)]
    route = routes.weaving(rng, (2, 0.5, 0.4), (8 * spacing - 2, width - 0.5, 0.4))
    scene = Scene(rng, anchors, route, duration=8 * spacing - 4, stagger=0.005, height=0.4)
    return scene.within(1.24 * spacing)


@_site(0.2, 0.95)
def tunnel_one_wall(rng: Generator) -> Scene:
    return _tunnel(rng, flaw=0, bounded=True)


# Blocked paths and wrong ranges


def _mostly_in_its_ellipse(case: Case, track: Track, withheld: Counter[str]) -> list[str]:
    squares = Score.of(track, case).errors.normalised(2)
    outside = np.mean(squares > CHI_SQUARED_999[2]) if len(squares) else 0.0
    return [f"{outside:.0%} of the fixes are outside their 99.9% ellipse"] if outside >= 0.1 else []


@_site(availability=0.9, rule=_mostly_in_its_ellipse)
def body_shadow_six(rng: Generator) -> Scene:
    return Scene(rng, *_room(rng, count=6, speed=1, z=1.3), height=1.3).shadowed()


@_site(0.045, 0.95)
def one_anchor_garbage(rng: Generator) -> Scene:
    count = rng.choice([5, 6])
    return Scene(rng, *_room(rng, count=count), height=0.3).garbled(rng.integers(count), 30)


@_site(0.07, 0.95)
def forklift(rng: Generator) -> Scene:
    """Up and down four aisles at 3 m/s, between three racks that block the paths."""
    size = length, width = _about(rng, 36, 24)
    racks = [((6, y - 0.6, 0), (length - 6, y + 0.6, 3)) for y in width * np.array([1, 2, 3]) / 4]
    ends = rng.permutation([3, length - 3])
    aisles = width * (rng.permutation(4) + 0.5) / 4
    stops = [(x, y, 2) for n, y in enumerate(aisles) for x in np.roll(ends, n)]
    route = routes.stop_and_go(stops, speed=3, acceleration=3, pause=0.5)
    return Scene(rng, _walls(size, 6, 8), route, height=2).obstructed(racks, excess=0.6, loss=0.1)


@_site(0.14, 0.95, axes=3)
def two_floors(rng: Generator) -> Scene:
    """Round one floor, along the stairs, and round the other. Each floor has six anchors."""
    size = length, width = _about(rng, 14, 10)
    heights = np.array([2.7, 0.5, 2.7, 0.5, 2.7, 2.7])
    anchors = np.vstack([_walls(size, heights, 6), _walls(size, heights + 3.2, 6)])
    tour = rng.uniform((1, 1), size - 1, (2, 3, 2))
    lower = [(*place, 1.2) for place in (*tour[0], (length - 1, 2))]
    upper = [(*place, 4.4) for place in ((length - 1, 7), *tour[1])]
    route = routes.stop_and_go((lower + upper)[:: rng.choice([-1, 1])], 1, 1, pause=1)
    slab = (-1, -1, 3), (length + 1, width + 1, 3.2)
    return Scene(rng, anchors, route).obstructed([slab], excess=0.6, loss=0.9)


@_site(0.06, 0.95)
def room_handover(rng: Generator) -> Scene:
    """Through the doors of three rooms in a row, each with four anchors."""
    length, width = _about(rng, 9, 7)
    corners = _walls(np.array([length, width]) - 0.6, 2.4)
    anchors = np.vstack([corners + np.array([0.3 + n * length, 0.3, 0]) for n in range(3)])
    stops, walls = [], []
    for x in length * np.arange(3):
        if x:
            stops += [(x - 1, width / 2, 0.3), (x + 1, width / 2, 0.3)]
            for y in (0, width / 2 + 0.5):
                walls.append(((x - 0.1, y, 0), (x + 0.1, y + width / 2 - 0.5, 3)))
        stops += [*rng.uniform((x + 1, 1, 0.3), (x + length - 1, width - 1, 0.3), (2, 3))]
    route = routes.stop_and_go(stops[:: rng.choice([-1, 1])], 1, 1, pause=0.5)
    scene = Scene(rng, anchors, route, height=0.3)
    return scene.obstructed(walls, excess=0.5, loss=0.3).within(1.3 * length)


# Hard motion and small baselines


@_site(0.2, 0.95, axes=3)
def fast_drone(rng: Generator) -> Scene:
    size = _about(rng, 60, 40)
    route = routes.figure_of_eight(rng, (5, 5, 2), (*(size - 5), 8), rng.uniform(10, 13))
    anchors = np.vstack([_walls(size, 0.5), _walls(size, 10)])
    return Scene(rng, anchors, route, duration=30, rate=20, stagger=0.004)


@_site(0.7, 0.95, axes=3)
def landing_pad(rng: Generator) -> Scene:
    size, bearing = _about(rng, 1, 1), rng.uniform(0, 2 * np.pi)
    start = (18.5 * np.cos(bearing), 18.5 * np.sin(bearing), 8)
    route = routes.stop_and_go([start, (*size / 2, 3), (*size / 2, 0.3)], 1, 1, pause=2)
    return Scene(rng, _walls(size, 0), route, duration=30, rate=20, side="above")


@_site(0.29, 0.95)
def follow_me(rng: Generator) -> Scene:
    """In the frame of a robot that carries the anchors, the walker is 1 to 5 m ahead."""
    size = _about(rng, 0.5, 0.4)
    route = routes.figure_of_eight(rng, (1.3, -1.5, 1), (4.8, 1.9, 1), 0.6)
    return Scene(rng, _walls(size, 0.5), route, height=1)
