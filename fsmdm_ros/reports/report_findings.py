"""What a run says about the site, as figures for each anchor and in plain words."""

from dataclasses import dataclass

import numpy as np

from fsmdm_ros.core.offline.logs import LogResult
from fsmdm_ros.core.records import Anchors, Array, RangeLog, Track
from fsmdm_ros.core.scoring import Errors, availability, positions_at
from fsmdm_ros.core.vectors import norm

FAR = 3.0  # times range_noise, past which a range counts as long or short
_OFTEN = 0.2
_LONG_GAP = 2.0  # s
_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each calibrated range less the distance from a reference track, by anchor."""

    times: list[Array]
    values: list[Array]
    counts: Array  # (L,) ranges received, also where the reference has a gap
    medians: Array  # (L,) NaN, like the rest, for an anchor with no residual
    scatters: Array  # (L,) robust standard deviations
    long: Array  # (L,) shares
    short: Array

    @classmethod
    def of(cls, anchors: Anchors, log: RangeLog, reference: Track, noise: float) -> "Residuals":
        ranges = anchors.corrected(log.ranges, log.anchors)
        misfits = ranges - norm(positions_at(reference, log.times) - anchors.positions[log.anchors])
        rows = [(log.anchors == each) & np.isfinite(misfits) for each in range(len(anchors.ids))]
        values = [misfits[own] for own in rows]
        figures = np.full((4, len(rows)), np.nan)
        for anchor, own in enumerate(values):
            if len(own):
                median = np.median(own)
                scatter = 1.48 * np.median(np.abs(own - median))
                long, short = np.mean(own > FAR * noise), np.mean(own < -FAR * noise)
                figures[:, anchor] = median, scatter, long, short
        counts = np.bincount(log.anchors, minlength=len(rows))
        return cls([log.times[own] for own in rows], values, counts, *figures)


def track_findings(
    log: RangeLog, result: LogResult, errors: Errors | None, planar: bool
) -> list[str]:
    track, withheld = result.track, result.withheld.total()
    findings = [
        f"Availability is {availability(track.times, log):.0%}: that share of the seconds with a "
        f"range hold a fix. {len(track.times)} fixes were given, and {withheld} "
        f"({withheld / (withheld + len(track.times)):.0%}) were withheld.",
        *(f"{count} withheld: {reason}." for reason, count in result.withheld.most_common()),
    ]
    if errors is not None:
        figures = errors.summary()
        spatial = "" if planar else f", or {figures['rmse_3d']:.2f} m with the height"
        findings.append(
            f"Seen from above, half of the fixes are within {figures['median']:.2f} m of the "
            f"truth, and 95% within {figures['p95']:.2f} m. The RMSE is {figures['rmse']:.2f} m"
            f"{spatial}."
        )
    times = np.concatenate([log.times[:1], track.times, log.times[-1:]])
    gaps = np.diff(times)
    if gaps.max() > max(_LONG_GAP, 3 * np.median(gaps)):
        findings.append(
            f"The longest time with no fix is {gaps.max():.1f} s, starting "
            f"{times[gaps.argmax()] - times[0]:.1f} s into the recording."
        )
    if errors is not None and errors.covariances is not None:
        findings.append(_honesty(errors))
    return findings + [f"{note[:1].upper()}{note[1:]}." for note in result.notes]


def _honesty(errors: Errors) -> str:
    advice = " Trust the covariance less: errors that last, such as offsets, are not all in it."
    return (
        f"The horizontal 95% ellipse holds the truth {errors.in_ellipse:.0%} of the time, and the "
        f"error that it claims is {errors.claimed:.1f} times the RMSE."
    ) + advice * (errors.in_ellipse < 0.8)


def anchor_findings(anchors: Anchors, residuals: Residuals, noise: float) -> list[str]:
    medians, scatters = residuals.medians, residuals.scatters
    if np.isnan(medians).all():
        return []
    common, usual = np.nanmedian(medians), np.nanmedian(scatters)
    findings = []
    if abs(common) > noise / 2:
        findings.append(
            f"Ranges typically read {abs(common):.2f} m too {'long' if common > 0 else 'short'}, "
            "as an antenna delay makes them. fsmdm calibrate removes that."
        )
    if usual > FAR * noise:
        findings.append(
            f"Ranges scatter by {usual:.2f} m, far more than the range noise of {noise:g} m. "
            "Check the anchors' positions, or raise --range-noise."
        )
    both_ways = np.fmin(residuals.long, residuals.short) > _OFTEN / 2
    wrong = both_ways | (residuals.long + residuals.short > 0.8)
    steady = (np.fmin(abs(medians), abs(medians - common)) > noise) & (scatters < 1.5 * usual)
    wrong &= ~steady
    blocked = (residuals.long > _OFTEN) & ~wrong & ~steady
    problems = {
        "Never heard: {}. Check the power, the radio range and the ids.": residuals.counts == 0,
        "Often far off: {}. Moved, or swapped ids? fsmdm calibrate can tell.": wrong,
        "Off by a steady amount: {}. fsmdm calibrate removes that.": steady,
        "Often long, as when the path is blocked: {}. A clearer view would help.": blocked,
        "Often too short, which is a fault of the radio: {}.": (residuals.short > _OFTEN)
        & ~wrong
        & ~steady,
    }
    for sentence, affected in problems.items():
        if names := [anchors.ids[anchor] for anchor in np.flatnonzero(affected)]:
            more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
            noun = "anchors" if len(names) > 1 else "anchor"
            findings.append(sentence.format(f"{noun} {', '.join(names[:_MOST_NAMED])}{more}"))
    return findings or ["No anchor stands out from the others."]
