"""Regenerate the tables and figures of docs/results.md. The prose around them is kept."""

import argparse
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads: the pool has the cores

from benchmarks.accuracy import ablation, comparisons, experiments, odometry
from benchmarks.accuracy.jobs import Scope, run_jobs
from benchmarks.accuracy.streams import RECORDINGS
from benchmarks.page import replace_block

ROOT = Path(__file__).resolve().parents[2]
SECTIONS = {
    "cold": comparisons.COLD,
    "tracking": comparisons.TRACKING,
    "recordings": comparisons.RECORDED,
    "sites": comparisons.SIMULATED_SITES,
    "odometry": odometry.ODOMETRY,
    "paper": experiments.PAPER,
    "omega": experiments.OMEGA,
    "ablation": ablation.ABLATION,
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS), help="sections to run")
    add("--trials", type=int, default=1000, help="trials a point (default: %(default)s)")
    add("--workers", type=int, default=os.cpu_count(), help="processes (default: one a core)")
    add("--data", type=Path, default=ROOT.parent / "shared" / "data", help="the recordings' folder")
    add("--page", type=Path, default=ROOT / "docs" / "results.md", help="the page to fill in")
    args = parser.parse_args()
    if min(args.trials, args.workers) < 1:
        parser.error("--trials and --workers must be at least 1")
    try:
        for name in args.only:
            replace_block(args.page.read_text(encoding="utf-8"), name, "")
    except (OSError, ValueError) as error:
        parser.error(str(error))
    if not all((args.data / name).is_dir() for name in RECORDINGS):
        for name in [name for name in args.only if SECTIONS[name].needs_recordings]:
            print(f"Leaving {name} as it is: the recordings are not in {args.data} (see --data)")
            args.only.remove(name)
    return args


def main() -> None:
    args = parse_arguments()
    scope = Scope(args.trials, args.data, args.page.parent / "images")
    plans = {name: SECTIONS[name].jobs(scope) for name in args.only}
    done = run_jobs((each for plan in plans.values() for each in plan.values()), args.workers)
    for name, plan in plans.items():
        text = SECTIONS[name].write({key: done[each] for key, each in plan.items()}, scope)
        print(f"\n## {name}\n\n{text}")
        page = replace_block(args.page.read_text(encoding="utf-8"), name, text)
        args.page.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
