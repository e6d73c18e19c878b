"""The real `Sensor` and `Server`, and the real bytes, on a seeded network with no ROS or clock.

Every run checks the invariants at every message, whatever else its test asserts.
"""

import heapq
import itertools
import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from fsmdm_ros.core.protocol import health
from fsmdm_ros.core.protocol.sensor import Sensor
from fsmdm_ros.core.protocol.server import HEARTBEAT, Server
from fsmdm_ros.core.protocol.tag import FRESH
from fsmdm_ros.core.settings import EstimatorSettings, ProtocolSettings
from fsmdm_ros.nodes.plumbing import wire
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.stream import SceneSettings, Simulation

EPOCH = 1.7e9  # the stamp at time 0
_decode_global = lru_cache(maxsize=8)(wire.decode_global)


@dataclass
class Link:
    loss: float = 0.0
    delay: float = 0.001
    jitter: float = 0.0  # enough of it reorders
    duplication: float = 0.0


@dataclass
class Host:
    """One anchor: its radio, its sensor (None while down) and its link to the server."""

    name: str
    position: np.ndarray
    link: Link
    sensor: Sensor | None = None
    liar: object = None
    every: int = 1  # ranges at one epoch in this many
    phase: int = 0  # which of those epochs
    skew: float = 0.0  # s by which its clock is ahead
    silent: bool = False
    reading: float | None = None  # what a broken radio always says
    ranges: dict = field(default_factory=dict)
    sent: int = 0


@dataclass
class Pose:
    time: float
    tag: str
    stamp: float
    error: float
    inliers: set
    server: Server
    position: np.ndarray


@dataclass
class Window:
    """The poses of one stretch of a run."""

    start: float
    end: float
    poses: list

    @property
    def rate(self):
        return len(self.poses) / (self.end - self.start)

    @property
    def gap(self):
        return np.diff([self.start, *(pose.time for pose in self.poses), self.end]).max()

    @property
    def rmse(self):
        return np.sqrt(np.mean([pose.error**2 for pose in self.poses]))

    @property
    def worst(self):
        return max(pose.error for pose in self.poses)

    def until_in_use(self, name):
        return next(pose.time for pose in self.poses if name in pose.inliers) - self.start


class Site:
    """`sequential` radios range one anchor at a time. `speed` plays the stamps as a bag would."""

    def __init__(
        self,
        seed=0,
        *,
        anchors=21,
        rate=10.0,
        tags=("",),
        sequential=False,
        speed=1.0,
        tag_speed=1.5,
        radio=None,
        estimator=None,
        protocol=None,
        started=True,
        aids=None,
        **link,
    ):
        scene = SceneSettings(seed=seed, anchor_count=anchors, rate=rate, tag_speed=tag_speed)
        self.simulation = Simulation(scene, radio or RadioSettings(), tags=len(tags))
        self._truth = Simulation(scene, tags=len(tags))  # asking it draws no noise from the radios
        self._rng = np.random.default_rng(seed)
        self._tags, self._sequential, self.speed = tags, sequential, speed
        self._settings = estimator or EstimatorSettings(), protocol or ProtocolSettings()
        self._events, self._order, self._tokens = [], itertools.count(), itertools.count(1)
        self._aids = aids
        self._ticks = itertools.count()
        self._poses, self._watches = [], {}
        self._clock = [(0.0, 0.0)]  # from which time on every clock is ahead by how much
        self.now = self._measured = 0.0
        self.servers, self.broadcasts, self.tap = [], 0, None
        self.readings = None  # a list here is filled with the stamp, row and value of each range
        layout = self.simulation.anchors
        self.hosts = [
            Host(name, position, Link(**link))
            for name, position in zip(layout.ids, layout.positions, strict=True)
        ]
        self._at(0.0, self._measure)
        if started:
            self.start_server()
            self.start_sensors(self.hosts)

    @property
    def server(self):
        return self.servers[0]

    def start_server(self, expected=()):
        about = {"tags": self._tags, "expected": expected, "aids": self._aids}
        server = Server(*self._settings, session=next(self._tokens), **about)
        self.servers.append(server)
        self._watches[server] = _Watch(self._settings[1].deadline, self.now)
        self._at(self.now, self._tick, server)
        return server

    def start_sensors(self, hosts):
        for host in hosts:
            token = next(self._tokens)
            host.sensor = Sensor(host.name, host.position, incarnation=token, tags=self._tags)

    def every(self, period, action):
        """Call `action(time)` from now on, and pass on what it makes the server say."""
        self._emit(self.server, action(self.now))
        self._at(self.now + period, self.every, period, action)

    def step_clocks(self, seconds):
        self._clock.append((self.now, self._clock[-1][1] + seconds))

    def run(self, seconds):
        start, end, self._poses = self.now, self.now + seconds, []
        while self._events[0][0] < end:
            self.now, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)
        self.now = end
        return Window(start, end, self._poses)

    def tag_health(self, tag=0):
        return health.tag_health(self.server, [*self.server.tags.values()][tag], self.now)

    def named(self):
        """The anchors that diagnostics warn of, and why."""
        healths = health.anchor_healths(self.server.roster, self.now, self.server.tags.values())
        return {name: each.message for name, each in healths.items() if each.level != health.OK}

    def _at(self, time, action, *arguments):
        heapq.heappush(self._events, (time, next(self._order), action, arguments))

    def _carry(self, link, action, *arguments):
        for _ in range(1 + (self._rng.random() < link.duplication)):
            if self._rng.random() >= link.loss:
                delay = link.delay + link.jitter * self._rng.random()
                self._at(self.now + delay, action, *arguments)

    def _measure(self):
        turns = len(self.hosts) if self._sequential else 1
        tick, spacing = next(self._ticks), 1 / (self.simulation.scene.rate * turns)
        self._at(self.now + spacing / self.speed, self._measure)
        epoch = self.simulation.sample(tick * spacing)
        self._measured = epoch.time
        for row, host in enumerate(self.hosts):
            if (
                host.silent
                or row % turns != tick % turns
                or (tick // turns - host.phase) % host.every
            ):
                continue
            stamp = EPOCH + epoch.time + self._clock[-1][1] + host.skew
            if host.liar:
                for packed in host.liar.on_range(stamp, epoch.positions[0], self.now):
                    self._carry(host.link, self.deliver, packed)
            elif host.sensor:
                for tag, distance in zip(self._tags, epoch.ranges[:, row].tolist(), strict=False):
                    if not math.isnan(distance):
                        host.ranges[tag] = distance if host.reading is None else host.reading
                        if self.readings is not None:
                            self.readings.append((stamp, row, host.ranges[tag]))
                        self._send(
                            host, host.sensor.on_range(tag, stamp, host.ranges[tag], self.now)
                        )
                if host.sensor.deadline < math.inf:
                    self._at(host.sensor.deadline, self._flush, host)

    def _flush(self, host):
        if host.sensor and self.now >= host.sensor.deadline:
            self._send(host, host.sensor.flush(self.now))

    def _send(self, host, message):
        if message:
            packed = wire.encode_local(message)
            assert not any(
                np.float64(each).tobytes() in packed for each in host.ranges.values() if each
            ), "a range left its sensor"
            host.sent += 1
            if self.tap:
                self.tap(message)
            self._carry(host.link, self.deliver, packed)

    def _hear(self, host, packed):
        if host.liar:
            for reply in host.liar.on_global(packed, self.now):
                self._carry(host.link, self.deliver, reply)
        elif host.sensor and not host.sensor.idle:  # as its node unsubscribes
            self._send(host, host.sensor.on_global(_decode_global(packed), self.now))

    def deliver(self, packed):
        for server in self.servers:
            try:
                message = wire.decode_local(packed)
            except wire.WireError as error:
                server.roster.blame(wire.sender(packed), str(error), self.now)
            else:
                self._emit(server, server.on_local(message, self.now))

    def _tick(self, server):
        if server in self.servers:
            self._emit(server, server.tick(self.now))

    def _emit(self, server, output):
        watch = self._watches[server]
        for tag, fix in output.fixes if output else ():
            self._record(server, watch, tag, fix)
        if output and output.broadcast:
            watch.check(output.broadcast, self.now)
            packed = wire.encode_global(output.broadcast)
            self.broadcasts += 1
            for host in self.hosts:
                self._carry(host.link, self._hear, host, packed)
        if watch.alarm != server.deadline:
            watch.alarm = server.deadline
            self._at(max(watch.alarm, self.now), self._tick, server)

    def _record(self, server, watch, tag, fix):
        # A pose may still be on the clock as it was just before a step.
        era, time = min(
            ((began, fix.time - EPOCH - ahead) for began, ahead in self._clock[-2:]),
            key=lambda pair: abs(pair[1] - self._measured),
        )
        assert fix.valid and np.linalg.eigvalsh(fix.covariance).min() > -1e-12
        assert fix.time - watch.stamps.get((era, tag), 0.0) > 1e-6, "a repeated or older stamp"
        watch.stamps[era, tag] = fix.time
        if self._settings[0].profile != "paper":  # the paper's 1,000 rounds take what they take
            period = min(host.every for host in self.hosts) / self.simulation.scene.rate
            fresh = max(2 * FRESH * max(self.speed, 1), period)
            assert abs(self._measured - time) <= fresh, "a stale pose"
        error = math.dist(fix.position, self._truth.sample(time).positions[self._tags.index(tag)])
        assert error < 3.0 and np.any(fix.position), "the origin, or nowhere near the tag"
        names = {member.name for member in server.roster.by_slot if fix.inliers[member.slot]}
        self._poses.append(Pose(self.now, tag, fix.time, error, names, server, fix.position.copy()))


class _Watch:
    """Holds one server to its deadlines, from its broadcasts alone."""

    def __init__(self, deadline, now):
        self._deadline, self._spoke = deadline + 1e-9, now
        self._asked = math.inf
        self.alarm, self.stamps = None, {}

    def check(self, broadcast, now):
        assert now - self._spoke <= HEARTBEAT + 1e-9, "the server fell silent"
        assert now - self._asked <= self._deadline, "the server waited past its deadline"
        self._spoke, self._asked = now, now if broadcast.probes else math.inf
