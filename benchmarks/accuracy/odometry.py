"""`robust` with odometry: on recordings beside an EKF that has it too, and on simulated robots."""

import itertools
from pathlib import Path

import numpy as np

from benchmarks.accuracy import robots, streams
from benchmarks.accuracy.cold import SEED
from benchmarks.accuracy.comparisons import geometric_mean
from benchmarks.accuracy.jobs import Jobs, Results, Scope, Section, job
from benchmarks.accuracy.peer_trackers import OFFSET_PRIOR, SCALE_PRIOR
from benchmarks.accuracy.peers import GATE
from benchmarks.accuracy.streams import Case, Score
from benchmarks.page import metres, table
from fsmdm_ros.core.offline.logs import track_log
from fsmdm_ros.core.records import Array, OdometryLog, Track
from fsmdm_ros.files.odometry import read_odometry

ARMS = {"chemnitz_labyrinth": 0.0, "plaza2": 0.0, "utias_woods": 0.219}  # m ahead of the centre
METHODS = {"robust": "`robust`", "smoothed": "Smoothed", "ekf": "Tuned EKF with odometry"}
# The range noise over the nominal one; the noise after a metre, in m and in rad; whether biased.
_GRID = np.array(
    list(itertools.product((1, 2, 4), (0.01, 0.03, 0.1, 0.3), (0.003, 0.01, 0.03, 0.1), (0, 1)))
)
_DRIFT = 0.05  # m that a second counts as


def ekf_tracks(case: Case, odometry: OdometryLog, arm: float) -> list[Track]:
    """A gated EKF on x, y, the odometry frame's yaw, an offset and a scale, for each of `_GRID`.

    It starts at the true position, and at the yaw that best lays its first metres on the truth.
    """
    log, noise, count = case.log, case.settings.range_noise, len(_GRID)
    places = odometry.poses[:, :2] @ [1, 1j] + arm * np.exp(1j * odometry.poses[:, 2])
    times, steps = np.unique(log.times, return_inverse=True)
    driven = np.interp(times, odometry.times, places)
    true = np.interp(times, case.truth.times, case.truth.positions[:, :2] @ [1, 1j])
    away = abs(true - true[0])
    first = slice(np.argmax(away > away.max() / 3))
    yaw = np.angle(np.vdot(driven[first] - driven[0], true[first] - true[0]))

    states = np.tile([true[0].real, true[0].imag, yaw, 0.0, 0.0], (count, 1))
    biases = _GRID[:, 3:] * [OFFSET_PRIOR * noise, SCALE_PRIOR]
    covariances = _diagonal(np.hstack([np.tile([noise, noise, 0.1], (count, 1)), biases]))
    drifts = _diagonal(np.hstack([_GRID[:, [1, 1, 2]], np.zeros((count, 2))]))
    positions, now = np.zeros((count, len(times), 3)), 0
    anchors = case.anchors.positions[log.anchors]
    for step, anchor, reading in zip(steps, anchors, log.ranges, strict=True):
        if step > now:
            shift = (driven[step] - driven[now]) * np.exp(1j * states[:, 2])
            states[:, :2] += np.column_stack([shift.real, shift.imag])
            transitions = np.tile(np.eye(5), (count, 1, 1))
            transitions[:, 0, 2], transitions[:, 1, 2] = -shift.imag, shift.real
            covariances = transitions @ covariances @ transitions.swapaxes(1, 2)
            covariances += drifts * (abs(shift[0]) + _DRIFT * (times[step] - times[now]))
            now = step
        gaps = states[:, :2] - anchor[:2]
        distances = np.hypot(np.hypot(*gaps.T), case.settings.height - anchor[2])
        along = (1 + states[:, 4:]) * gaps / distances[:, None]
        slopes = np.column_stack([along, np.zeros(count), np.ones(count), distances])
        cross = np.einsum("gij,gj->gi", covariances, slopes)
        spread = np.einsum("gi,gi->g", cross, slopes) + (_GRID[:, 0] * noise) ** 2
        innovations = reading - (1 + states[:, 4]) * distances - states[:, 3]
        weights = (innovations**2 < GATE**2 * spread) / spread
        states += (weights * innovations)[:, None] * cross
        covariances -= weights[:, None, None] * (cross[:, :, None] * cross[:, None])
        positions[:, step, :2] = states[:, :2]
    return [Track(times, each) for each in positions]


def _diagonal(deviations: Array) -> Array:
    return deviations[..., None] ** 2 * np.eye(deviations.shape[-1])


def on_recording(folder: Path, method: str) -> Score:
    case, odometry = streams.recorded(folder), read_odometry(folder / "odometry.csv")
    arm = ARMS[folder.name]
    if method == "ekf":
        scores = (Score.of(track, case) for track in ekf_tracks(case, odometry, arm))
        return min(scores, key=lambda each: each.rmse(2))
    options = {"smooth": method == "smoothed", "odometry": odometry, "arm": (arm, 0.0)}
    return Score.of(track_log(case.anchors, case.log, case.settings, **options).track, case)


def jobs(scope: Scope) -> Jobs:
    recorded = {(n, m): job(on_recording, scope.data / n, m) for n in ARMS for m in METHODS}
    draws = itertools.product(robots.RUNS, range(SEED, SEED + max(scope.runs // 2, 1)), (1, 0))
    return recorded | {draw: job(robots.on_run, *draw) for draw in draws}


def write(results: Results, scope: Scope) -> str:
    rows, ratios = [], []
    for name in ARMS:
        ours, *_, peer = scores = [results[name, method] for method in METHODS]
        ratios.append(ours.rmse(2) / peer.rmse(2))
        rmses = [metres(each.rmse(2)) for each in scores]
        rows.append([f"`{name}`", *rmses, f"{ratios[-1]:.2f}", f"{ours.errors.in_ellipse:.0%}"])
    rows.append(["Geometric mean", "", "", "", f"**{geometric_mean(ratios):.2f}**", ""])
    recorded = table(["Recording", *METHODS.values(), "Over the EKF", "In the ellipse"], rows)

    rows = []
    for name in robots.RUNS:
        runs = [[r for key, r in results.items() if key[::2] == (name, used)] for used in (1, 0)]
        (distances, alone), (gap, gap_alone) = zip(*map(_pooled, runs), strict=True)
        angles = np.concatenate([run.angles for run in runs[0]])
        figures = metres(_rms(distances)), metres(distances.max()), f"{_rms(angles):.1f}°"
        rows.append(
            [f"`{name}`", *figures, f"{gap:.1f} s", f"{_rms(alone):.3f}, {gap_alone:.1f} s"]
        )
    header = ["Robot", "RMSE", "Worst", "Yaw RMSE", "Longest gap", "Without odometry: RMSE, gap"]
    return f"{recorded}\n\n{table(header, rows)}"


def _pooled(runs: list[robots.Result]) -> tuple[Array, float]:
    """All the errors, and the longest time without a fix."""
    return np.concatenate([run.distances for run in runs]), max(run.gap for run in runs)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


ODOMETRY = Section(jobs, write, needs_recordings=True)
