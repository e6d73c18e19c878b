"""Measure the nodes beside a bare echo, and write the tables into docs/performance.md."""

import argparse
import os
import platform
from pathlib import Path

import numpy as np

from benchmarks.page import replace_block, table
from benchmarks.speed.sections import SECTIONS

PAGE = Path(__file__).resolve().parents[2] / "docs" / "performance.md"
_MET = {True: "yes", False: "**no**", None: ""}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS), help="sections to run")
    add("--page", type=Path, default=PAGE, help="the page to fill in")
    args = parser.parse_args()
    for name in args.only:
        rows = [(*row[:-1], _MET[row.met]) for row in SECTIONS[name]()]
        columns = 6 if any(row[4] for row in rows) else 4
        header = "Measure", "The nodes", "Echo", "Result", "Target", "Met"
        text = table(header[:columns], [row[:columns] for row in rows])
        print(f"\n## {name}\n\n{text}", flush=True)
        page = replace_block(args.page.read_text(encoding="utf-8"), name, text)
        args.page.write_text(replace_block(page, "machine", _machine()), encoding="utf-8")


def _machine() -> str:
    info = Path("/proc/cpuinfo").read_text().splitlines()
    models = [line.partition(":")[2].strip() for line in info if line.startswith("model name")]
    return (
        f"Measured on {os.cpu_count()} cores ({(models or [platform.machine()])[0]}), "
        f"with Python {platform.python_version()} and NumPy {np.__version__}."
    )


if __name__ == "__main__":
    main()
