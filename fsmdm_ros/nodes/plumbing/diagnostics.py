"""The server's /diagnostics, once a second (REP-107)."""

import math
import time
from collections import Counter

from fsmdm_ros.core.protocol import health
from fsmdm_ros.core.protocol.health import Health
from fsmdm_ros.core.protocol.server import Server
from fsmdm_ros.core.protocol.tag import Tag
from fsmdm_ros.core.records import SINGLE_TAG, Fix
from fsmdm_ros.nodes.plumbing.base import BaseNode
from fsmdm_ros.nodes.plumbing.status import Status, StatusPublisher

_FAR_FROM_NOW = 1.0  # s between a range's stamp and this host's clock when it arrives
_GRACE = 5.0  # s after the start in which having no fix is not worth a log line


class ServerDiagnostics:
    def __init__(self, node: BaseNode, server: Server) -> None:
        self._node, self._server = node, server
        self._publisher = StatusPublisher(node)
        self._counts: Counter[str] = Counter()  # of poses since the last report, by tag
        self._latencies: dict[str, float] = {}
        self._started = self._reported = time.monotonic()
        node.every(1.0, self._report)

    def record(self, tag: str, fix: Fix) -> None:
        self._counts[tag] += 1
        if tag not in self._latencies:  # reading the ROS clock is too slow to do for every pose
            self._latencies[tag] = self._node.now() - fix.time

    def _report(self) -> None:
        now, server = time.monotonic(), self._server
        entries = {"network": health.network_health(server, now)}
        for tag in server.tags.values():
            name = "tag" if tag.name == SINGLE_TAG else f"tag {tag.name}"
            entries[name] = self._with_timing(tag, health.tag_health(server, tag, now), now)
        for name, entry in health.anchor_healths(server.roster, now, server.tags.values()).items():
            entries[f"anchor {name}"] = entry
        self._reported = now
        self._log(entries, now)
        if self._publisher.watched:
            statuses = [
                Status(name, bytes([entry.level]), entry.message, entry.values)
                for name, entry in entries.items()
            ]
            self._publisher.publish(*statuses)

    def _with_timing(self, tag: Tag, state: Health, now: float) -> Health:
        rate = self._counts.pop(tag.name, 0) / (now - self._reported)
        values = state.values | {"rate (Hz)": f"{rate:.1f}"}
        if (latency := self._latencies.pop(tag.name, None)) is not None:
            values["latency (s)"] = f"{latency:.4f}"
            # A pose may be late for other reasons, such as a long search.
            lag = self._node.now() - (now - tag.arrivals.stamp) - tag.estimator.stamp
            if _FAR_FROM_NOW < abs(lag) < math.inf and abs(latency) > _FAR_FROM_NOW:
                side = "behind" if lag > 0 else "ahead of"
                values["clock"] = f"the stamps are {abs(lag):.1f} s {side} this host's clock"
                if state.level == health.OK:
                    return Health(health.WARN, f"{state.message}, but {values['clock']}", values)
        return state._replace(values=values)

    def _log(self, entries: dict[str, Health], now: float) -> None:
        """One throttled line for the network, one for the tags and one for the anchors."""
        for name, entry in entries.items():
            tracking = entry.values.get("state") == "tracking"
            if entry.level != health.OK and not tracking and now - self._started > _GRACE:
                self._node.warn(name.split()[0], f"{name}: {entry.message}")
