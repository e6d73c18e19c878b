"""Process time beside a peer's. The two take turns, so a busy machine slows both alike."""

import time
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

import fsmdm_ros
from benchmarks.accuracy import cold, streams
from benchmarks.accuracy.peer_trackers import scipy_track
from benchmarks.accuracy.peers import gtsam_gnc
from fsmdm_ros.core.offline.logs import track_log
from fsmdm_ros.core.records import Array

Turn = tuple[Callable[[], object], Callable[[], object]]


def cold_fix(count: int) -> Array:
    """Seconds a fix, ours and GTSAM's, at 30% outliers. Ours is called singly, not batched."""
    radio = cold.outliers(0.3)
    trials = cold.draw(radio, count)
    turns = [
        (partial(fsmdm_ros.locate, *row), partial(gtsam_gnc, *row, radio.gaussian_noise))
        for row in zip(trials.anchors, trials.ranges, strict=True)
    ]
    _take_turns(turns[:1])  # imports and caches
    return _take_turns(turns) / count


def tracked_fix(runs: int) -> Array:
    """Seconds an epoch, ours and SciPy's, in the default simulation. Ours starts from cold."""
    cases = [streams.simulated(cold.SEED + run) for run in range(runs)]
    turns = [
        (partial(track_log, c.anchors, c.log, c.settings), partial(scipy_track, *c.for_peers))
        for c in cases
    ]
    return _take_turns(turns) / sum(len(case.truth.times) for case in cases)


def _take_turns(turns: Iterable[Turn]) -> Array:
    seconds = np.zeros(2)
    for turn in turns:
        for side, work in enumerate(turn):
            start = time.process_time()
            work()
            seconds[side] += time.process_time() - start
    return seconds
