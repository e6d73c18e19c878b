import itertools

import numpy as np
import pytest

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.site.frames import align
from fsmdm_ros.site.network import separations
from fsmdm_ros.site.rigidity import loose_anchors
from fsmdm_ros.site.survey import SurveySettings, survey

ROOM = np.array(
    [
        [0, 0, 3.0],
        [10, 0, 2.8],
        [10, 7, 3.1],
        [0, 7, 2.9],
        [5, 3, 3.0],
        [3, -1, 0.3],
        [11, 4, 0.5],
        [-1, 5, 0.4],
    ]
)
EXACT = SurveySettings(range_noise=0.01)


def clique(members):
    return np.array(list(itertools.combinations(members, 2)))


def given(truth, heights=(), positions=()):
    known = np.full(truth.shape, np.nan)
    known[list(heights), 2] = truth[list(heights), 2]
    known[list(positions)] = truth[list(positions)]
    return known


def run(truth, pairs=None, known=None, settings=EXACT, errors=0.0):
    pairs = clique(range(len(truth))) if pairs is None else pairs
    ids = tuple("ABCDEFGHIJKLMNOPQRSTU"[: len(truth)])
    return survey(ids, pairs, separations(truth, pairs) + errors, known, settings)


@pytest.mark.parametrize("heights", [range(8), (0, 1, 2), (0, 1, 2, 3), (0, 2, 5, 6)])
def test_exact_distances_give_the_layout_in_the_stated_frame(heights):
    assert run(ROOM, known=given(ROOM, heights)).positions == pytest.approx(ROOM, abs=1e-3)


@pytest.mark.parametrize("positions", [(1, 3), (0, 2, 6), range(7), range(8)])
def test_known_anchors_set_the_frame_even_in_utm(positions):
    truth = ROOM @ np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]]) + [5e5, 6e6, 40]
    result = run(truth, known=given(truth, range(8), positions))
    assert result.positions - truth == pytest.approx(0, abs=1e-3)
    assert not result.sigmas[list(positions)].any()


@pytest.mark.parametrize("positions", [(), (0,), (0, 2), (0, 6)])
def test_with_too_few_heights_z_is_the_flattest_direction_and_points_up(positions):
    result = run(ROOM, known=given(ROOM, positions=positions))
    assert align(result.positions, ROOM) == pytest.approx(ROOM, abs=1e-3)
    assert np.corrcoef(result.positions[:, 2], ROOM[:, 2])[0, 1] > 0.9
    assert any("--flip" in note for note in result.notes)


def test_flip_and_corners_choose_the_other_mirror_images():
    heights = run(ROOM, settings=SurveySettings(0.01, flip=True)).positions[:, 2]
    assert np.corrcoef(heights, ROOM[:, 2])[0, 1] < -0.9
    mirrored = run(ROOM, None, given(ROOM, range(8)), SurveySettings(0.01, "B,A,C")).positions
    assert mirrored == pytest.approx(ROOM * [-1, 1, 1] + [10, 0, 0], abs=1e-3)


def test_the_cube_target_with_honest_sigmas_and_the_right_suspects():
    scaled, accused = [], 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        truth, pairs = rng.uniform(-30, 30, (21, 3)), clique(range(21))
        pairs = pairs[rng.random(len(pairs)) < 0.7]
        wrong, errors = rng.random(len(pairs)) < 0.1, rng.normal(0, 0.05, len(pairs))
        errors[wrong] = rng.uniform(0, 104, wrong.sum()) - separations(truth, pairs[wrong])
        result = run(truth, pairs, settings=SurveySettings(), errors=errors)
        misses = result.positions - align(truth, result.positions)
        assert np.sqrt(3 * np.mean(misses**2)) < 0.1
        assert result.suspects[np.abs(errors) > 1].all()
        accused += result.suspects[~wrong].sum()
        scaled.append(misses / result.sigmas)
    assert 0.75 < np.std(scaled) < 1.35  # the errors of one site are correlated
    assert accused <= 2  # of 500 good distances


@pytest.mark.parametrize("noise", [0.005, 0.3])
def test_the_noise_is_learned_from_a_rough_hint(noise):
    rng = np.random.default_rng(1)
    truth = rng.uniform(-30, 30, (15, 3))
    result = run(truth, settings=SurveySettings(), errors=rng.normal(0, noise, 105))
    assert result.noise == pytest.approx(noise, rel=0.3, abs=0.015)
    assert not result.suspects.any()


def test_repeats_do_not_outvote_geometry():
    pairs = np.vstack([clique(range(8)), [[1, 0]] * 5])
    errors = np.r_[np.zeros(28), np.full(5, 3.0)]
    result = run(ROOM, pairs, given(ROOM, range(8)), errors=errors)
    assert np.array_equal(result.suspects, errors > 0)
    assert result.positions == pytest.approx(ROOM, abs=1e-3)


def test_a_ceiling_with_no_heights_is_called_flat_and_its_heights_unsure():
    truth = ROOM * [1, 1, 0.05]
    errors = np.random.default_rng(0).normal(0, 0.05, 28)
    result = run(truth, settings=SurveySettings(), errors=errors)
    assert not result.positions[:, 2].any()
    assert result.positions[:, :2] == pytest.approx(truth[:, :2], abs=0.15)
    assert (result.sigmas[:, 2] > 0.1).all()
    assert "one level plane" in result.notes[0]


@pytest.mark.parametrize(
    ("pairs", "heights", "loose"),
    [
        (clique(range(4)), 0, []),
        ([*clique(range(5)), (5, 0), (5, 1), (5, 2)], 0, [5]),  # flips through a face
        ([*clique(range(5)), (5, 0), (5, 1), (5, 2)], 6, []),  # unless its height is known
        ([*clique(range(5)), (5, 0), (5, 1)], 6, [5]),
        ([*clique(range(6)), *clique(range(3, 8))], 0, [6, 7]),  # four links each, yet they fold
        ([*clique(range(6)), *clique(range(4, 9))], 0, [6, 7, 8]),  # a hinge
        ([*clique(range(6)), *clique(range(6, 11))], 0, [6, 7, 8, 9, 10]),  # an island
        ([(0, 1), (1, 2), (2, 3), (3, 0)], 4, [0, 1, 2, 3]),  # a rhombus
    ],
)
def test_loose_anchors(pairs, heights, loose):
    pairs = np.array(pairs)
    known = given(np.zeros((pairs.max() + 1, 3)), range(heights))
    assert loose_anchors(pairs, known).tolist() == loose


def test_a_weakly_linked_anchor_is_named():
    pairs = np.array([*clique(range(7)), (7, 0), (7, 3), (7, 5)])
    with pytest.raises(InputError, match=r"need more links to the rest: H \(has 3\)\."):
        run(ROOM, pairs)


def test_an_anchor_that_can_flip_through_coplanar_neighbours_is_named():
    truth = ROOM.copy()
    truth[:5, 2] = 3
    with pytest.raises(InputError, match=r"H can be moved by up to 5\.2 m"):
        run(truth, np.array([*clique(range(7)), *((7, other) for other in range(5))]))


@pytest.mark.parametrize("seed", range(4))
def test_nonsense_is_refused(seed):
    errors = np.random.default_rng(seed).uniform(0, 15, 28)
    with pytest.raises(InputError, match=r"no layout fits|do not fix the shape"):
        run(ROOM, settings=SurveySettings(), errors=errors)


def test_a_line_of_anchors_is_refused():
    with pytest.raises(InputError, match="in a line"):
        run(np.outer(range(5), [2.0, 0, 0]))


@pytest.mark.parametrize("tallest", [0, 8])
def test_a_site_with_every_pair_measured_is_found_flat_or_not(tallest):
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, [40, 30, tallest], (40, 3))
    pairs = np.column_stack(np.triu_indices(40, 1))
    distances = separations(truth, pairs) + rng.normal(0, 0.03, len(pairs))
    distances[::25] += 3
    result = survey(tuple(map(str, range(40))), pairs, distances)
    assert np.abs(align(result.positions, truth) - truth).max() < 0.15
    assert np.flatnonzero(result.suspects).tolist() == list(range(0, len(pairs), 25))
    assert any("level plane" in note for note in result.notes) == (not tallest)


@pytest.mark.parametrize("every", [1, 2])
def test_a_corridor_is_levelled_and_placed_by_what_is_known(every):
    rng = np.random.default_rng(0)
    truth = np.column_stack([np.arange(14) * 9, np.arange(14) // 2 % 2 * 3, rng.uniform(1, 3, 14)])
    pairs = np.column_stack(np.triu_indices(14, 1))
    known = np.full((14, 3), np.nan)
    known[::every, 2], known[[0, 2, 12]] = truth[::every, 2], truth[[0, 2, 12]]
    settings = SurveySettings(range_noise=0.001)
    result = survey(tuple(map(str, range(14))), pairs, separations(truth, pairs), known, settings)
    assert np.abs(result.positions - truth).max() < 0.05
    assert not result.notes
