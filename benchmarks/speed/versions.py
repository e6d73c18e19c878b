"""The CPU time of whole commands, beside that of another commit. The two take turns."""

import argparse
import compileall
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.page import table
from benchmarks.speed.rig import environment
from fsmdm_ros.sim.stream import SceneSettings, draw_anchors

ROOT = Path(__file__).resolve().parents[2]
_SIM = ["sim", "--profile", "robust", "--no-rviz", "--duration", "30"]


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
            "`survey` of 210 anchors": ["survey", _write_pairs(other, 210), "-o", other / "a.csv"],
        }
        for root in (ROOT, other):  # as an installation would have it
            compileall.compile_dir(root / "fsmdm_ros", quiet=1)
        rows = []
        for label, command in commands.items():
            turns = [[_run(root, command) for root in (ROOT, other)] for _ in range(args.turns)]
            cpus, fixes, loads = np.median(turns, axis=0).T
            cells = map(("{:.1f} s" + " for {:.0f} fixes" * all(fixes)).format, cpus, fixes)
            rows.append((label, *cells, f"{cpus[0] / cpus[1]:.2f}"))
            if loads.all():
                cells = map("{:.0%} of a core".format, loads)
                rows.append((f"{label}, once it runs", *cells, f"{loads[0] / loads[1]:.2f}"))
    print(table(("CPU time of", "This checkout", args.commit, "Ratio"), rows))


def _run(root: Path, command: list[str | Path]) -> tuple[float, int, float]:
    """The CPU time from start to exit, the fixes, and the load between any status lines."""
    before, fixes, marks = _children_cpu(), 0, []
    with psutil.Popen(
        [sys.executable, "-u", "-m", "fsmdm_ros", *command],
        cwd=root,
        env=environment(1) | {"PYTHONPATH": str(root)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as run:
        for line in run.stdout:
            if re.match(r"[\d.]+ poses/s", line):
                marks.append((time.monotonic(), sum(run.cpu_times()[:2])))
            elif total := re.match(r"(\d+) (?:poses|fixes)\b", line):
                fixes = int(total[1])
    if run.returncode or not (fixes or command[0] == "survey"):
        raise RuntimeError(f"fsmdm {command[0]} failed in {root}")
    seconds, cpu = np.subtract(marks[-1], marks[0]) if marks else (1.0, 0.0)
    return _children_cpu() - before, fixes, cpu / seconds


def _write_pairs(folder: Path, count: int) -> Path:
    """The distance between every two anchors of the default simulation's cube."""
    positions = draw_anchors(SceneSettings(anchor_count=count)).positions
    first, second = np.triu_indices(count, 1)
    distances = np.linalg.norm(positions[first] - positions[second], axis=1)
    distances += np.random.default_rng(0).normal(0, 0.05, len(distances))
    rows, path = np.column_stack([first, second, distances]), folder / "pairs.csv"
    np.savetxt(path, rows, "A%d,A%d,%.3f", header="from,to,distance", comments="")
    return path


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    main()
