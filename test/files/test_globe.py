"""A 2 km site, against PROJ's own topocentric conversion."""

import numpy as np
import pytest
from pyproj import Transformer

from fsmdm_ros.cli.main import main
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.files.anchors import read_anchors, write_anchors
from fsmdm_ros.files.globe import Globe
from fsmdm_ros.files.tables import write_table

IDS = "ABCDEF"
ENU = np.array(
    [[0, 0, 9], [2000, 0, 30], [2000, 2000, 4], [0, 2000, 50], [900, 300, 2], [400, 1200, 20]],
    float,
)
ORIGINS = [(52.0, 13.0, 480.0), (-16.8, 179.995, 0.0)]


def geodetic(enu, origin):
    pipeline = (
        "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
        "+lat_0={} +lon_0={} +h_0={}".format(*origin)
    )
    lon, lat, alt = Transformer.from_pipeline(pipeline).transform(*enu.T, direction="INVERSE")
    return np.column_stack([lat, lon, alt])


def assert_same_places(found, expected, metres=1e-3):
    assert abs((found - expected) * [111e3, 111e3, 1]).max() < metres


def write(path, header, values):
    write_table(
        path, ["anchor", *header.split()], [[n, *row] for n, row in zip(IDS, values, strict=False)]
    )
    return path


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize("suffix", ["csv", "yaml"])
def test_geodetic_anchors_keep_their_frame_and_their_places_through_a_file(
    tmp_path, origin, suffix
):
    places = geodetic(ENU, origin)
    path = write(tmp_path / "given.csv", "Latitude Longitude alt", places.tolist())
    np.testing.assert_allclose(read_anchors(path, origin).positions, ENU, atol=1e-3)
    for given in ((), (*origin, 2.0)):
        anchors = read_anchors(path, given)
        write_anchors(tmp_path / f"written.{suffix}", anchors)
        again = read_anchors(tmp_path / f"written.{suffix}")
        np.testing.assert_allclose(again.positions, anchors.positions, atol=1e-3)
        assert_same_places(Globe(again.origin).to_geodetic(again.positions), places)


def test_the_yaw_turns_x_from_east_to_north_and_the_covariance_with_it():
    place, covariance = Globe((*ORIGINS[0], np.pi / 2)).fix(
        np.array([1000.0, 0, 0]), np.diag([9, 4, 1])
    )
    assert_same_places(place, geodetic(np.array([[0, 1000.0, 0]]), ORIGINS[0]))
    np.testing.assert_allclose(covariance, np.diag([4, 9, 1]), atol=2e-3)


@pytest.mark.parametrize("place", ["-33.51;-70.5", "33,51 S;70,5° W", "33°30'36\"S;W 70° 30'"])
def test_degrees_as_people_write_them(tmp_path, place):
    (tmp_path / "a.csv").write_text(f"id;lat (deg);lng;altitude\nA;{place};7\n", encoding="utf-8")
    anchors = read_anchors(tmp_path / "a.csv")
    assert anchors.origin == pytest.approx((-33.51, -70.5, 0, 0))
    np.testing.assert_allclose(anchors.positions, [[0, 0, 7]], atol=1e-6)


@pytest.mark.parametrize(
    ("row", "origin", "message"),
    [
        ([151, -33, 0], (), "lat is over 90"),
        ([52, 13, 0], (13, 52, 0), "the order of lat and lon"),
        ([52, 13, 0], (52, 13), "give lat,lon,alt"),
        ([52, 13, 0], (52, 13, 0, 90), "radians, not degrees"),
    ],
)
def test_mistakes_are_named(tmp_path, row, origin, message):
    with pytest.raises(InputError, match=message):
        read_anchors(write(tmp_path / "a.csv", "lat lon alt", [row]), origin)


def test_survey_calibrate_and_locate_stay_on_the_globe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    places, tag = geodetic(ENU, ORIGINS[0]), np.array([[1500.0, 1100, -150]])
    spans = np.linalg.norm(ENU[:, None] - ENU, axis=2).tolist()
    write("matrix.csv", " ".join(IDS), spans)
    known = [row if n < 3 else ["", "", row[2]] for n, row in enumerate(places.tolist())]
    write("known.csv", "lat lon alt", known)
    ranges = np.linalg.norm(ENU - tag, axis=1) + 0.3
    write_table(
        "ranges.csv", ["time", *IDS], [[t / 10, *ranges + 1e-4 * (t % 2)] for t in range(12)]
    )
    write_table(
        "stay.csv", ["start", "end", "lat", "lon", "alt"], [[0, 2, *geodetic(tag, ORIGINS[0])[0]]]
    )
    for command in (
        "survey matrix.csv --known known.csv -o surveyed.yaml",
        "calibrate ranges.csv --anchors surveyed.yaml --points stay.csv -o calibrated.csv",
        "locate ranges.csv --anchors calibrated.csv -o track.csv",
    ):
        assert main(command.split()) == 0
    for name, expected in (("calibrated.csv", places), ("track.csv", geodetic(tag, ORIGINS[0]))):
        rows = np.genfromtxt(name, delimiter=",", names=True)[-len(expected) :]
        assert_same_places(np.column_stack([rows["lat"], rows["lon"], rows["alt"]]), expected, 0.01)
