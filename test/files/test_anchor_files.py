import csv

import numpy as np
import pytest
import yaml

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.records import Anchors
from fsmdm_ros.files.anchors import read_anchors, write_anchors


@pytest.fixture
def read(tmp_path):
    def read(suffix, text):
        path = tmp_path / f"anchors.{suffix}"
        path.write_text(text, encoding="utf-8")
        return read_anchors(path)

    return read


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("csv", "anchor,x,y,z\n007,1.5,-2,3\n0x1151,4,5,6\n"),
        (
            "csv",
            "Height [cm];ID;X (mm);Y (mm);Room\n300;007;1500;\u22122000;A\n600;0x1151;4e3;5e3;B",
        ),
        ("csv", "anchor,x,y,alt\n007,1.5,-2,3\n0x1151,4,5,6\n"),
        ("csv", "id,X coord,Y coord,Height above floor (m)\n007,1.5,-2,3\n0x1151,4,5,6\n"),
        ("yaml", "anchors:\n  007: [1.5, -2, 3]\n  0x1151: {x: 4, y: 5, z: 6}\nheight: 1\n"),
        ("YML", "007: {position: [1.5, -2, 3]}\n0x1151: [4, 5, 6]\n"),
        ("yaml", "- {id: 007, x: 1.5, y: -2, z: 3}\n- {id: 0x1151, x: 4, y: 5, z: 6}\n"),
    ],
)
def test_every_form_gives_the_same_anchors(read, caplog, suffix, text):
    anchors = read(suffix, text)
    assert anchors.ids == ("007", "0x1151")
    assert anchors.positions.tolist() == [[1.5, -2, 3], [4, 5, 6]]
    assert (anchors.offsets.tolist(), anchors.scales.tolist()) == ([0, 0], [1, 1])
    assert not caplog.text


@pytest.mark.parametrize(
    ("suffix", "text"),
    [("csv", "anchor,x,y\nA,1,2\n"), ("csv", "anchor,x,y,z\nA,1,2,\n"), ("yaml", "A: [1, 2]")],
)
def test_no_z_is_zero_and_said(read, caplog, suffix, text):
    assert read(suffix, text).positions.tolist() == [[1, 2, 0]]
    assert "no z" in caplog.text


def test_calibration_is_optional_for_each_anchor_and_a_typo_is_said(read, caplog):
    anchors = read("yaml", "A: {x: 0, y: 0, z: 0, offset: 0.1, scael: 1.1}\nB: [1, 1, 1]")
    assert anchors.offsets.tolist() == [0.1, 0]
    assert "'scael' is ignored" in caplog.text


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        ("csv", "anchor,x,y,z\nA,1,2,3\nA,4,5,6\n", "'A' is listed twice"),
        ("yaml", "7: [1, 2, 3]\n'7': [4, 5, 6]\n", "line 2: '7' is listed twice"),
        ("csv", "anchor,x,y,z\nA-1,1,2,3\nA.1,4,5,6\n", "share the topic"),
        ("csv", "anchor,x,y,z\nA,1,2,3\nB,4,5,\n", "line 3: z is empty"),
        ("csv", "anchor,x,y,z\nA,1,2,inf\n", "finite"),
        ("csv", "anchor,x,y,z\nA,1e9,2,3\n", "coordinate is over"),
        ("csv", "anchor,x,y,z\nA,1,2,3\nTotal,1,2,3\n", "looks like a summary"),
        ("csv", "anchor,x (mm),y,z\nA,1,2,3\n", "give 'y' one too"),
        ("csv", "anchor,x_mm,y_mm,offset\nA,1,2,3\n", "give 'offset' one too"),
        ("csv", "anchor,x,y,z,scale\nA,1,2,3,0\n", "scale is 0"),
        ("csv", "anchor,x,y,z,offset\nA,1,2,3,nan\n", "offset is nan"),
        ("csv", "anchor,u,v\nA,1,2\n", "no x or y column"),
        ("csv", "anchor,x,y\n" + "".join(f"{n},0,0\n" for n in range(1001)), "at most 1000"),
        ("yaml", "A: {x: 1,5, y: 2, z: 3}", "anchor 'A'.*decimal points"),
        ("yaml", "A: [1, 2, 3, 4]", "anchor 'A'"),
        ("yaml", "A: [1, two, 3]", "anchor 'A': y is 'two'"),
        ("yaml", "- [1, 2, 3]", "has no anchor"),
        ("yaml", "unit: mm\nanchors: {A: [1, 2, 3]}", "give metres"),
        ("yaml", "anchors:", "lists no anchors"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_anchors_are_refused_by_name(read, suffix, text, message):
    with pytest.raises(InputError, match=message) as raised:
        read(suffix, text)
    assert f"anchors.{suffix}" in str(raised.value)


AWKWARD_IDS = ("7", "007", "0x1151", "1e3", "no", "null", "=1+1", "-2", "@a", "+b", "'c", "'=d")
AWKWARD_IDS += ("# e", 'f"g', "h,i;j", "Küche", "12:30", '="k"')


@pytest.mark.parametrize("suffix", ["csv", "yaml"])
def test_anchors_survive_writing_whatever_their_ids(tmp_path, suffix):
    values = np.random.default_rng(0).uniform(0.9, 1.1, (len(AWKWARD_IDS), 5)).round(6)
    anchors = Anchors(AWKWARD_IDS, values[:, :3] + 5e6, values[:, 3], values[:, 4])
    path = tmp_path / f"anchors.{suffix}"
    write_anchors(path, anchors, extra={"sigma_x": values[:, 0]})
    again = read_anchors(path)
    assert again.ids == AWKWARD_IDS
    for field in ("positions", "offsets", "scales"):
        np.testing.assert_allclose(getattr(again, field), getattr(anchors, field), 0, 1e-8)


def test_written_ids_are_text_to_other_programs(tmp_path):
    anchors = Anchors.uncalibrated(AWKWARD_IDS, -np.ones((len(AWKWARD_IDS), 3)))
    write_anchors(tmp_path / "a.csv", anchors)
    write_anchors(tmp_path / "a.yaml", anchors)
    lines = (tmp_path / "a.csv").read_text(encoding="utf-8").splitlines()
    for name, *position in csv.reader(lines[1:], quoting=csv.QUOTE_NONNUMERIC):
        assert name[0] not in "=+-@"
        assert position == [-1, -1, -1]
    assert tuple(yaml.safe_load((tmp_path / "a.yaml").read_bytes())["anchors"]) == AWKWARD_IDS
