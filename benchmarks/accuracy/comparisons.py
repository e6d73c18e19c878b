"""The `robust` profile beside its peers: from cold, tracking, on recordings and on sites."""

import os
import platform
from collections.abc import Iterable
from importlib.metadata import version

import numpy as np

from benchmarks.accuracy import cold, cpu, streams
from benchmarks.accuracy.jobs import Jobs, Results, Scope, Section, job
from benchmarks.accuracy.sites import SITES, on_site
from benchmarks.accuracy.streams import RECORDINGS, Score
from benchmarks.page import metres, table
from fsmdm_ros.core.settings import EVERY_MECHANISM

SHARES = (0.1, 0.3, 0.5)  # of outliers
SWEEP = (0.1, 0.2, 0.3, 0.4, 0.5)  # for the worst cases of `robust`
CAUCHY = cold.cauchy(1.0)
TRACKERS = {"robust": "`robust`", "scipy": "SciPy, `soft_l1`", "ekf": "Tuned gated EKF"}
PEERS = {"scipy": "SciPy", "ekf": "EKF", "ekf_bias": "EKF with bias"}  # on the recordings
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
    for share in SWEEP:
        jobs["`robust`", share] = job(cold.robust, cold.outliers(share), scope.trials)
    jobs["`robust`", "cpu"] = job(cpu.cold_fix, max(scope.trials // 5, 1))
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
    sweep, (ours, theirs) = [results["`robust`", p] for p in SWEEP], results["`robust`", "cpu"]
    return (
        f"{table(['Method', *header, 'Cauchy, scale 1: median, RMSE'], rows)}\n\n"
        f"From 10% to 50% outliers, at most {max(each.wrong for each in sweep):.1%} of `robust`'s "
        "fixes are valid and yet over 1 m off, and none takes more than "
        f"{max(each.rounds.max() for each in sweep)} rounds. At 30%, its 95% ellipsoid holds the "
        f"truth in {results['`robust`', 0.3].inside.mean():.1%} of the valid fixes, and a fix "
        f"takes {1e3 * ours:.2f} ms of CPU where GTSAM GNC takes {1e3 * theirs:.2f} ms.\n\n"
        f"{scope.trials:,} trials a point, {_machine('GTSAM')}."
    )


def tracking_jobs(scope: Scope) -> Jobs:
    arguments = {method: (scope.runs, method, EVERY_MECHANISM) for method in TRACKERS | SMOOTHED}
    return {
        **{method: job(streams.in_simulation, *each) for method, each in arguments.items()},
        **{("jump", method): job(streams.recovery, *arguments[method]) for method in TRACKERS},
        "cpu": job(cpu.tracked_fix, scope.runs),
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
    header = ["Method", "3D RMSE", "Over 1 m off", "In the 95% ellipsoid", "Recovery"]
    ours, theirs = results["cpu"]
    return (
        f"{table(header, rows)}\n\nA fix takes `robust` {results['robust'].rounds:.2f} rounds on "
        f"average, and {1e3 * ours:.2f} ms of CPU where SciPy takes {1e3 * theirs:.2f} ms.\n\n"
        f"{scope.runs} runs, {_machine()}."
    )


def recording_jobs(scope: Scope) -> Jobs:
    return {
        (method, name): job(streams.on_recording, scope.data / name, method, EVERY_MECHANISM)
        for method in ("robust", "smoothed", *PEERS)
        for name in RECORDINGS
    }


def write_recordings(results: Results, scope: Scope) -> str:
    rows, ratios, claims = [], [], []
    for name in RECORDINGS:
        causal, smoothed = ours = results["robust", name], results["smoothed", name]
        peers = [results[method, name].rmse(2) for method in PEERS]
        ratios.append(causal.rmse(2) / min(peers))
        claims.append([each.errors.claimed for each in ours])
        rows.append(
            [
                f"`{name}`",
                *map(metres, [causal.rmse(2), smoothed.rmse(2), *peers]),
                f"{ratios[-1]:.2f}",
                f"{causal.availability:.3f}",
                *(f"{each.errors.in_ellipse:.0%}, {each.errors.claimed:.2f}" for each in ours),
            ]
        )
    means = [f"{geometric_mean(each):.2f}" for each in zip(*claims, strict=True)]
    rows.append(["Geometric mean", *[""] * 5, f"**{geometric_mean(ratios):.2f}**", "", *means])
    errors = ["`robust`", "Smoothed", *PEERS.values(), "Over the best peer"]
    honesty = ["In the ellipse, claimed", "The same, smoothed"]
    return table(["Recording", *errors, "Availability", *honesty], rows)


def site_jobs(scope: Scope) -> Jobs:
    return {name: job(on_site, name, max(scope.runs // 2, 1)) for name in SITES}


def write_sites(results: Results, scope: Scope) -> str:
    rows = []
    for name, site in SITES.items():
        ours, ekf, right = results[name]
        rmses = [each.rmse(site.axes) for each in (ours, ekf)]
        rows.append(
            [
                f"`{name}`" + " (3D)" * (site.axes == 3),
                *(metres(rmse) if np.isfinite(rmse) else "no fix" for rmse in rmses),
                f"{ours.availability:.3f}",
                f"{ours.sure_and_wrong:.1%}",
                f"{sum(right)} of {len(right)}",
            ]
        )
    return table(["Site", "`robust`", "EKF", "Availability", "Sure and wrong", "Right"], rows)


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def seconds(recovery: float) -> str:
    watched = streams.JUMP_DURATION - streams.JUMP_TIME
    return f"{recovery:.1f} s" if np.isfinite(recovery) else f"over {watched:g} s"


def _inside(score: Score) -> str:
    return "" if score.errors.covariances is None else f"{score.inside.mean():.1%}"


def _machine(*more: str) -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", *more))
    python = f"Python {platform.python_version()}"
    return f"on {os.cpu_count()} {platform.machine()} cores with {python}, {libraries}"


COLD = Section(cold_jobs, write_cold)
TRACKING = Section(tracking_jobs, write_tracking)
RECORDED = Section(recording_jobs, write_recordings, needs_recordings=True)
SIMULATED_SITES = Section(site_jobs, write_sites)
