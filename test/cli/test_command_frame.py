import os
import subprocess
import sys
from pathlib import Path

import pytest

from fsmdm_ros.cli.main import NODE_COMMANDS, OFFLINE_COMMANDS, main

ROOT = Path(__file__).parents[2]
ANCHORS = "anchor,x,y,z\na,0,0,0\nb,8,0,3\nc,8,6,0\nd,0,6,3\n"
FILES = {
    "good.csv": ANCHORS,
    "malformed.csv": ANCHORS.replace("8,6", "8,six"),
    "repeated.csv": ANCHORS + "a,1,1,1\n",
    "few.csv": ANCHORS.replace("d,0,6,3\n", ""),
    "stranger.csv": "time,anchor,range\n0,a,5\n0,zed,5\n",
}


@pytest.mark.parametrize("command", [*NODE_COMMANDS, *OFFLINE_COMMANDS])
def test_every_command_explains_itself(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert capsys.readouterr().out.startswith(f"usage: fsmdm {command}")


@pytest.mark.parametrize(
    ("line", "culprit"),
    [
        ("run --anchors missing.csv", "missing.csv"),
        ("run --anchors malformed.csv", "six"),
        ("run --anchors repeated.csv", "'a' is listed twice"),
        ("run --anchors few.csv", "few.csv"),
        ("replay stranger.csv --anchors good.csv", "'zed' is not in the anchors file"),
        ("sensor --anchors good.csv --only zed", "'zed'"),
        ("sim --outlier-probability 1.5", "--outlier-probability is '1.5'"),
        ("sim --outlier-probability -1e-1", "--outlier-probability is '-1e-1'"),
        ("run --anchors good.csv --bounds -5,-5,5", "bounds is -5,-5,5: give xmin"),
        ("sim --dur 3", "--dur"),
        ("simulate", "simulate"),
    ],
)
def test_bad_input_is_one_line_and_starts_nothing(line, culprit, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    assert main(line.split()) == 2
    printed = capfd.readouterr()
    (message,) = printed.err.splitlines()
    assert message.startswith("fsmdm: error: ") and culprit in message
    assert not printed.out


def test_without_ros_a_node_command_says_what_to_install():
    script = (
        "import sys; sys.modules['rclpy'] = None; "  # how Python marks a module as absent
        "from fsmdm_ros.cli.main import main; sys.exit(main(['sim']))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 2
    assert 'pip install ".[ros]"' in done.stderr and done.stderr.count("\n") == 1


def test_on_a_machine_with_no_wheels_make_says_what_to_do(tmp_path):
    (tmp_path / "uname").write_text("#!/bin/sh\necho Linux aarch64\n")
    (tmp_path / "uname").chmod(0o755)
    command = ["make", "demo", f"VENV={tmp_path / 'venv'}", f"PYTHON={sys.executable}"]
    variables = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    done = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)
    assert done.returncode and not (tmp_path / "venv").exists()
    assert "no ROS 2 wheels for Linux aarch64: install ROS 2" in done.stderr


def test_help_starts_with_the_few_options_that_matter(capsys):
    with pytest.raises(SystemExit):
        main(["replay", "--help"])
    shown = capsys.readouterr().out
    assert shown.startswith("usage: fsmdm replay RECORDING [options]\n")
    assert shown.index("--speed") < shown.index("--frame") and shown.count("  --speed") == 1
