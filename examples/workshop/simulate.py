"""Write the guide's example files again: python examples/workshop/simulate.py

A 14 x 9 m workshop with eight anchors. The faults that the guide finds are all put in here.
"""

import itertools
from pathlib import Path

import numpy as np

from fsmdm_ros.core.records import Anchors
from fsmdm_ros.files.anchors import read_anchors
from fsmdm_ros.files.tracks import write_track
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.stream import SceneSettings, Simulation, to_recording

FOLDER = Path(__file__).parent
WORKSHOP = read_anchors(FOLDER / "brackets.csv")  # the truth that the survey has to find
IDS, BRACKETS = WORKSHOP.ids, WORKSHOP.positions
OFFSETS = np.array([0.31, 0.05, 0.42, -0.12, 0.18, 0.36, -0.06, 0.22])  # antenna delays
UNMEASURED = {("A1", "A3"), ("A2", "A8"), ("A4", "A6")}
MISMEASURED = {("A2", "A4"): -1.8}  # the laser hit a shelf
TAG_HEIGHT = 1.0


def write_rows(path: Path, header: str, rows: list[str]) -> None:
    path.write_text("\n".join([header, *rows, ""]))


def measure() -> None:
    rng, rows = np.random.default_rng(0), []
    for (first, here), (second, there) in itertools.combinations(
        zip(IDS, BRACKETS, strict=True), 2
    ):
        error = rng.normal(0, 0.02) + MISMEASURED.get((first, second), 0)
        if (first, second) not in UNMEASURED:
            rows.append(f"{first},{second},{np.linalg.norm(here - there) + error:.2f}")
    write_rows(FOLDER / "distances.csv", "from,to,distance", rows)
    heights = [f"{name},{z}" for name, z in zip(IDS, BRACKETS[:, 2], strict=True)]
    write_rows(FOLDER / "heights.csv", "anchor,z", heights)


def record(path: Path, seed: int, speed: float, truth_path: Path | None = None) -> None:
    # The radios A3 and A7 were put on each other's brackets.
    radios = Anchors(IDS, BRACKETS[[0, 1, 6, 3, 4, 5, 2, 7]], OFFSETS, np.ones(len(IDS)))
    scene = SceneSettings(seed=seed, tag_speed=speed, rate=5.0)
    errors = RadioSettings(gaussian_noise=0.05, outlier_probability=0.03, dropout_probability=0.05)
    log, truth = to_recording(Simulation(scene, errors, anchors=radios, height=TAG_HEIGHT).run(40))
    rows = zip(log.times, log.anchors, log.ranges, strict=True)
    write_rows(path, "time,anchor,range", [f"{t:.1f},{IDS[a]},{r:.2f}" for t, a, r in rows])
    if truth_path:
        write_track(truth_path, truth)


if __name__ == "__main__":
    measure()
    record(FOLDER / "walk.csv", 1, 1.0)
    record(FOLDER / "drive.csv", 2, 0.8, FOLDER / "drive_truth.tum")
