"""The server's state in words, for diagnostics."""

from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.exchange import RANGE_LIFETIME
from fsmdm_ros.core.geometry import dilution
from fsmdm_ros.core.messages import DROP_REASONS
from fsmdm_ros.core.readings import describe_drops
from fsmdm_ros.core.roster import SILENT, Member
from fsmdm_ros.core.server import Server, Tag

OK, WARN, ERROR = range(3)  # as in diagnostic_msgs
NO_RANGES = "no ranges are arriving"
NO_NEWS = "ranges arrive, but the sensors do not hear the server"
TWO_SERVERS = "two servers are running in this namespace: stop one"
_MEMORY = 3.0  # s for which an event is reported


class Health(NamedTuple):
    level: int
    message: str
    values: dict[str, str]


def tag_health(server: Server, tag: Tag, now: float) -> Health:
    estimator = tag.estimator
    reason = estimator.reason
    if now - tag.heard > RANGE_LIFETIME:
        reason = NO_RANGES
    elif not reason and now - tag.fixed > RANGE_LIFETIME:
        reason = NO_NEWS
    if reason:
        state, level = ("lost", ERROR) if tag.fix else ("acquiring", WARN)
        return Health(level, f"{state}: {reason}", {"state": state, "reason": reason})

    values = {"state": "tracking", "reason": ""}
    if tag.fix and estimator.layout:
        inliers = np.flatnonzero(tag.fix.inliers)
        variances = tag.fix.covariance.diagonal()
        horizontal, vertical = dilution(
            server.roster.positions[inliers], tag.fix.position, estimator.layout.height
        )
        values |= {
            "anchors in use": str(len(inliers)),
            "anchors heard": str(len(estimator.fresh)),
            "horizontal deviation (m)": f"{variances[:2].sum() ** 0.5:.3f}",
            "vertical deviation (m)": f"{variances[2] ** 0.5:.3f}",
            "HDOP": f"{horizontal:.2f}",
            "VDOP": f"{vertical:.2f}",
            "geometry": "nearly coplanar" if estimator.layout.flat else "unambiguous",
        }
    return Health(OK, "tracking", values)


def anchor_health(server: Server, member: Member, now: float) -> Health:
    trouble = server.roster.trouble(member, now)
    dropped = describe_drops(dict(zip(DROP_REASONS, map(int, member.dropped), strict=False)))
    values = {
        "share of outliers": f"{server.roster.outlier_shares[member.slot]:.2f}",
        "dropped": dropped or "none",
    }
    # On a large site, most anchors are out of range at any time.
    return Health(WARN if trouble and trouble != SILENT else OK, trouble or "in use", values)


def network_health(server: Server, now: float) -> Health:
    values = {"sensors": str(len(server.roster.members)), "rounds": str(server.round)}
    if now - server.contested < _MEMORY:
        return Health(ERROR, TWO_SERVERS, values)
    if now - server.roster.refused < _MEMORY:
        return Health(ERROR, "more sensors than the limit: split the site by namespace", values)
    if now - server.stepped_back < _MEMORY:
        return Health(WARN, "the ranges' stamps stepped back: starting over", values)
    return Health(OK, "ok", values)
