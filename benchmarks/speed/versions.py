"""The CPU time of whole commands, beside that of another commit. The two take turns."""

import argparse
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.page import table
from benchmarks.speed.rig import environment

ROOT = Path(__file__).resolve().parents[2]
_SIM = ["sim", "--profile", "robust", "--no-rviz", "--duration", "20"]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.speed.versions", description=__doc__
    )
    add = parser.add_argument
    add("commit", help="the other one")
    add("--data", type=Path, default=ROOT.parent / "shared" / "data", help="the real recordings")
    add("--turns", type=int, default=3)
    args = parser.parse_args()
    log = args.data.resolve() / "cuhk_trolley"
    with tempfile.TemporaryDirectory() as name:
        other = Path(name)
        archive = subprocess.check_output(["git", "archive", args.commit], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=other, check=True)
        files = [log / "ranges.csv", "--anchors", log / "anchors.csv", "-o", other / "track.csv"]
        commands = {
            "`locate` on `cuhk_trolley`": ["locate", *files],
            "`sim`, 8 anchors at 100 Hz": [*_SIM, "--anchor-count", "8", "--rate", "100"],
            "`sim`, 10 tags at 10 Hz": [*_SIM, "--tags", ",".join("abcdefghij")],
        }
        rows = []
        for label, command in commands.items():
            turns = [[_run(root, command) for root in (ROOT, other)] for _ in range(args.turns)]
            ours, theirs = np.median(turns, axis=0)
            cells = (f"{cpu:.1f} s for {fixes:.0f} fixes" for cpu, fixes in (ours, theirs))
            rows.append((label, *cells, f"{ours[0] / theirs[0]:.2f}"))
    print(table(("CPU time of", "This checkout", args.commit, "Ratio"), rows))


def _run(root: Path, command: list[str | Path]) -> tuple[float, int]:
    """The CPU time from start to exit, and the number of fixes."""
    before = _children_cpu()
    run = subprocess.run(
        [sys.executable, "-m", "fsmdm_ros", *command],
        cwd=root,
        env=environment(1) | {"PYTHONPATH": str(root)},
        capture_output=True,
        text=True,
        check=True,
    )
    (fixes,) = re.findall(r"^(\d+) (?:poses|fixes)\b(?!/)", run.stdout + run.stderr, re.MULTILINE)
    return _children_cpu() - before, int(fixes)


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    main()
