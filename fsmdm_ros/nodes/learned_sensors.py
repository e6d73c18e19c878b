"""The sensor nodes of anchors that a radio names while it runs."""

from fsmdm_ros.core.records import Anchors
from fsmdm_ros.nodes.plumbing.base import BaseNode
from fsmdm_ros.nodes.plumbing.settings import sensor_name
from fsmdm_ros.nodes.sensor import SensorNode


class LearnedSensors:
    """They join the process of `host`. The server learns of them as of any other sensor."""

    def __init__(self, host: BaseNode, tags: tuple[str, ...]) -> None:
        self._host = host
        self._shared = {"tags": tags, "use_sim_time": host.get_parameter("use_sim_time").value}
        self._sensors: dict[str, tuple[list[float], SensorNode]] = {}

    def update(self, anchors: Anchors) -> None:
        """Start a sensor for each new anchor, and again for each that has moved."""
        host, executor = self._host, self._host.executor
        assert executor
        for name, position in zip(anchors.ids, anchors.positions.tolist(), strict=True):
            if name in self._sensors:
                if self._sensors[name][0] == position:
                    continue
                _, stale = self._sensors.pop(name)
                executor.remove_node(stale)
                stale.destroy_node()
            values = self._shared | dict(zip("xyz", position, strict=True)) | {"anchor_id": name}
            sensor = SensorNode(
                sensor_name(name), values, namespace=host.get_namespace(), light=True
            )
            executor.add_node(sensor)
            self._sensors[name] = position, sensor
            host.get_logger().info(f"the radio has anchor {name} at {tuple(position)}")
