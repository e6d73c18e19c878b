import numpy as np
import pytest

from fsmdm_ros.core import readings

ROOM = np.array([[0, 0, 2], [8, 0, 2], [8, 6, 0.5], [0, 6, 2.0]])


@pytest.mark.parametrize(
    ("reading", "expected"),
    [
        ((3.0, 0, 0), None),
        ((3.0, 0.1, np.inf), None),
        ((3.0, np.nan, np.nan), None),
        ((3.0, 0.1, 0), None),
        ((np.nan,), readings.NOT_A_NUMBER),
        ((-np.inf,), readings.INFINITE),
        ((0.0,), readings.NOT_POSITIVE),
        ((-33.0,), readings.NOT_POSITIVE),
        ((0.05, 0.1, 50), readings.OUT_OF_LIMITS),
        ((51.0, 0, 50), readings.OUT_OF_LIMITS),
        ((1e300,), readings.OUT_OF_LIMITS),
    ],
)
def test_what_is_no_reading(reading, expected):
    assert readings.fault(*reading) == expected


@pytest.mark.parametrize(
    ("tag", "ranges_factor", "anchors_factor", "expected"),
    [
        ((2, 1, 1), 1, 1, None),
        ((400, 300, 1), 1, 1, None),
        ((2, 1, 1), 250, 250, None),
        ((2, 1, 1), 1000, 1, "look like millimetres"),
        ((2, 1, 1), 100, 1, "centimetres"),
        ((2, 1, 1), 1, 1000, "too short"),
        ((2, 1, 1), 1000, 1000, "and the anchors look like millimetres"),
    ],
)
def test_a_wrong_unit_is_told_from_a_far_tag(tag, ranges_factor, anchors_factor, expected):
    ranges = np.linalg.norm(ROOM - tag, axis=1).round(3) * ranges_factor
    doubt = readings.unit_doubt(ROOM * anchors_factor, ranges.round(3))
    assert doubt is None if expected is None else expected in doubt
