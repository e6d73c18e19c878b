"""Regenerate the tables of docs/fsmdm.md. The prose around them is kept."""

import argparse
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads

from benchmarks.accuracy.jobs import Scope, run_jobs
from benchmarks.fsmdm import duel, live, tables
from benchmarks.page import replace_block

PAGE = Path(__file__).resolve().parents[2] / "docs" / "fsmdm.md"
SECTIONS = {
    "scenes": tables.SCENES_TABLE,
    "starts": tables.STARTS,
    "recordings": tables.RECORDED,
    "ablation": tables.ABLATION,
    "dsrl": duel.DUEL,
    "nodes": live.NODES,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fsmdm", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, help="sections (default: all)")
    parser.add_argument("--workers", type=int, default=1, help="processes, for all but the nodes")
    parser.add_argument("--data", type=Path, default=PAGE.parents[2] / "shared" / "data")
    parser.add_argument("--page", type=Path, default=PAGE, help="the page to fill in")
    args = parser.parse_args()
    scope = Scope(1000, args.data, args.page.parent)
    for name in args.only or SECTIONS:
        section = SECTIONS[name]
        if section.needs_recordings and not args.data.is_dir():
            print(f"{name} is skipped: {args.data} does not exist (see --data)")
            continue
        jobs = section.jobs(scope)
        done = run_jobs(jobs.values(), 1 if name == "nodes" else max(args.workers, 1))
        text = section.write({key: done[each] for key, each in jobs.items()}, scope)
        print(f"\n{text}\n", flush=True)
        args.page.write_text(replace_block(args.page.read_text("utf-8"), name, text), "utf-8")


if __name__ == "__main__":
    main()
