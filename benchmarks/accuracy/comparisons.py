"""The `robust` profile beside its peers, and beside itself with one mechanism off."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from benchmarks.accuracy import cold, streams
from benchmarks.accuracy.jobs import Jobs, Results, Scope, Section, job
from benchmarks.accuracy.streams import RECORDINGS, Score
from benchmarks.page import metres, table
from fsmdm_ros.core.settings import EVERY_MECHANISM, Mechanisms

SHARES = (0.1, 0.3, 0.5)  # of outliers
CAUCHY = cold.cauchy(1.0)
TRACKERS = {"robust": "`robust`", "scipy": "SciPy, `soft_l1`", "ekf": "Tuned gated EKF"}
SMOOTHED = {"smoothed": "`robust`, smoothed"}


def cold_jobs(scope: Scope) -> Jobs:
    jobs = {}
    for case, radio in [*((p, cold.outliers(p)) for p in SHARES), ("cauchy", CAUCHY)]:
        jobs["`robust`", case] = job(cold.robust, radio, scope.trials)
        jobs["`paper`", case] = job(cold.paper, radio, scope.trials)
        jobs.update(
            {(name, case): job(cold.peer, radio, scope.trials, name) for name in cold.PEERS}
        )
        jobs[cold.LIMIT, case] = job(cold.limit, radio, scope.trials)
    return jobs


def write_cold(results: Results, scope: Scope) -> str:
    rows = []
    for method in dict.fromkeys(method for method, _ in results):
        *sweep, heavy = (results[method, case] for case in (*SHARES, "cauchy"))
        if method == "`paper`":
            *sweep, heavy = (by_round[cold.ROUNDS] for by_round in (*sweep, heavy))
        cells = [f"{metres(each.median)}, {each.missed:.1%}" for each in sweep]
        tail = "" if method == cold.LIMIT else f"{metres(heavy.median)}, {metres(heavy.rmse)}"
        rows.append([method, *cells, tail])
    header = [f"{p:.0%} outliers: median, missed" for p in SHARES]
    return table(["Method", *header, "Cauchy, scale 1: median, RMSE"], rows)


def tracking_jobs(scope: Scope) -> Jobs:
    arguments = {method: (scope.runs, method, EVERY_MECHANISM) for method in TRACKERS | SMOOTHED}
    return {
        **{method: job(streams.in_simulation, *each) for method, each in arguments.items()},
        **{("jump", method): job(streams.recovery, *arguments[method]) for method in TRACKERS},
    }


def write_tracking(results: Results, scope: Scope) -> str:
    rows = [
        [
            label,
            metres(results[method].rmse(3)),
            f"{results[method].missed.mean():.2%}",
            _inside(results[method]),
            seconds(results["jump", method]) if method in TRACKERS else "",
        ]
        for method, label in (TRACKERS | SMOOTHED).items()
    ]
    return table(["Method", "3D RMSE", "Over 1 m off", "In the 95% ellipsoid", "Recovery"], rows)


def recording_jobs(
    scope: Scope,
    methods: Iterable[str] = (*TRACKERS, *SMOOTHED),
    mechanisms: Mechanisms = EVERY_MECHANISM,
) -> Jobs:
    return {
        (method, name): job(streams.on_recording, scope.data / name, method, mechanisms)
        for method in methods
        for name in RECORDINGS
    }


def ratios(results: Results, method: object = "robust") -> list[float]:
    """Each recording's horizontal RMSE over the better of its two reference figures."""
    return [results[method, name].rmse(2) / each.reference for name, each in RECORDINGS.items()]


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def write_recordings(results: Results, scope: Scope) -> str:
    rows, fresh = [], []
    for (name, recording), ratio in zip(RECORDINGS.items(), ratios(results), strict=True):
        ours, smoothed, scipy, ekf = (
            results[method, name] for method in ("robust", "smoothed", "scipy", "ekf")
        )
        fresh.append(ours.rmse(2) / min(scipy.rmse(2), ekf.rmse(2)))
        rows.append(
            [
                f"`{name}`",
                f"**{metres(ours.rmse(2))}**",
                metres(smoothed.rmse(2)),
                f"{metres(scipy.rmse(2))} ({metres(recording.scipy_rmse)})",
                f"{metres(ekf.rmse(2))} ({metres(recording.ekf_rmse)})",
                f"{fresh[-1]:.2f} ({ratio:.2f})",
                f"{ours.availability:.3f}",
                _inside(ours),
            ]
        )
    means = f"{geometric_mean(fresh):.2f} ({geometric_mean(ratios(results)):.2f})"
    rows.append(["Geometric mean", "", "", "", "", means, "", ""])
    header = ["Recording", "`robust`", "Smoothed", "SciPy", "Tuned EKF", "Over the better peer"]
    return table([*header, "Availability", "In the 95% ellipsoid"], rows)


def ablation_jobs(scope: Scope) -> Jobs:
    scope = dataclasses.replace(scope, trials=(scope.trials + 1) // 2)  # it has many rows
    variants = {"nothing": EVERY_MECHANISM} | {
        f"`{field.name}`": Mechanisms(**{field.name: False})
        for field in dataclasses.fields(Mechanisms)
    }
    jobs = {}
    for label, mechanisms in variants.items():
        for case, radio in (0.3, cold.outliers(0.3)), (0.5, cold.outliers(0.5)), ("cauchy", CAUCHY):
            jobs[label, case] = job(cold.robust, radio, scope.trials, mechanisms)
        for case, function in ("moving", streams.in_simulation), ("jump", streams.recovery):
            jobs[label, case] = job(function, scope.runs, "robust", mechanisms)
        jobs[label, "misled"] = job(
            streams.recovery, scope.runs, "robust", mechanisms, streams.misled
        )
        for (_, name), each in recording_jobs(scope, ["robust"], mechanisms).items():
            jobs[label, name] = each
    return jobs


def write_ablation(results: Results, scope: Scope) -> str:
    rows = [
        [
            label,
            metres(results[label, 0.3].median),
            f"{results[label, 0.3].missed:.1%}, {results[label, 0.5].missed:.1%}",
            metres(results[label, "cauchy"].rmse),
            metres(results[label, "moving"].rmse(3)),
            f"{seconds(results[label, 'jump'])}, {seconds(results[label, 'misled'])}",
            f"{geometric_mean(ratios(results, label)):.3f}, {max(ratios(results, label)):.2f}",
            f"{min(results[label, name].availability for name in RECORDINGS):.3f}",
        ]
        for label in dict.fromkeys(label for label, _ in results)
    ]
    header = ["Turned off", "Median at 30%", "Missed at 30%, 50%", "Cauchy RMSE", "Tracking RMSE"]
    return table(
        [
            *header,
            "Recovery: jump, wrong lock",
            "Recordings: mean ratio, worst",
            "Least availability",
        ],
        rows,
    )


def seconds(recovery: float) -> str:
    watched = streams.JUMP_DURATION - streams.JUMP_TIME
    return f"{recovery:.1f} s" if np.isfinite(recovery) else f"over {watched:g} s"


def _inside(score: Score) -> str:
    return "" if score.errors.covariances is None else f"{score.inside.mean():.1%}"


COLD = Section(cold_jobs, write_cold)
TRACKING = Section(tracking_jobs, write_tracking)
RECORDED = Section(recording_jobs, write_recordings, needs_recordings=True)
ABLATION = Section(ablation_jobs, write_ablation, needs_recordings=True)
