"""The paper's three experiments, and the sweep of the omega that it leaves open."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from benchmarks.accuracy import cold
from benchmarks.accuracy.cold import ROUNDS, Outcome
from benchmarks.accuracy.jobs import Jobs, Results, Scope, Section, job
from benchmarks.page import metres, table
from fsmdm_ros.core.settings import EVERY_MECHANISM
from fsmdm_ros.sim.radio import RadioSettings

PROBABILITIES = [round(0.025 * n, 3) for n in range(1, 13)]
SCALES = [round(0.2 * n, 1) for n in range(1, 21)]
SWEEPS = {
    "Outlier probability": {p: cold.outliers(p, noise=0) for p in PROBABILITIES},
    "Cauchy scale (m)": {scale: cold.cauchy(scale) for scale in SCALES},
}
BUDGETS = (5, 10, 20, 40)  # of rounds, for robust
THREE_UPDATES = "paper, 3 local updates"
OMEGAS = (10, 100, 1000)
OMEGA_CASES = {
    "10% outliers": cold.outliers(0.1, noise=0),
    "30% outliers": cold.outliers(0.3, noise=0),
    "Cauchy, scale 1": cold.cauchy(1.0),
}
MEASURES: dict[str, Callable[[Outcome], float]] = {
    "RMSE": lambda outcome: outcome.rmse,
    "Mean error": lambda outcome: float(outcome.errors.mean()),
    "Median error": lambda outcome: outcome.median,
}
STYLES = {"paper": "C0o-", THREE_UPDATES: "C0^--", "DSRL": "C1s-", "robust": "C2D-"}

Curves = dict[str, dict[float, Outcome]]  # method -> x -> outcome


def tuned_dsrl(
    radio: RadioSettings, count: int, experiment: tuple[RadioSettings, ...]
) -> tuple[tuple[float, float], dict[int, Outcome]]:
    tuning = cold.tune_dsrl(experiment, count)
    return tuning, cold.dsrl(radio, count, tuning)


def paper_jobs(scope: Scope) -> Jobs:
    jobs, count, unit = {}, scope.trials, cold.cauchy(1.0)
    for sweep, radios in SWEEPS.items():
        for x, radio in radios.items():
            jobs[sweep, "paper", x] = job(cold.paper, radio, count)
            jobs[sweep, "DSRL", x] = job(tuned_dsrl, radio, count, tuple(radios.values()))
            jobs[sweep, "robust", x] = job(cold.robust, radio, count)
    jobs["Rounds", THREE_UPDATES, 0] = job(cold.paper, unit, count, 3)
    for budget in BUDGETS:
        jobs["Rounds", "robust", budget] = job(cold.robust, unit, count, EVERY_MECHANISM, budget)
    return jobs


def write_paper(results: Results, scope: Scope) -> str:
    panels: dict[str, Curves] = {
        sweep: {
            "paper": {x: results[sweep, "paper", x][ROUNDS] for x in radios},
            "DSRL": {x: results[sweep, "DSRL", x][1][ROUNDS] for x in radios},
            "robust": {x: results[sweep, "robust", x] for x in radios},
        }
        for sweep, radios in SWEEPS.items()
    }
    outlier_sweep, cauchy_sweep = SWEEPS
    panels["Rounds, at Cauchy scale 1"] = rounds = {
        "paper": results[cauchy_sweep, "paper", 1.0],
        THREE_UPDATES: results["Rounds", THREE_UPDATES, 0],
        "DSRL": results[cauchy_sweep, "DSRL", 1.0][1],
        "robust": {budget: results["Rounds", "robust", budget] for budget in BUDGETS},
    }
    _plot(panels, scope.figures / "paper-experiments.png")
    claims = [
        _claim("FSMDM beats DSRL at every outlier probability", panels[outlier_sweep], "paper"),
        _claim("FSMDM beats DSRL at every Cauchy scale", panels[cauchy_sweep], "paper"),
        _claim("FSMDM converges faster than DSRL", rounds, "paper"),
        _claim("So it does with 3 local updates", rounds, THREE_UPDATES),
        _claim("3 local updates converge faster than 1", rounds, THREE_UPDATES, "paper"),
    ]
    steps = [
        "{:g} m / (k + {:g})".format(*results[sweep, "DSRL", next(iter(radios))][0])
        for sweep, radios in SWEEPS.items()
    ]
    withheld = max(1 - each.valid.mean() for s in SWEEPS for each in panels[s]["robust"].values())
    return "\n\n".join(
        [
            f"![The paper's three experiments]({scope.figures.name}/paper-experiments.png)",
            table(["Claim", *(f"By {name}" for name in ("RMSE", "mean", "median"))], claims),
            f"{scope.trials:,} trials a point. DSRL's tuned step in round k is {steps[0]} with "
            f"outliers and {steps[1]} with Cauchy noise. `robust` withholds at most {withheld:.1%} "
            "of the fixes at any probability or scale.",
        ]
    )


def _claim(text: str, curves: Curves, method: str, rival: str = "DSRL") -> list[str]:
    cells = [text]
    for measure in MEASURES.values():
        ratios = np.array(
            [measure(curves[method][x]) / measure(curves[rival][x]) for x in curves[method]]
        )
        wins = ratios < 1
        verdict = "holds" if wins.all() else "mostly" if wins.mean() > 2 / 3 else "**fails**"
        cells.append(f"{verdict}: {wins.sum()} of {len(wins)} ({np.median(ratios):#.2g})")
    return cells


def _plot(panels: dict[str, Curves], path: Path) -> None:
    figure = Figure(figsize=(12, 6.4), constrained_layout=True)
    grid = figure.subplots(2, len(panels), sharex="col")
    for row, measure in zip(grid, ("RMSE", "Median error"), strict=True):
        for axes, curves in zip(row, panels.values(), strict=True):
            for method, points in curves.items():
                values = [MEASURES[measure](outcome) for outcome in points.values()]
                axes.semilogy(list(points), values, STYLES[method], label=method, markersize=3.5)
            axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-6))  # below is rounding error
            axes.yaxis.set_major_formatter("{x:g}")
            if np.divide(*axes.get_ylim()) > 1e-2:  # too few powers of ten to read the axis by
                axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.tick_params(which="minor", labelleft=False)
            axes.grid(alpha=0.3)
        row[0].set_ylabel(f"{measure} (m)")
    for axes, title in zip(grid[-1], panels, strict=True):
        axes.set_xlabel(title)
    grid[0, -1].set_xscale("log")
    grid[0, 1].legend(*grid[0, -1].get_legend_handles_labels(), loc="lower right")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)


def omega_jobs(scope: Scope) -> Jobs:
    return {
        (omega, name): job(cold.paper, radio, scope.trials, 1, float(omega))
        for omega in OMEGAS
        for name, radio in OMEGA_CASES.items()
    }


def write_omega(results: Results, scope: Scope) -> str:
    def cells(omega: int, name: str) -> Sequence[str]:
        early, final = (results[omega, name][rounds] for rounds in (100, ROUNDS))
        return f"{metres(early.median)}, {metres(final.median)}", metres(final.rmse)

    header = [text for name in OMEGA_CASES for text in (f"{name}: median", "RMSE")]
    rows = [[w, *(cell for name in OMEGA_CASES for cell in cells(w, name))] for w in OMEGAS]
    return table(["omega", *header], rows)


PAPER = Section(paper_jobs, write_paper)
OMEGA = Section(omega_jobs, write_omega)
