import numpy as np
import pytest

from fsmdm_ros import locate
from fsmdm_ros.site.coverage import CoverageSettings, map_coverage, predict

BOX = np.array([[x, y, z] for x in (-5.0, 5) for y in (-5.0, 5) for z in (-5.0, 5)])
CEILING = np.array([[x, y, 3.0] for x in (0, 6, 12) for y in (0, 8)])


def at(anchors, point, **settings):
    return predict(anchors, np.array([point], float), CoverageSettings(point[2], **settings))


def test_the_centre_of_a_box_has_the_textbook_dilution():
    centre = at(BOX, [0, 0, 0])
    assert centre.vertical == pytest.approx(0.1 * np.sqrt(3 / 8))
    assert centre.horizontal == pytest.approx(0.1 * np.sqrt(6 / 8))
    assert (centre.mirror, centre.bearable) == (0, 3)


@pytest.mark.parametrize(("anchors", "point"), [(BOX, [4, -2, 1]), (CEILING, [3, 3, 0.5])])
def test_predictions_agree_with_the_estimator(anchors, point):
    noise = np.random.default_rng(0).normal(0, 0.1, (150, len(anchors)))
    fixes = locate(anchors, np.linalg.norm(anchors - point, axis=1) + noise)
    squares = np.mean((fixes.position[fixes.valid] - point) ** 2, axis=0)
    predicted = at(anchors, point)
    assert np.sqrt(squares[:2].sum()) == pytest.approx(predicted.horizontal[0], rel=0.2)
    assert np.sqrt(squares[2]) == pytest.approx(predicted.vertical[0], rel=0.2)


def test_mirrors_threaten_under_a_ceiling_and_beside_a_wall():
    assert at(CEILING, [3, 3, 1]).mirror == pytest.approx(4)
    assert at(CEILING, [3, 3, 1], known_height=True).mirror == 0
    wall = np.array([[0, 0, 2], [5, 0.05, 2], [10, 0, 2]])
    assert at(wall, [4, 3, 1], known_height=True).mirror == pytest.approx(6, abs=0.1)


def test_radio_range_leaves_holes_with_nothing_to_spare_at_their_edge():
    assert np.isnan(at(CEILING, [0, 0, 1], radio_range=8).horizontal)
    assert at(CEILING, [0, 0, 1], radio_range=9).mirror == pytest.approx(4)
    edge = at(CEILING, [3, 4, 1], radio_range=9)
    assert (edge.heard, edge.bearable) == (4, 0)


def test_the_proposed_anchor_fills_the_hole_by_the_gain_it_claims():
    settings = CoverageSettings(known_height=True, radio_range=11)
    coverage = map_coverage(CEILING[:5], settings)
    assert np.sum(coverage.then.heard < 3) < np.sum(coverage.now.heard < 3)
    assert coverage.best_mount[0] > 6

    coverage = map_coverage(CEILING[:5], CoverageSettings(known_height=True))
    saved = 1 - np.exp(np.mean(np.log(coverage.then.horizontal / coverage.now.horizontal)))
    assert saved == pytest.approx(coverage.gains.max(), abs=0.01)
