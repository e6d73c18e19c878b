import csv
import re
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from fsmdm_ros.cli.main import main
from fsmdm_ros.files.anchors import read_anchors

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "workshop"
SURVEY = "survey distances.csv"
COVERAGE = "coverage --anchors brackets.csv"
POINTS = "calibrate walk.csv --anchors brackets.csv --points given.csv"


@pytest.fixture(autouse=True)
def workshop(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(EXAMPLE, tmp_path / "workshop"))


@pytest.mark.parametrize(
    ("command", "given", "message"),
    [
        ("survey given.csv", "from,to,distance\na,a,3", "line 2: 'a' is at both ends"),
        ("survey given.csv", ",a,b,c\na,,3,4\nb,,,5\nc\nTotal,0,3,9", "looks like a summary"),
        ("survey given.csv", "one,two,far,near\na,b,3,4\nb,c,5,6", "name the columns"),
        ("survey given.csv", "from,to,distance\na,b,-3", "no usable distance"),
        ("survey given.csv", "from,to,distance\na,b,3", "name 2 anchors"),
        ("survey given.csv", "from,to,distance\na-1,a_1,3", "share the topic name"),
        (f"{SURVEY} --known given.csv", "anchor,z\nB1,3", "'B1' is not in the distances"),
        (f"{SURVEY} --known given.csv", "anchor,z\nA1,3\nA1,2", "listed twice"),
        (f"{SURVEY} --known given.csv", "anchor,x,y,z\nA1,1,,3", "incomplete"),
        (f"{SURVEY} --corners A1,A2", "", "three different anchors"),
        (f"{SURVEY} -o distances.csv", "", "also an input"),
        (f"{COVERAGE} --radio-range 2", "", "nowhere"),
        ("coverage --anchors given.csv", "anchor,x,y,z\na,0,0,2\nb,5,0,2", "--known-height"),
        ("coverage --anchors given.csv", "anchor,x,y,z\na,0,0,2", "add one"),
        (f"{COVERAGE} --area 0 0 0 5", "", "no rectangle"),
        (f"{COVERAGE} -o map.doc", "", "must end in"),
        (POINTS, "start,end,x,y,z\n100,200,0,0,0", "line 2: no range falls"),
        (POINTS, "start,end,x,y,z\n0,9,0,0,0\n5,20,1,1,1", "line 3: each stay"),
        (f"{POINTS} -o brackets.csv", "", "also an input"),
    ],
)
def test_bad_input_gets_one_line(command, given, message, capsys):
    Path("given.csv").write_text(given)
    assert main(command.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_spreadsheet_in_any_order_gives_the_same_survey():
    rows = Path("distances.csv").read_text().splitlines()[:0:-1]
    cells = [row.replace(",", ";").replace(".", ",") for row in rows]
    Path("saved.csv").write_text("\n".join(["From;To;Distance (m)", *cells]), encoding="utf-16")
    assert main(f"{SURVEY} --known heights.csv -o clean.csv".split()) == 0
    assert main(["survey", "saved.csv", "--known", "heights.csv", "-o", "saved.yaml"]) == 0
    clean, saved = read_anchors("clean.csv"), read_anchors("saved.yaml")
    assert clean.ids == saved.ids
    assert np.array_equal(clean.positions, saved.positions)


def test_known_points_calibrate():
    anchors, offsets = read_anchors("brackets.csv"), np.linspace(-0.2, 0.5, 8)
    points = {0: [3, 3, 1], 20: [10, 2, 1], 40: [7, 7, 1.5]}
    log, stays = ["time,anchor,range"], ["start,end,x,y,z"]
    for start, point in points.items():
        stays.append(",".join(map(str, [start, start + 10, *point])))
        ranges = np.linalg.norm(anchors.positions - point, axis=1) + offsets
        for time in range(start, start + 20):  # and then it is carried off
            readings = zip(anchors.ids, ranges + (time > start + 10), strict=True)
            log += [f"{time},{name},{reading}" for name, reading in readings]
    Path("walk.csv").write_text("\n".join(log))
    Path("given.csv").write_text("\n".join(stays))
    assert main(f"{POINTS} -o out.yaml".split()) == 0
    assert read_anchors("out.yaml").offsets == pytest.approx(offsets, abs=0.01)


def test_coverage_as_numbers_spans_the_area():
    assert main(f"{COVERAGE} --area 4 3 -2 1 --known-height -o map.csv".split()) == 0
    rows = list(csv.DictReader(Path("map.csv").read_text().splitlines()))
    assert [(row["x"], row["y"]) for row in (rows[0], rows[-1])] == [
        ("-2.0", "1.0"),
        ("4.0", "3.0"),
    ]
    assert all(0 < float(row["horizontal"]) < 0.2 and row["vertical"] == "0.0" for row in rows)


@pytest.mark.parametrize(
    ("anchors", "flags", "cure"),
    [("", ["--known-height"], "--bounds"), ("c,2,4,3", [], "--side")],
)
def test_coverage_maps_the_smallest_sites_and_names_their_cure(anchors, flags, cure, capsys):
    Path("given.csv").write_text(f"anchor,x,y,z\na,0,0,3\nb,5,0,3\n{anchors}")
    assert main(["coverage", "--anchors", "given.csv", *flags]) == 0
    printed = capsys.readouterr().out
    assert int(re.search(r"a fix on (\d+)%", printed)[1]) > 90
    assert f"give the estimator {cure}" in printed


@pytest.mark.parametrize(
    ("config", "flags"),
    [("bounds: [-1, -1, 15, 10]", ""), ("bounds: -1,-1,15,10", ""), ("{}", "--bounds -1,-1,15,10")],
)
def test_calibrate_hands_on_the_bounds_and_leaves_the_side_open(config, flags, monkeypatch):
    told = []

    def stop_at_the_estimator(anchors, ranges, **options):
        told.append(options)
        raise KeyboardInterrupt

    monkeypatch.setattr("fsmdm_ros.site.calibration.locate", stop_at_the_estimator)
    Path("robot.yaml").write_text(config)
    main(f"calibrate walk.csv --anchors brackets.csv --config robot.yaml {flags}".split())
    assert (told[0]["bounds"], told[0]["side"]) == ((-1, -1, 15, 10), None)


@pytest.mark.parametrize("truth", [[], ["--truth", "drive_truth.tum"]])
def test_the_report_is_self_contained_names_the_faults_and_keeps_ids_as_text(truth):
    for path in map(Path, ("drive.csv", "brackets.csv")):
        path.write_text(path.read_text().replace("A3", "<b>$_$"))
    with Path("brackets.csv").open("a") as file:
        file.write("A9,5,5,3\n")
    words = "locate drive.csv --anchors brackets.csv --height 1 --report page.html"
    assert main([*words.split(), *truth]) == 0
    page = Path("page.html").read_text(encoding="utf-8")
    assert "Often far off: anchors &lt;b&gt;$_$, A7." in page
    assert "Never heard: anchor A9." in page
    assert "<b>" not in page
    assert "<ul><li>Availability is" in page
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"] * (3 if truth else 2)
    assert ("of the truth" in page) == bool(truth)


def test_a_truth_in_the_plane_calibrates_at_the_height_and_never_at_a_guess(capsys):
    np.savetxt("plan.csv", np.loadtxt("drive_truth.tum")[:, :3], header="time x y", comments="")
    command = "calibrate drive.csv --anchors brackets.csv --truth"
    assert main(f"{command} plan.csv".split()) == 2
    assert "give the tag's --height" in capsys.readouterr().err
    assert main(f"{command} plan.csv --height 1 -o plan.yaml".split()) == 0
    offsets = runpy.run_path("simulate.py")["OFFSETS"]
    assert read_anchors("plan.yaml").offsets == pytest.approx(offsets, abs=0.03)


def test_survey_and_coverage_take_the_robots_config(capsys):
    settings = "anchors: site.csv\nheight: 0.4\nbounds: [1, 2, 5, 4]\ncorners: [A2, A3, A1]\n"
    Path("robot.yaml").write_text(settings + "origin: [52, 13, 40]\nframe: hall\n")
    assert main(f"{SURVEY} --known heights.csv --config robot.yaml -o site.csv".split()) == 0
    assert "A2 is at x = y = 0" in capsys.readouterr().out
    assert read_anchors("site.csv").origin == pytest.approx((52, 13, 40, 0), abs=1e-5)
    assert main(["coverage", "--config", "robot.yaml", "-o", "-"]) == 0
    streams = capsys.readouterr()
    points = np.loadtxt(streams.out.splitlines()[1:], delimiter=",")[:, :3]
    assert [points.min(axis=0).tolist(), points.max(axis=0).tolist()] == [[1, 2, 0.4], [5, 4, 0.4]]
    assert "horizontal error" in streams.err and "vertical error" not in streams.err


@pytest.mark.parametrize(("command", "label"), [(SURVEY, "fitting layouts"), (COVERAGE, "mapping")])
def test_a_terminal_gets_a_progress_bar(command, label, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    main(command.split())
    assert f"{label}:   0%" in capsys.readouterr().err


def test_heights_that_are_all_given_are_not_asked_for(capsys):
    rows = Path("distances.csv").read_text().splitlines()
    Path("few.csv").write_text("\n".join([r for r in rows if "A8" not in r] + ["A1,A8,4.9"]))
    assert main(["survey", "few.csv", "--known", "heights.csv"]) == 2
    assert capsys.readouterr().err.endswith("Each needs at least 3\n")
