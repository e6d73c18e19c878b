"""The guide's commands, taken from its text, print what it shows."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from fsmdm_ros.core.scoring import track_errors
from fsmdm_ros.files.anchors import read_anchors
from fsmdm_ros.files.tracks import read_track

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE = ROOT / "examples" / "workshop"
GUIDE = (ROOT / "docs" / "site-guide.md").read_text(encoding="utf-8")
STEPS = [
    step.partition("\n")[::2]
    for block in re.findall(r"```console\n(.*?)```", GUIDE, re.DOTALL)
    for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]
]
PROGRAMS = {
    "fsmdm": ["-m", "fsmdm_ros"],
    "evo_ape": ["-c", "from evo.cli.entry_points import ape; ape()"],
}


def follow(folder, start):
    """Run the steps whose command matches `start`. In the shown output, ... stands for anything."""
    steps = [step for step in STEPS if re.match(start, step[0])]
    assert steps
    for command, shown in steps:
        program, *words = shlex.split(command)
        line = [sys.executable, *PROGRAMS[program], *words]
        done = subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        pattern = ".*".join(re.escape(" ".join(piece.split())) for piece in shown.split("..."))
        assert re.match(pattern, " ".join(done.stdout.split())), f"{command}\n{done.stdout}"
    return done.stdout


@pytest.fixture(scope="module")
def workshop(tmp_path_factory):
    folder = shutil.copytree(EXAMPLE, tmp_path_factory.mktemp("guide") / "workshop")
    follow(folder, "fsmdm (?!replay)")
    return folder


def rmse(folder, name):
    truth = read_track(folder / "drive_truth.tum")
    return track_errors(read_track(folder / name), truth).summary()["rmse"]


def test_the_guide_recovers_the_simulated_site(workshop):
    found, brackets = map(read_anchors, (workshop / "calibrated.csv", workshop / "brackets.csv"))
    assert np.abs(found.positions - brackets.positions[[0, 1, 6, 3, 4, 5, 2, 7]]).max() < 0.05
    offsets = runpy.run_path(EXAMPLE / "simulate.py")["OFFSETS"]
    assert np.abs(found.offsets - offsets).max() < 0.03
    assert rmse(workshop, "track.tum") < 0.06
    assert (workshop / "coverage.png").read_bytes().startswith(b"\x89PNG")
    assert "No anchor stands out" in (workshop / "report.html").read_text(encoding="utf-8")


def test_evo_reads_the_track_and_finds_the_same_error(workshop, monkeypatch):
    pytest.importorskip("evo.core", reason="evo is in the dev extra, and has no rosdep key")
    monkeypatch.setenv("HOME", str(workshop))  # evo writes its settings there
    printed = float(re.search(r"rmse\s+(\S+)", follow(workshop, "evo"))[1])
    assert printed == pytest.approx(rmse(workshop, "track.tum"), abs=1e-5)


def test_the_sensor_nodes_apply_the_calibration(workshop):
    follow(workshop, "fsmdm replay")
    assert rmse(workshop, "poses.csv") < 0.08


def test_the_example_is_what_its_script_writes(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "workshop")
    (folder / "walk.csv").unlink()
    runpy.run_path(folder / "simulate.py", run_name="__main__")
    for shipped in EXAMPLE.glob("*.csv"):
        assert (folder / shipped.name).read_text() == shipped.read_text()
