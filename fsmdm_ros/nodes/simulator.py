"""The simulator node: ranges and ground truth from `sim`, as radios would publish them."""

import math
import time
from collections.abc import Mapping
from typing import Any

from fsmdm_ros.core.body.pose import BodySettings
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.nodes.plumbing import wheels
from fsmdm_ros.nodes.plumbing.backlog import backlog
from fsmdm_ros.nodes.plumbing.base import BaseNode
from fsmdm_ros.nodes.plumbing.settings import DurationSettings, TagSettings
from fsmdm_ros.nodes.plumbing.source import RangeOutlet
from fsmdm_ros.nodes.start.arguments import SIMULATED_BODY
from fsmdm_ros.nodes.start.hosting import run_node
from fsmdm_ros.nodes.start.plan import mounts
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.stream import SceneSettings, Simulation


class SimulatorNode(BaseNode):
    """Every `RadioSettings` parameter can be set while it runs."""

    def __init__(self, name: str, values: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(name, values, **options)
        tags = self.declare_settings(TagSettings)
        scene = self.declare_settings(SceneSettings)
        radio = self.declare_settings(
            RadioSettings, live=RadioSettings.parameters(), on_change=self._retune
        )
        body = self.declare_settings(BodySettings, *SIMULATED_BODY)
        self._duration = self.declare_settings(DurationSettings).duration or math.inf
        self._simulation = Simulation(
            scene,
            radio,
            anchors=self.declare_anchors(),
            tags=len(tags.ids),
            mounts=mounts(body, tags),
            height=self.declare_settings(EstimatorSettings, "height").height,
        )
        self._outlet = RangeOutlet(self, self._simulation.anchors.ids, tags.ids)
        self._wheels = None
        if body.use_odometry:  # odom_topic alone names a robot's own odometry
            with_tf = body.publish_map_to_odom
            self._wheels = wheels.OdometryOutlet(self, body.odom_topic, scene.seed, with_tf=with_tf)
        self._outlet.when_heard(self._start)

    def _retune(self, radio: RadioSettings) -> None:
        self._simulation.radio = radio

    def _start(self) -> None:
        self._began = self._latest = self.now()
        self._ticked = time.monotonic()
        self._timer = self.every(1 / self._simulation.scene.rate, self._step)
        if self._wheels:
            self.every(1 / wheels.RATE, self._roll)

    def _roll(self) -> None:
        assert self._wheels
        now = self.now()
        bodies, yaws = self._simulation.bodies(now - self._began)
        self._wheels.send(now, bodies[0], yaws.item(0))

    def _step(self) -> None:
        now = self.now()
        if now == self._latest:  # /clock is paused
            return
        self._latest, epoch = now, self._simulation.sample(now - self._began)
        # Its timer shares the thread, so too high a rate shows as ticks that never came.
        then, self._ticked = self._ticked, time.monotonic()
        missed = int((self._ticked - then) * self._simulation.scene.rate - 1)
        backlog.kept += epoch.ranges.size
        backlog.skipped += max(missed, 0) * epoch.ranges.size
        for tag, readings in enumerate(epoch.ranges.tolist()):
            self._outlet.send_truth(now, tag, epoch.positions[tag])
            for anchor, reading in enumerate(readings):
                if not math.isnan(reading):
                    self._outlet.send_range(now, tag, anchor, reading)
        if epoch.time >= self._duration:
            self._timer.cancel()
            self._outlet.finish()


def main() -> int:
    return run_node(SimulatorNode, "simulator")
