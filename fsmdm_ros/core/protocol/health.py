"""The server's state in words, for diagnostics."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fsmdm_ros.core.geometry import dilution
from fsmdm_ros.core.protocol.messages import DROP_REASONS
from fsmdm_ros.core.protocol.roster import LONGEST_WAIT, Member, Roster
from fsmdm_ros.core.protocol.server import Server
from fsmdm_ros.core.protocol.tag import Tag
from fsmdm_ros.core.readings import describe_drops
from fsmdm_ros.core.verdict import DRIFTED

OK, WARN, ERROR = range(3)  # as in diagnostic_msgs

NO_RANGES = "no ranges are arriving"
AWAITING = f"waiting up to {LONGEST_WAIT:g} s for the sensors of most of the anchors"
COASTING = "no ranges are arriving: going on by odometry alone"
NO_NEWS = "ranges arrive, but the sensors do not hear the server"
TWO_SERVERS = "two servers are running in this namespace: stop one"
TOO_MANY = "more sensors than the limit: split the site by namespace"
STEPPED_BACK = "the ranges' stamps stepped back: starting over"

IN_USE, SILENT = "in use", "silent"
TWINS = "two sensors use this id: stop one, or rename it"
UNUSABLE = "its reports cannot be used: it does not hear this server, or follows another"
RIVAL = "it hears a second server"
ALL_DROPPED = "its radio sends no usable range"
STUCK = "its radio repeats an old range: restart it, or check its driver"
ALWAYS_OFF = "this anchor is always off: moved, or its id swapped?"
OFTEN_OFF = "this anchor is off far more often than the others: blocked, or faulty?"

_COASTING = 0.5  # s since the last fix, within which odometry still gives them
_MEMORY = 3.0  # s for which an event is reported
_ALWAYS = 0.8  # share of outliers that is past bad luck
_OFTEN = 0.3  # the same, over the typical anchor's share


class Health(NamedTuple):
    level: int
    message: str
    values: dict[str, str]


def tag_health(server: Server, tag: Tag, now: float) -> Health:
    estimator = tag.estimator
    findings = estimator.findings()
    found = findings.values | {f"note: {subject}": note for subject, note in findings.notes.items()}
    if tag.arrivals.stamp < now - tag.arrivals.lifetime and now - tag.fixed < _COASTING:
        return Health(WARN, COASTING, {"state": "coasting", "reason": NO_RANGES} | found)
    if reason := _why_no_pose(server, tag, now):
        state, level = ("lost", ERROR) if tag.fix else ("acquiring", WARN)
        return Health(level, f"{state}: {reason}", {"state": state, "reason": reason} | found)

    values = {"state": "tracking", "reason": ""}
    if tag.fix and estimator.layout:
        inliers = np.flatnonzero(tag.fix.inliers)
        variances = abs(tag.fix.covariance.diagonal())  # a known height rounds to either side of 0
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
    return Health(OK, "tracking", values | found)


def anchor_healths(roster: Roster, now: float, tags: Iterable[Tag] = ()) -> dict[str, Health]:
    stuck = {sensor for tag in tags for sensor in tag.estimator.findings().stuck}
    shares = roster.outlier_shares[roster.used > now - roster.lifetime]
    typical = float(np.median(shares)) if len(shares) else 0.0
    rivalry = _two_servers(roster, now)
    healths = {}
    for member in roster.by_slot:
        message = _condition(roster, member, typical, member.slot in stuck, now)
        if message == IN_USE and member.contested and not rivalry:
            message = RIVAL
        drops = dict(zip(DROP_REASONS, map(int, member.dropped), strict=False))
        values = {
            "share of outliers": f"{roster.outlier_shares[member.slot]:.2f}",
            "dropped": describe_drops(drops) or "none",
        }
        if now - member.reported <= roster.lifetime:
            values["reporting for (s)"] = f"{now - member.resumed:.2f}"
        # On a large site, most anchors are out of range at any time.
        healths[member.name] = Health(OK if message in (IN_USE, SILENT) else WARN, message, values)
    return healths


def network_health(server: Server, now: float) -> Health:
    values = {"sensors": str(len(server.roster.members)), "rounds": str(server.round)}
    if _two_servers(server.roster, now):
        return Health(ERROR, TWO_SERVERS, values)
    if now - server.roster.refused < _MEMORY:
        return Health(ERROR, TOO_MANY, values)
    if now - server.stepped_back < _MEMORY:
        return Health(WARN, STEPPED_BACK, values)
    return Health(OK, "ok", values)


def _why_no_pose(server: Server, tag: Tag, now: float) -> str:
    estimator, oldest = tag.estimator, now - tag.arrivals.lifetime
    if server.roster.lacking and server.roster.forming(now):
        return AWAITING
    if tag.arrivals.stamp < oldest and estimator.reason != DRIFTED:
        return TWO_SERVERS if _two_servers(server.roster, now) else NO_RANGES
    # A sensor's first range may come before it has heard the server, which proves nothing.
    if tag.used < oldest <= tag.arrivals.stamp and tag.arrivals.period < math.inf:
        return NO_NEWS
    silenced = not estimator.reason and not estimator.probe and tag.fixed < oldest
    return TWO_SERVERS if silenced and _two_servers(server.roster, now) else estimator.reason


def _condition(
    roster: Roster, member: Member, typical_share: float, stuck: bool, now: float
) -> str:
    memory = max(_MEMORY, roster.lifetime)  # or a lasting fault would come and go on a slow site
    if member.identity.contested(now):
        return TWINS
    if now - member.faulted < memory:
        return member.fault
    if now - member.reported > roster.lifetime:
        return ALL_DROPPED if now - member.complained < memory else SILENT
    if member.reported - max(roster.used[member.slot], member.resumed) > roster.lifetime:
        return UNUSABLE
    if stuck:
        return STUCK
    share = roster.outlier_shares[member.slot]
    if share > _ALWAYS:
        return ALWAYS_OFF
    return OFTEN_OFF if share > typical_share + _OFTEN else IN_USE


def _two_servers(roster: Roster, now: float) -> bool:
    """It takes a majority to say so: a few faulty sensors could claim anything."""
    votes = [member.contested for member in roster.by_slot if now - member.heard < roster.lifetime]
    return 2 * sum(votes) > len(votes)
