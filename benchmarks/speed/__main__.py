"""Measure the nodes beside a bare echo, and renew the tables in docs/performance.md."""

import argparse
import os
import platform
from pathlib import Path

import numpy as np

from benchmarks.page import replace_block, replace_rows, table
from benchmarks.speed.sections import SECTIONS

PAGE = Path(__file__).resolve().parents[2] / "docs" / "performance.md"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS), help="sections to run")
    add("--page", type=Path, default=PAGE, help="the page to fill in")
    args = parser.parse_args()
    for name in args.only:
        rows = list(SECTIONS[name]())
        print(table(("Measure", "The nodes", "Peer", "Ratio"), rows), end="\n\n", flush=True)
        page = replace_rows(args.page.read_text(encoding="utf-8"), rows)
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
