"""What programs may hand to `locate` and `Tracker`."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import fsmdm_ros
from fsmdm_ros import Tracker, load_anchors, locate
from fsmdm_ros.cli.main import main

ANCHORS = {"A": (0, 0, 3), "B": (8, 0, 0), "C": (8, 6, 3), "D": (0, 6, 0), "E": (4, -1, 2)}
TAG = np.array([3, 2, 1])
RANGES = {name: np.linalg.norm(TAG - at) for name, at in reversed(ANCHORS.items())}
IN_ORDER = [RANGES[name] for name in ANCHORS]


def assert_found(anchors, ranges):
    for fix in (locate(anchors, ranges), Tracker(anchors).update(0, ranges)):
        assert fix.valid and abs(fix.position - TAG).max() < 0.02


@pytest.mark.parametrize("ranges", [RANGES, RANGES | {"E": None}, IN_ORDER])
def test_mappings(ranges):
    assert_found(ANCHORS, ranges)


def test_pandas_objects_are_matched_by_id_and_by_position_only_where_they_have_none():
    pd = pytest.importorskip("pandas", reason="it comes with evo, in the dev extra")
    frame = pd.DataFrame(ANCHORS, index=list("xyz")).T
    for anchors in (ANCHORS, pd.Series(ANCHORS), frame[list("zyx")], frame.reset_index(names="id")):
        assert_found(anchors, pd.Series(RANGES))
    assert_found(ANCHORS, pd.Series(RANGES).drop("E"))
    assert_found(ANCHORS, pd.Series(IN_ORDER))
    assert_found(frame.to_numpy(), pd.Series(IN_ORDER, index=range(9, 4, -1)))
    assert_found(dict(enumerate(ANCHORS.values())), pd.Series(IN_ORDER)[::-1])
    for batch in (pd.DataFrame([RANGES] * 2), [RANGES, pd.Series(RANGES)]):
        assert abs(locate(ANCHORS, batch).position - [TAG, TAG]).max() < 0.02


def test_loaded_anchors_bring_their_calibration(tmp_path):
    rows = [f"{name},{x},{y},{z},-0.5,1.1" for name, (x, y, z) in ANCHORS.items()]
    (tmp_path / "a.csv").write_text("\n".join(["anchor,x,y,z,offset,scale", *rows]))
    read = {name: 1.1 * distance - 0.5 for name, distance in RANGES.items()}
    assert_found(load_anchors(tmp_path / "a.csv"), read)
    silent = locate(load_anchors(tmp_path / "a.csv"), dict.fromkeys(ANCHORS, 0.0))
    assert "too few anchors" in silent.reason  # a zero is no reading, whatever the offset


@pytest.mark.parametrize(
    "call",
    [
        lambda: Tracker(ANCHORS).update("noon", RANGES),
        lambda: Tracker(ANCHORS).update(None, RANGES),
        lambda: Tracker(ANCHORS).update(np.datetime64(5, "ns"), RANGES),
        lambda: Tracker(ANCHORS).update(0, {"A": [1, 2]}),
        lambda: Tracker(ANCHORS).update(0, None),
        lambda: Tracker({}),
        lambda: Tracker(ANCHORS, bounds=5),
        lambda: locate(ANCHORS, {"Z": 1}),
        lambda: locate(ANCHORS, {"A": 10**400}),
        lambda: locate(ANCHORS, np.array(IN_ORDER) * 1j),
        lambda: locate(np.empty((0, 3)), []),
        lambda: locate(None, None),
        lambda: load_anchors(None),
        lambda: load_anchors("absent.csv"),
    ],
)
def test_a_bad_argument_is_a_value_error(call):
    with pytest.raises(ValueError, match=": "):
        call()


def test_the_version_is_the_packages(capsys):
    version = ElementTree.parse(Path(__file__).parents[2] / "package.xml").findtext("version")
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"fsmdm {version}\n" == f"fsmdm {fsmdm_ros.__version__}\n"
