import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fsmdm_ros import Tracker
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.geometry import TOO_FEW
from fsmdm_ros.core.offline.tracker import NOTHING_NEW

norm = np.linalg.norm
CUBE = np.random.default_rng(1).uniform(-30, 30, (21, 3))
CEILING = np.array([[0, 0, 2.5], [10, 0, 2.5], [10, 8, 2.5], [0, 8, 2.5]])
ROOM = np.vstack([CEILING, [[0, 4, 0.3], [5, 0, 0.3], [10, 4, 0.3], [5, 8, 0.3]]])


def circle(time):
    return np.array([5 + 3 * np.cos(time / 4), 4 + 2.5 * np.sin(time / 4), 1])


class Run:
    """A tracker's fixes along `path`. `radio(time, ranges)` may spoil the noisy ranges."""

    def __init__(
        self,
        anchors,
        path=circle,
        *,
        seconds=20,
        rate=10,
        outliers=0.0,
        radio=None,
        seed=0,
        **options,
    ):
        rng, tracker = np.random.default_rng(seed), Tracker(anchors, **options)
        self.times = np.arange(round(seconds * rate)) / rate
        self.fixes = []
        for time in self.times:
            ranges = norm(anchors - path(time), axis=1) + rng.normal(0, 0.1, len(anchors))
            gross = rng.uniform(0, norm(np.ptp(anchors, axis=0)), len(anchors))
            ranges = np.where(rng.random(len(anchors)) < outliers, gross, ranges)
            self.fixes.append(tracker.update(time, radio(time, ranges) if radio else ranges))
        self.valid = np.array([fix.valid for fix in self.fixes])
        self.gaps = np.array([fix.position - path(fix.time) for fix in self.fixes])
        self.errors = norm(self.gaps, axis=1)

    def rmse(self, since=0):
        return np.sqrt(np.mean(self.errors[self.valid & (self.times >= since)] ** 2))

    def share_inside(self):
        weights = np.linalg.pinv([fix.covariance for fix in self.fixes if fix.valid])
        gaps = self.gaps[self.valid]
        return np.mean(np.einsum("ni,nij,nj->n", gaps, weights, gaps) < 7.815)


@pytest.mark.parametrize(("rate", "seconds"), [(1, 300), (10, 60), (100, 10)])
def test_tracks_at_any_rate_with_an_honest_covariance(rate, seconds):
    run = Run(CUBE, lambda time: 3 * circle(time / 2), rate=rate, seconds=seconds, outliers=0.2)
    assert run.valid.mean() > 0.99
    assert run.rmse() < 0.1
    assert np.mean([fix.rounds for fix in run.fixes]) < 1.3
    claimed = np.median([np.trace(fix.covariance) for fix in run.fixes]) ** 0.5
    assert run.share_inside() > 0.9 and claimed < 1.5 * run.rmse()


def test_one_range_at_a_time():
    def in_turn(time, ranges):
        return {round(time * 10) % 4: ranges[round(time * 10) % 4]}

    run = Run(CEILING, radio=in_turn, height=1)
    assert [fix.reason for fix in run.fixes[:2]] == [TOO_FEW] * 2
    assert run.valid[2:].all()
    assert run.rmse() < 0.15
    assert {fix.position[2] for fix in run.fixes[2:]} == {1}


@pytest.mark.parametrize("jump", [2, 20])
def test_finds_the_tag_after_a_jump_and_never_reports_the_old_place(jump):
    run = Run(CUBE, lambda time: circle(time) + jump * (time >= 3), seconds=5, outliers=0.2)
    assert run.valid[run.times >= 3.5].all()
    assert run.errors[run.valid].max() < 0.5


def test_finds_the_tag_after_a_gap():
    def gap(time, ranges):
        return ranges * (np.nan if 2 < time < 12 else 1)

    run = Run(CUBE, lambda time: 4 * circle(time), seconds=13, radio=gap, outliers=0.2)
    assert {fix.reason for fix in run.fixes[21:120]} == {NOTHING_NEW}
    assert run.valid[120:].all()
    assert run.errors[120:].max() < 0.5


def test_leaves_a_wrong_lock_that_most_anchors_agree_with():
    # The ceiling hears the mirror image just as well, and the floor is silent at first.
    anchors = np.vstack([CEILING, CEILING * [0.5, 0.5, 1] + [2, 2, 0], ROOM[4:]])

    def floor_wakes(time, ranges):
        return np.where((anchors[:, 2] < 1) & (time < 2), np.nan, ranges)

    run = Run(
        anchors, lambda time: circle(time) + np.array([0, 0, 3.5]), seconds=6, radio=floor_wakes
    )
    assert run.errors[19] > 3
    assert run.errors[35:].max() < 0.5


def test_goes_on_with_few_anchors_while_its_covariance_is_of_use_and_resumes():
    def dwindle(time, ranges):
        heard = 3 if time < 6 else 1
        return np.where((np.arange(8) >= heard) & (2 < time < 14), np.nan, ranges)

    run = Run(ROOM, seconds=16, radio=dwindle)
    assert run.valid[:60].all() and run.share_inside() > 0.95
    assert {fix.reason for fix in run.fixes[100:140]} == {TOO_FEW}
    assert run.valid[143:].all()


def test_a_source_with_no_noise_may_stop_dead():
    tracker = Tracker(ROOM)
    for time in np.arange(120) / 10:
        fix = tracker.update(time, norm(ROOM - circle(min(time, 5)), axis=1))
    assert (fix.valid, fix.time) == (True, time)
    assert fix.position == pytest.approx(circle(5), abs=0.03)


@pytest.mark.parametrize("side", ["below", "above"])
def test_three_anchors_are_enough_given_the_side(side):
    lift = np.array([0, 0, 3.0 * (side == "above")])
    run = Run(CEILING[:3], lambda time: circle(time) + lift, seconds=6, side=side)
    assert run.valid.mean() > 0.9 and run.rmse() < 0.6


def test_overwhelming_evidence_overturns_a_stated_side():
    anchors = np.vstack([ROOM * [3, 3, 0.9], ROOM * [2, 2, 0.9] + [5, 4, 0]])
    run = Run(anchors, lambda time: 3 * circle(time / 3) * [1, 1, 2], seconds=6, side="below")
    assert run.valid[10:].all() and run.rmse(since=1) < 0.5


def test_bounds_with_a_height_range_choose_the_side_of_a_wall():
    wall = CEILING[:, [0, 2, 1]]
    run = Run(
        wall,
        lambda time: circle(time) + np.array([0, 4, 3]),
        seconds=4,
        bounds=(0, 2.5, 0, 10, 12, 8),
    )
    assert run.valid.all() and run.rmse() < 0.3


def test_nonsense_is_not_tracked():
    def jammed(time, ranges):
        return np.random.default_rng(round(time * 10)).uniform(0, 100, 21) if time >= 1 else ranges

    run = Run(CUBE, seconds=5, radio=jammed)
    assert run.valid[:10].all()
    assert not run.valid[10:].any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("options", [{}, {"height": 1}])
def test_four_anchors_on_a_ceiling_survive_outliers(seed, options):
    run = Run(CEILING, outliers=0.1, seed=seed, **options)
    assert run.valid.mean() > 0.95
    assert run.rmse(since=2) < 0.2


@pytest.mark.parametrize("offset", [-0.3, 0.2, 0.5])
def test_learns_an_offset_common_to_all_anchors(offset):
    run = Run(ROOM, seconds=30, radio=lambda _, ranges: ranges + offset)
    assert run.rmse(since=15) < 1.4 * Run(ROOM, seconds=30).rmse(since=15)


def test_flags_blocked_and_far_too_short_readings():
    bias = np.zeros(21)
    bias[:6], bias[6] = 1.0, -5.0
    run = Run(CUBE, seconds=10, radio=lambda _, ranges: ranges + bias)
    assert run.rmse() < 0.1
    shares = np.mean([fix.inliers for fix in run.fixes], axis=0)
    assert shares[:7].max() < 0.05
    assert shares[7:].min() > 0.95


def test_the_covariance_does_not_average_lasting_biases_away():
    inside = []
    for seed in range(12):
        bias = np.random.default_rng(seed).normal(0, 0.1, 21)
        run = Run(CUBE, lambda _: np.ones(3), seconds=6, radio=lambda _, r, bias=bias: r + bias)
        inside.append(run.share_inside())
    assert np.mean(inside) > 0.75


def test_utm_coordinates_change_nothing():
    origin = np.array([5e5, 5.4e6, 300])
    near, far = Run(ROOM, seconds=5), Run(ROOM + origin, lambda t: circle(t) + origin, seconds=5)
    assert far.gaps == pytest.approx(near.gaps, abs=1e-4)


def test_a_range_is_used_once_and_a_clock_step_starts_over():
    tracker = Tracker(ROOM)
    here, there = norm(ROOM - [2, 2, 1], axis=1), norm(ROOM - [8, 6, 1], axis=1)
    assert tracker.update(100.0, here).valid
    assert tracker.update(100.0, here).reason == NOTHING_NEW
    assert tracker.update(99.9, here).reason == NOTHING_NEW
    fix = tracker.update(0.0, there)
    assert (fix.valid, fix.time) == (True, 0.0)
    assert fix.position == pytest.approx([8, 6, 1], abs=0.02)


def test_named_anchors_in_a_plane():
    tracker = Tracker({"007": (0, 0), "DW-1A2B": (8, 0), 7: (0, 6)})
    fix = tracker.update(0, {"007": 5, "DW-1A2B": 5, 7: 5})
    assert fix.position == pytest.approx([4, 3], abs=0.05)
    fix.position[:] = 0  # the caller's to keep
    assert tracker.update(0.1, {7: 5}).position == pytest.approx([4, 3], abs=0.05)


@pytest.mark.parametrize(
    ("act", "culprit"),
    [
        (lambda: Tracker(CEILING[:3]), "too few anchors.*height or side"),
        (lambda: Tracker(CEILING[:2], height=1), "too few anchors.*give bounds"),
        (lambda: Tracker(ROOM, bounds=(5, 0, 1, 1)), "bounds is 5,0,1,1"),
        (lambda: Tracker(np.outer(range(5), [1, 1, 1])), "collinear"),
        (lambda: Tracker({7: (0, 0), "7": (1, 0), 8: (0, 1)}), "one id"),
        (lambda: Tracker(ROOM).update(0, {"X": 1}), "'X' is unknown"),
        (lambda: Tracker(ROOM).update(0, [1, 2]), "shape"),
        (lambda: Tracker(ROOM).update(np.nan, np.ones(8)), "time"),
    ],
)
def test_bad_input_is_named(act, culprit):
    with pytest.raises(InputError, match=culprit):
        act()


@pytest.mark.filterwarnings("error")
@given(st.integers(0, 2**32))
@settings(max_examples=15)
def test_no_input_raises_or_makes_a_valid_fix_that_is_not_finite(seed):
    rng = np.random.default_rng(seed)
    size, count = 10 ** rng.uniform(-2, 4), rng.integers(4, 12)
    anchors = rng.normal(0, size, (count, 3)) * [1, 1, rng.choice([0, 1e-3, 1])]
    anchors[-1] = anchors[rng.integers(count)]
    options = {"height": rng.choice([None, 0.0]), "range_noise": 10 ** rng.uniform(-4, 3)}
    tracker, time, tag = Tracker(anchors, **options), 0.0, anchors[0]
    for _ in range(25):
        time += rng.choice([1e-6, 0.01, 0.1, 0.1, 1.4, 1e4, -5])
        tag = tag + rng.choice([0, 0, 0.01, 10]) * rng.normal(0, size, 3)
        odd = rng.choice([np.nan, np.inf, 0, -1, 1e-12, 1e6, 1e300], count)
        ranges = np.where(rng.random(count) < rng.random() ** 2, odd, norm(anchors - tag, axis=1))
        fix = tracker.update(time, ranges)
        if fix.valid:
            assert np.isfinite(fix.position).all()
            assert np.linalg.eigvalsh(fix.covariance).min() >= -1e-9 * fix.covariance.max()
        else:
            assert fix.reason


@pytest.mark.parametrize("speed", [0, 1])
def test_a_burst_every_two_seconds_gives_a_fix_each(speed):
    run = Run(ROOM, lambda time: circle(1.4 * speed * time), rate=0.5, seconds=60)
    assert run.valid[2:].all() and run.rmse() < 0.3
