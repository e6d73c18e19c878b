"""The errors of a track against the ground truth."""

from dataclasses import dataclass

import numpy as np

from fsmdm_ros.core.records import Array, RangeLog, Track

MAX_TRUTH_GAP = 1.0  # s; the truth is not interpolated across anything longer
SAME_INSTANT = 1e-3  # s
CHI_SQUARED_95 = {2: 5.991, 3: 7.815}  # by degrees of freedom


@dataclass(frozen=True, eq=False)
class Errors:
    """Estimate minus truth, for the fixes at whose time the truth is known."""

    times: Array  # (N,)
    vectors: Array  # (N, 3)
    covariances: "Array | None" = None  # (N, 3, 3) that the fixes claimed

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

    def normalised(self, axes: int) -> Array:
        """Each error's squared Mahalanobis length over the first `axes`: chi-squared if honest."""
        assert self.covariances is not None
        return squared_mahalanobis(self.vectors[:, :axes], self.covariances[:, :axes, :axes])

    @property
    def in_ellipse(self) -> float:
        """The share of the fixes whose horizontal 95% ellipse holds the truth."""
        return float(np.mean(self.normalised(2) <= CHI_SQUARED_95[2]))

    @property
    def claimed(self) -> float:
        """The median ellipse's RMS radius over the horizontal RMSE: about 1 if honest."""
        assert self.covariances is not None
        variances = self.covariances[:, 0, 0] + self.covariances[:, 1, 1]
        return float(np.sqrt(np.median(variances) / np.mean(self.horizontal**2)))


def squared_mahalanobis(errors: Array, covariances: Array) -> Array:
    return np.sum(errors * (np.linalg.pinv(covariances) @ errors[..., None])[..., 0], axis=-1)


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
    covariances = None if track.covariances is None else track.covariances[known]
    return Errors(track.times[known], vectors[known], covariances)


def availability(fix_times: Array, log: RangeLog, truth: Track | None = None) -> float:
    """The share of whole seconds with a range (and with a `truth`, if given) that hold a fix."""
    ranged = log.times
    if truth is not None:
        ranged = ranged[np.isfinite(positions_at(truth, ranged)[:, 0])]
    seconds = np.unique(np.floor(ranged))
    return float(np.isin(seconds, np.floor(fix_times)).mean()) if len(seconds) else 0.0


def coverage(fix_times: Array, log: RangeLog) -> float:
    """The share of whole seconds with ranges from three or more anchors that hold a fix."""
    stride = int(log.anchors.max(initial=0)) + 1
    heard = np.unique(np.floor(log.times).astype(np.int64) * stride + log.anchors)
    seconds, anchors_heard = np.unique(heard // stride, return_counts=True)
    possible = seconds[anchors_heard >= 3]
    return float(np.isin(possible, np.floor(fix_times)).mean()) if len(possible) else 0.0
