"""The errors of a track against the ground truth."""

from dataclasses import dataclass

import numpy as np

from fsmdm_ros.core.records import Array, RangeLog, Track

MAX_TRUTH_GAP = 1.0  # s; the truth is not interpolated across anything longer
SAME_INSTANT = 1e-3  # s


@dataclass(frozen=True, eq=False)
class Errors:
    """Estimate minus truth, for the fixes at whose time the truth is known."""

    times: Array  # (N,)
    vectors: Array  # (N, 3)

    @property
    def horizontal(self) -> Array:
        return np.linalg.norm(self.vectors[:, :2], axis=1)

    def summary(self) -> dict[str, float]:
        """Horizontal median, rmse and p95, and rmse_3d. Needs at least one fix."""
        horizontal = self.horizontal
        return {
            "median": float(np.median(horizontal)),
            "rmse": float(np.sqrt(np.mean(horizontal**2))),
            "p95": float(np.percentile(horizontal, 95)),
            "rmse_3d": float(np.sqrt(np.mean(np.sum(self.vectors**2, axis=1)))),
        }


def positions_at(track: Track, times: Array) -> Array:
    """Interpolate `track` to (N, 3), with NaN outside it and in its gaps."""
    if not len(track.times):
        return np.full((len(times), 3), np.nan)
    padded = np.concatenate([[-np.inf], track.times, [np.inf]])
    following = np.searchsorted(padded, times)
    before, after = padded[following - 1], padded[following]
    on_sample = np.minimum(after - times, times - before) < SAME_INSTANT
    known = on_sample | (after - before <= MAX_TRUTH_GAP)
    positions = np.column_stack([np.interp(times, track.times, axis) for axis in track.positions.T])
    return np.where(known[:, None], positions, np.nan)


def track_errors(track: Track, truth: Track) -> Errors:
    vectors = track.positions - positions_at(truth, track.times)
    known = np.isfinite(vectors).all(axis=1)
    return Errors(track.times[known], vectors[known])


def coverage(fix_times: Array, log: RangeLog) -> float:
    """The share of whole seconds with ranges from three or more anchors that hold a fix."""
    stride = int(log.anchors.max(initial=0)) + 1
    heard = np.unique(np.floor(log.times).astype(np.int64) * stride + log.anchors)
    seconds, anchors_heard = np.unique(heard // stride, return_counts=True)
    possible = seconds[anchors_heard >= 3]
    return float(np.isin(possible, np.floor(fix_times)).mean()) if len(possible) else 0.0
