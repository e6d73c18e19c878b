"""Measure survey, calibration and coverage. Prints the tables of docs/site.md."""

import argparse
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from tqdm import tqdm

from benchmarks.accuracy.streams import recorded
from benchmarks.page import table
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.offline.cold import locate
from fsmdm_ros.core.offline.logs import track_log
from fsmdm_ros.core.records import Anchors, Array, RangeLog
from fsmdm_ros.core.scoring import track_errors
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.core.vectors import norm
from fsmdm_ros.files.anchors import read_anchors
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.stream import SceneSettings, Simulation, draw_anchors, to_recording
from fsmdm_ros.site.calibration import calibrate
from fsmdm_ros.site.coverage import CoverageSettings, map_coverage
from fsmdm_ros.site.frames import align
from fsmdm_ros.site.network import separations
from fsmdm_ros.site.survey import survey

ROOT = Path(__file__).resolve().parents[1]
WORKSHOP = ROOT / "examples" / "workshop" / "brackets.csv"
MOVING = ("inrol_env2", "intel_ftm_office6", "hanyang_nlos_a1", "chemnitz_labyrinth")
SURVEY_NOISE = 0.05
POINTS = 12  # of each coverage map


class Site(NamedTuple):
    count: int
    low: tuple[float, float, float]
    high: tuple[float, float, float]
    pairs: float  # share that is measured
    outliers: float
    heights: bool  # whether they are given
    reach: float = np.inf


SITES = {
    "21 in a 60 m cube, 70% of pairs, 10% wrong": Site(
        21, (0, 0, 0), (60, 60, 60), 0.7, 0.1, False
    ),
    "8 on a 20 x 12 m ceiling, heights given, 90% of pairs, 10% wrong": Site(
        8, (0, 0, 2.4), (20, 12, 2.9), 0.9, 0.1, True
    ),
    "The same with no heights, all pairs, 5% wrong": Site(
        8, (0, 0, 2.4), (20, 12, 2.9), 1, 0.05, False
    ),
    "10 at 0.3 to 3 m in that room, no heights, all pairs, 5% wrong": Site(
        10, (0, 0, 0.3), (20, 12, 3), 1, 0.05, False
    ),
    "30 in a 60 x 15 m hall, heights given, pairs within 22 m, 5% wrong": Site(
        30, (0, 0, 2.4), (60, 15, 2.9), 1, 0.05, True, 22
    ),
}


def survey_trial(site: Site, seed: int) -> "tuple[Array, Array] | None":
    """Each anchor's error after alignment, and its stated sigmas; None if it was refused."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform(site.low, site.high, (site.count, 3))
    pairs = np.column_stack(np.triu_indices(site.count, 1))
    pairs = pairs[(rng.random(len(pairs)) < site.pairs) & (separations(truth, pairs) < site.reach)]
    distances = separations(truth, pairs) + rng.normal(0, SURVEY_NOISE, len(pairs))
    wrong = rng.random(len(pairs)) < site.outliers
    diagonal = min(norm(np.subtract(site.high, site.low, dtype=float)), site.reach)
    distances[wrong] = rng.uniform(0, diagonal, wrong.sum())
    known = np.where([False, False, site.heights], truth, np.nan)
    try:
        result = survey(tuple(map(str, range(site.count))), pairs, distances, known)
    except InputError:
        return None
    axes = 2 if site.heights else 3
    found = result.positions[:, :axes]
    return found - align(truth[:, :axes], found), result.sigmas[:, :axes]


def survey_rows(args: argparse.Namespace) -> Iterator[list[str]]:
    yield ["Anchors", "Median RMSE", "Within 0.1 m", "Refused", "Misleading", "Within 2 sigma"]
    for name, site in SITES.items():
        seeds = tqdm(range(1000, 1000 + args.trials), "survey", leave=False, disable=None)
        trials = [trial for seed in seeds if (trial := survey_trial(site, seed))]
        errors, sigmas = np.abs(np.array(trials)).swapaxes(0, 1)
        rmse = np.sqrt(np.mean(norm(errors) ** 2, axis=1))
        counts = [
            np.sum(rmse <= 0.1),
            args.trials - len(trials),
            np.sum((errors > 6 * sigmas).any(axis=(1, 2))),
        ]
        shares = [*(np.array(counts) / args.trials), np.mean(errors < 2 * sigmas)]
        yield [name, f"{np.median(rmse):.3f} m", *(f"{share:.1%}" for share in shares)]


def calibration_ratios(folder: Path, backwards: bool) -> list[float]:
    """The raw RMSE on one half, then that with the other half's calibration over it: with truth,
    and without (NaN if refused)."""
    case = recorded(folder)
    log, early = case.log, case.log.times < (case.log.times[0] + case.log.times[-1]) / 2
    halves = [RangeLog(log.times[m], log.anchors[m], log.ranges[m]) for m in (early, ~early)]
    fitted, scored = halves[::-1] if backwards else halves

    def rmse(anchors: Anchors) -> float:
        track = track_log(anchors, scored, case.settings).track
        return track_errors(track, case.truth).summary()["rmse"]

    figures = [rmse(case.anchors)]
    for truth in (case.truth, None):
        try:
            anchors = calibrate(case.anchors, fitted, case.settings, truth).anchors
            figures.append(rmse(anchors) / figures[0])
        except InputError:
            figures.append(np.nan)
    return figures


def calibration_rows(args: argparse.Namespace) -> Iterator[list[str]]:
    if not all((args.data / name).is_dir() for name in MOVING):
        yield [f"The recordings are not in {args.data}: see --data"]
        return
    yield ["Recording", "Raw RMSE", "With truth", "Without", "With truth, halves exchanged"]
    ratios = []
    for name in tqdm(MOVING, "calibrate", leave=False, disable=None):
        raw, *forwards = calibration_ratios(args.data / name, backwards=False)
        ratios.append([*forwards, calibration_ratios(args.data / name, backwards=True)[1]])
        cells = [f"{ratio:.2f}".replace("nan", "refused") for ratio in ratios[-1]]
        yield [f"`{name}`", f"{raw:.3f} m", *cells]
    yield ["Geometric mean", "", *(f"{x:.2f}" for x in np.exp(np.nanmean(np.log(ratios), axis=0)))]


def fault_rows(args: argparse.Namespace) -> Iterator[list[str]]:
    yield ["Fault", "With truth", "Without"]
    radios, walks = read_anchors(WORKSHOP), range(max(args.trials // 10, 1))
    radio = RadioSettings(gaussian_noise=0.05, outlier_probability=0.05)
    for fault in ("None", "Two ids swapped", "One moved by 1 m"):
        right = np.zeros(2, int)
        for seed in tqdm(walks, "faults", leave=False, disable=None):
            rng, filed = np.random.default_rng(seed), radios.positions.copy()
            pair, angle = (
                sorted(rng.choice(len(filed), 2, replace=False)),
                rng.uniform(0, 2 * np.pi),
            )
            swapped, moved = [tuple(pair)] * ("swapped" in fault), pair[:1] * ("moved" in fault)
            filed[pair] = filed[pair[::-1] if swapped else pair]
            filed[moved, :2] += [np.cos(angle), np.sin(angle)]
            delayed = replace(radios, offsets=rng.normal(0.1, 0.15, len(filed)))
            walk = Simulation(SceneSettings(seed=seed, rate=5), radio, anchors=delayed, height=1)
            log, truth = to_recording(walk.run(40))
            for column, known in enumerate((truth, None)):
                with suppress(InputError):
                    settings = EstimatorSettings(height=1)
                    found = calibrate(replace(radios, positions=filed), log, settings, known)
                    right[column] += (found.swapped, found.moved) == (swapped, moved)
        yield [fault, *(f"{count} of {len(walks)}" for count in right)]


def coverage_rows(args: argparse.Namespace) -> Iterator[list[str]]:
    yield ["Layout", "Horizontal", "Vertical", "Both within 20%", "Withheld", "Bears them"]
    cube = draw_anchors(SceneSettings()).positions
    workshop = read_anchors(WORKSHOP).positions
    ceiling = workshop * [1, 1, 0] + [0, 0, 3]
    layouts = {
        "21 in a 60 m cube": (cube, CoverageSettings()),
        "The same, 40 m radio range": (cube, CoverageSettings(radio_range=40)),
        "The guide's workshop": (workshop, CoverageSettings()),
        "The same, all on the ceiling": (ceiling, CoverageSettings()),
        "Its four corners, height known": (workshop[:4], CoverageSettings(known_height=True)),
    }
    for name, (anchors, settings) in layouts.items():
        rng, now = np.random.default_rng(0), map_coverage(anchors, settings).now
        checked = np.isfinite(now.horizontal) & (now.heard > settings.unknowns)
        cells = rng.choice(np.flatnonzero(checked), POINTS, replace=False)
        ratios, valid, right = [], [], []
        for cell in tqdm(cells, "coverage", leave=False, disable=None):
            errors = monte_carlo(anchors, now.points[cell], settings, 2 * args.trials, 0, rng)
            valid.append(np.isfinite(errors[:, 0]).mean())
            squares = np.nansum(errors**2, axis=0) / max(np.isfinite(errors[:, 0]).sum(), 1)
            predicted = np.array([now.horizontal[cell], now.vertical[cell] or np.nan])
            ratios.append(np.sqrt([squares[:2].sum(), squares[2]]) / predicted)
            if bad := now.bearable[cell]:
                errors = monte_carlo(
                    anchors, now.points[cell], settings, args.trials // 4, bad, rng
                )
                right += list(norm(errors) < 1)
        spans = [
            "{:.2f} ({:.2f} to {:.2f})".format(*np.percentile(axis, [50, 0, 100]))
            if np.isfinite(axis).all()
            else ""
            for axis in np.transpose(ratios)
        ]
        close = f"{np.sum(np.nanmax(np.abs(np.array(ratios) - 1), axis=1) <= 0.2)} of {POINTS}"
        yield [name, *spans, close, f"{1 - np.mean(valid):.1%}", f"{np.mean(right):.0%}"]


def monte_carlo(
    anchors: Array,
    point: Array,
    settings: CoverageSettings,
    trials: int,
    bad: int,
    rng: np.random.Generator,
) -> Array:
    """(trials, 3) errors of cold fixes with `bad` wrong ranges each; NaN where withheld."""
    distances = norm(point - anchors)
    anchors, distances = (each[distances <= settings.radio_range] for each in (anchors, distances))
    ranges = distances + rng.normal(0, settings.range_noise, (trials, len(anchors)))
    wrong = rng.random(ranges.shape).argsort(axis=1) < bad
    ranges[wrong] = rng.uniform(0, norm(np.ptp(anchors, axis=0)), wrong.sum())
    fix = locate(anchors, ranges, range_noise=settings.range_noise, height=settings.given_height)
    return np.where(fix.valid[:, None], fix.position - point, np.nan)


SECTIONS: dict[str, Callable[[argparse.Namespace], Iterator[list[str]]]] = {
    "survey": survey_rows,
    "calibrate": calibration_rows,
    "faults": fault_rows,
    "coverage": coverage_rows,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.site", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS), help="sections to run")
    add("--trials", type=int, default=200, help="surveys a row; twice as many fixes a point")
    add("--data", type=Path, default=ROOT.parent / "shared" / "data", help="the recordings' folder")
    args = parser.parse_args()
    if args.trials < 10:
        parser.error("--trials must be at least 10")
    for name in args.only:
        header, *rows = SECTIONS[name](args)
        print(f"\n## {name}\n\n{table(header, rows)}", flush=True)


if __name__ == "__main__":
    main()
