"""Each target that the estimator was built to, beside what it measures."""

import math
import os
import platform
from collections.abc import Iterator
from importlib.metadata import version
from typing import NamedTuple

from benchmarks.accuracy import cold, comparisons, cpu, streams
from benchmarks.accuracy.jobs import Jobs, Results, Scope, Section, job
from benchmarks.page import table
from fsmdm_ros.core.settings import EVERY_MECHANISM

SHARES = (0.1, 0.2, 0.3, 0.4, 0.5)  # of outliers


class Target(NamedTuple):
    measure: str
    value: float
    form: str  # how to print the value and its bounds
    most: float = math.inf
    least: float = -math.inf

    @property
    def row(self) -> list[str]:
        value, most, least = map(self.form.format, (self.value, self.most, self.least))
        if math.isinf(self.least):
            target = f"at most {most}"
        else:
            target = f"at least {least}" if math.isinf(self.most) else f"{least} to {most}"
        return [
            self.measure,
            value,
            target,
            "yes" if self.least <= self.value <= self.most else "**no**",
        ]


def target_jobs(scope: Scope) -> Jobs:
    count, moving = scope.trials, (scope.runs, "robust", EVERY_MECHANISM)
    return {
        **{share: job(cold.robust, cold.outliers(share), count) for share in SHARES},
        "limit": job(cold.limit, cold.outliers(0.3), count),
        "cauchy": job(cold.robust, comparisons.CAUCHY, count),
        "paper, cauchy": job(cold.paper, comparisons.CAUCHY, count),
        "paper, outliers": job(cold.paper, cold.outliers(0.1, noise=0), count),
        "moving": job(streams.in_simulation, *moving),
        "jump": job(streams.recovery, *moving),
        "cold cpu": job(cpu.cold_fix, max(count // 5, 1)),
        "tracked cpu": job(cpu.tracked_fix, scope.runs),
        **comparisons.recording_jobs(scope, ["robust"]),
    }


def _targets(results: Results) -> Iterator[Target]:
    share, metres, ratio = "{:.1%}", "{:.3f} m", "{:.2f}"
    sweep, moving = [results[p] for p in SHARES], results["moving"]
    yield Target("Fixes over 1 m off or withheld, 30% outliers", results[0.3].missed, share, 0.003)
    yield Target("The same at 50%", results[0.5].missed, share, 0.03)
    wrong = max(each.wrong for each in sweep)
    yield Target("Over 1 m off yet valid, the worst of 10% to 50%", wrong, share, 0.005)
    excess = results[0.3].median / results["limit"].median
    yield Target("Median error at 30%, over the true-inlier limit", excess, ratio, 1.1)
    rounds = max(each.rounds.max() for each in sweep)
    yield Target("Most rounds for a cold fix", rounds, "{:.0f}", 40)
    rival = results["paper, cauchy"][cold.ROUNDS].rmse
    yield Target("Cauchy scale 1: RMSE, against `paper`'s", results["cauchy"].rmse, metres, rival)
    median = results["paper, outliers"][cold.ROUNDS].median
    yield Target("`paper`, 10% outliers and no noise: median error", median, metres, 0.05)

    yield Target("Default moving simulation: 3D RMSE", moving.rmse(3), metres, 0.1)
    yield Target("The same: mean rounds a fix", moving.rounds, ratio, 3)
    yield Target("Slowest recovery from a 20 m jump", results["jump"], "{:.1f} s", 1)
    for name, each in ("cold at 30%", results[0.3]), ("tracking", moving):
        yield Target(f"Truth in the 95% ellipsoid, {name}", each.inside.mean(), share, 0.98, 0.92)

    ratios = comparisons.ratios(results)
    mean = comparisons.geometric_mean(ratios)
    yield Target("Recordings: RMSE over the better reference, geometric mean", mean, ratio, 0.85)
    yield Target("The same: the worst recording", max(ratios), ratio, 1.05)
    coverage = min(results["robust", name].availability for name in streams.RECORDINGS)
    yield Target("The same: least coverage", coverage, "{:.3f}", least=0.95)

    for kind, peer, least in ("cold", "GTSAM GNC", 1), ("tracked", "warm SciPy", 2):
        ours, theirs = 1e3 * results[f"{kind} cpu"]
        measure = f"CPU for a {kind} fix: {peer}'s {theirs:.2f} ms over our {ours:.2f} ms"
        yield Target(measure, theirs / ours, ratio, least=least)


def write_targets(results: Results, scope: Scope) -> str:
    rows = [target.row for target in _targets(results)]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "GTSAM"))
    return (
        f"{table(['Measure', 'Measured', 'Target', 'Met'], rows)}\n\n"
        f"{scope.trials:,} trials a point and {scope.runs} moving runs, on {os.cpu_count()} "
        f"{platform.machine()} cores with Python {platform.python_version()}, {libraries}."
    )


TARGETS = Section(target_jobs, write_targets, needs_recordings=True)
