from dataclasses import replace

import numpy as np
import pytest

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.records import Anchors, RangeLog
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.files.site_files import read_distances
from fsmdm_ros.site.diagnosis import evident_cause, likeliest_cause, size_doubt
from fsmdm_ros.site.survey import survey

SITE = np.array([[0, 0, 2.9], [13, 1, 0.3], [14, 9, 3], [1, 8, 0.4], [6, -1, 2.7], [8, 10, 2.5]])
ANCHORS = Anchors.uncalibrated(tuple("ABCDEF"), SITE)
TIMES, HEARD = np.arange(240) / 24, np.arange(240) % 6
TAG = np.column_stack([3 + 0.7 * TIMES, 4 + np.sin(TIMES / 2), np.ones(240)])
RANGES = np.linalg.norm(TAG - SITE[HEARD], axis=1) + np.random.default_rng(0).normal(0, 0.05, 240)
RANGES[::17] += 2


def case(positions=SITE, ranges=RANGES, times=TIMES, **settings):
    log = RangeLog(times, HEARD, ranges)
    return replace(ANCHORS, positions=positions), log, EstimatorSettings(**settings)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (case(ranges=RANGES / 0.3048), "ranges fit as feet"),
        (case(ranges=RANGES / 0.0254, height=1), "ranges fit as inches"),
        (case(SITE * 100, height=100), "anchors fit as centimetres"),
        (case(SITE * 1000, height=1), "anchors fit as millimetres"),
        (case(SITE * 100, RANGES * 100, height=100), "both look like centimetres"),
        (case(SITE * [1.4e-5, 9e-6, 1] + [13, 52, 0]), "are they degrees"),
        (case(SITE[[2, 1, 0, 3, 4, 5]], height=1), "A and C are swapped"),
        (case(np.roll(SITE, 1, axis=0), height=1), "stands for the next anchor"),
        (case(height=100), "correct --height"),
        (case(bounds=(20, 20, 30, 30)), "outside --bounds"),
    ],
)
def test_the_evident_cause_is_named(given, cause):
    assert cause in evident_cause(*given).text


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (case(), "the ranges fit the anchors"),
        (case(times=TIMES * 1000), "the unit of the times"),
        (case(range_noise=0.005), "give that as --range-noise"),
    ],
)
def test_sound_files_have_no_evident_fault(given, cause):
    assert evident_cause(*given) is None
    assert cause in likeliest_cause(*given)


@pytest.mark.parametrize(
    ("scale", "word"), [(1000, "millimetres"), (100, "centimetres"), (1, None), ([99, 99, 5], None)]
)
def test_the_size_of_a_site(scale, word):
    doubt = size_doubt(replace(ANCHORS, positions=SITE * scale))
    assert word in doubt if word else doubt is None


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ([np.nan, np.nan, 100], r"differ by more than their distance.*z \(cm\)"),
        (1000, "millimetres"),
    ],
)
def test_a_surveys_known_coordinates_in_another_unit(scale, message):
    pairs = np.column_stack(np.triu_indices(6, 1))
    distances = np.linalg.norm(SITE[pairs[:, 0]] - SITE[pairs[:, 1]], axis=1)
    with pytest.raises(InputError, match=message):
        survey(ANCHORS.ids, pairs, distances, SITE * scale)


@pytest.mark.parametrize(
    "text",
    [
        ",A,B,C\nA,,3,4\nB,,,5\nC,,,\n",
        "Hall 3\ncm;C;B;A\nA;400;300;0\nB;500;-;300\nC;0;500;400\n",
        "a;b;c;;Remarks\n;3,0;4,0;A;checked\n;;5,0;B;\n;;;C;\n",
        "from\tA\tB\tC\nB\t3\nC\t4\t5\n",
        "from,to,distance\nA,B,3\nrx timeout\nA,C,4\nB,C,5\nB,",
    ],
)
def test_distances_as_a_matrix_or_a_list(tmp_path, text):
    (tmp_path / "d.csv").write_text(text)
    ids, pairs, distances = read_distances(tmp_path / "d.csv")
    found = sorted(zip(pairs.tolist(), distances, strict=True))
    assert (ids, found) == (tuple("ABC"), [([0, 1], 3), ([0, 2], 4), ([1, 2], 5)])


def measured(positions, **settings):
    noise = np.random.default_rng(0).normal(0, 0.03, 240)
    return case(positions, np.linalg.norm(TAG - positions[HEARD], axis=1) + noise, **settings)


def test_both_swaps_are_named_where_the_layout_is_symmetric():
    room = np.array([[0, 0, 2], [14, 0, 2], [14, 9, 2], [0, 9, 2], [7, 0, 2], [7, 9, 2]], float)
    anchors, log, settings = measured(room, height=1)
    cause = evident_cause(replace(anchors, positions=room[[1, 0, 2, 3, 4, 5]]), log, settings)
    assert "A and B are swapped, or if C and D are swapped" in cause.text


@pytest.mark.parametrize(("height", "cure"), [(None, "give height and bounds"), (1, "give bounds")])
def test_a_row_of_anchors_is_told_its_cure(height, cure):
    assert cure in likeliest_cause(*measured(SITE * [1, 0.003, 0], height=height))
