"""The way from Python into C++ and back. The tests of `core` check what the kernels compute."""

import copy
import gc
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from fsmdm_ros import Tracker
from fsmdm_ros.core.cadence import Cadence
from fsmdm_ros.core.vectors import median, norm, polar
from fsmdm_ros.native import kernels
from fsmdm_ros.sim.stream import Simulation

TABLES = arrays(float, st.tuples(st.integers(1, 9), st.just(6)), elements=st.integers(-999, 999))


@given(TABLES, st.sampled_from([float, np.float32, int, ">f8"]))
def test_arrays_of_any_type_and_stride_are_read_as_numpy_reads_them(table, kind):
    vectors = table.astype(kind)[::-1, ::2]
    lengths, directions = polar(vectors)
    assert norm(vectors) == pytest.approx(np.linalg.norm(vectors.astype(float), axis=1))
    assert directions * lengths[:, None] == pytest.approx(vectors)
    assert (median(table) == np.median(table, axis=0)).all()


@pytest.mark.parametrize(
    ("sensors", "stamps"),
    [([3], [1.0]), ([-1], [1.0]), ([0, 1], [1.0]), ([[0]], [1.0]), ([0], ["soon"])],
)
def test_a_wrong_index_or_shape_raises_and_touches_no_other_memory(sensors, stamps):
    cadence, memory = Cadence(3), np.zeros(5)
    cadence.stamps = memory[1:4]
    with pytest.raises(ValueError):
        cadence.record(np.array(sensors), np.array(stamps))
    assert memory[0] == memory[4] == 0


def test_state_that_could_not_be_written_in_place_is_refused():
    for stamps in (np.zeros(3, np.float32), np.broadcast_to(0.0, 3), [0.0] * 3):
        cadence = Cadence(3)
        cadence.stamps = stamps
        with pytest.raises(ValueError, match="read-only, or has another type"):
            cadence.record(np.array([0]), np.array([1.0]))


def test_pythons_own_errors_come_through():
    with pytest.raises(AttributeError, match="stamps"):
        kernels.record_stamps(object(), [0], [1.0])
    with pytest.raises(IndexError):
        kernels.lengths()


def tracking(seconds):
    simulation = Simulation()
    tracker, epochs = Tracker(simulation.anchors.positions), list(simulation.run(seconds))
    for epoch in epochs[:50]:
        tracker.update(epoch.time, epoch.ranges[0])
    return tracker, epochs[50:]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_of_a_tracker_goes_on_alike_and_on_its_own(clone):
    tracker, epochs = tracking(8)
    ours, theirs = (
        [each.update(epoch.time, epoch.ranges[0]).position for epoch in epochs]
        for each in (tracker, clone(tracker))
    )
    assert np.isfinite(ours).all() and np.array_equal(ours, theirs)


def test_trackers_in_threads_leave_each_other_alone():
    def follow(_):
        tracker, epochs = tracking(15)
        return [tracker.update(epoch.time, epoch.ranges[0]).position for epoch in epochs]

    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)  # so that threads change while a kernel has called back
    try:
        with ThreadPoolExecutor(3) as pool:
            tracks = list(pool.map(follow, range(3)))
    finally:
        sys.setswitchinterval(usual)
    assert np.array_equal(tracks, [follow(0)] * 3)


def test_tracking_leaks_no_object():
    tracker, epochs = tracking(105)
    blocks = []
    for half in (epochs[:500], epochs[500:]):
        for epoch in half:
            assert tracker.update(epoch.time, epoch.ranges[0]).valid
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    assert blocks[1] - blocks[0] < 250  # one leak in any kernel of a fix would make it 500
