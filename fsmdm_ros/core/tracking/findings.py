"""What the estimator has found out about the site, in words for its user."""

from fsmdm_ros.core.tracking.filter import Filter

# In units of range_noise, what is worth a warning:
_ROUGH = 2.5
_UNCALIBRATED = 2.0

MIRRORED = (
    "the anchors in reach are nearly in a row or on one wall, so a mirror image fits too: "
    "give bounds, or move an anchor out"
)
IN_A_ROW = (
    "the anchors in reach are in a row, so a whole circle fits: give height and bounds, "
    "or move an anchor out"
)
DISPUTED = (
    "some anchors keep backing one place and some another: two ids may be swapped, "
    "which fsmdm calibrate can tell"
)


def values(state: Filter) -> dict[str, str]:
    calibration = state.calibration
    return {
        "range offset (m)": f"{calibration.offset:+.3f}",
        "range scale": f"{1 + calibration.scale:.4f}",
        "largest offset of one anchor (m)": f"{abs(calibration.own_offsets).max():.3f}",
        "range noise (m)": f"{state.links.scale:.3f}",
    }


def notes(state: Filter, range_noise: float) -> dict[str, str]:
    calibration, found = state.calibration, noise_notes(state.unit, range_noise)
    common = abs(calibration.offset + calibration.scale * state.links.distance)
    if max(common, abs(calibration.own_offsets).max()) > _UNCALIBRATED * state.unit:
        found["calibration"] = (
            f"the radios seem uncalibrated, with an offset of {calibration.offset:+.2f} m and a "
            f"scale of {1 + calibration.scale:.3f}: that is allowed for, but fsmdm calibrate "
            "removes it from the start"
        )
    return found


def noise_notes(scale: float, range_noise: float) -> dict[str, str]:
    """Empty unless good ranges, which scatter by `scale`, are far rougher than `range_noise`."""
    if scale < _ROUGH * range_noise:
        return {}
    return {
        "noise": f"the ranges scatter far more than range_noise, which is {range_noise:g} m: "
        f"set range_noise to {float(f'{1.2 * scale:.1g}'):g}"
    }
