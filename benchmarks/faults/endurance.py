"""An hour of ranges through `fsmdm run` as fast as it takes them, with RViz's topics in use."""

import time

import numpy as np
import psutil
from nav_msgs.msg import Path
from sensor_msgs.msg import Range
from visualization_msgs.msg import MarkerArray

from benchmarks.faults.deployment import Deployment
from benchmarks.faults.scenarios import Row, Rows
from fsmdm_ros.core.ids import range_topic
from fsmdm_ros.nodes.plumbing.base import reliable, to_stamp

_HOUR = 3600.0  # s
_FLAT = 2.0  # MB, which is 100 bytes a fix over the half hour


def hour(site: Deployment) -> Rows:
    observer, simulation = site.observer, site.observer.simulation
    site.stop(*site.processes)
    site.spawn("run", "server", "-m", "fsmdm_ros", "run", "--anchors", "anchors.csv")
    sizes: dict[str, list[int]] = {"markers": [], "path": []}
    for kind, topic in ((MarkerArray, "markers"), (Path, "path")):
        note = sizes[topic].append
        observer.subscribe(
            kind, topic, lambda raw, note=note: note(len(raw)), reliable(1), raw=True
        )
    names, message = simulation.anchors.ids, Range()
    radios = [observer.create_publisher(Range, range_topic(name), reliable()) for name in names]
    observer.until(lambda: all(radio.get_subscription_count() for radio in radios), 60)
    observer.wait(1)

    epochs, process = (
        round(_HOUR * simulation.scene.rate),
        psutil.Process(site.processes["run"].pid),
    )
    began, poses, memory = time.time(), len(observer.poses), []
    for tick in range(1, epochs + 1):
        epoch = simulation.sample(tick / simulation.scene.rate)
        message.header.stamp = to_stamp(began + epoch.time)
        for radio, message.range in zip(radios, epoch.ranges[0].tolist(), strict=True):
            radio.publish(message)
        observer.until_pose(0.2)
        if tick % (epochs // 6) == 0:
            memory.append(process.memory_info().rss / 1e6)
    site.stop("run")

    poses = len(observer.poses) - poses
    halves = [[max(half) for half in np.array_split(each, 2)] for each in sizes.values()]
    yield Row(
        "One hour of ranges",
        f"memory grew from {memory[0]:.1f} to {memory[-1]:.1f} MB after the first 10 minutes",
        poses > 0.99 * epochs
        and memory[-1] - memory[2] < _FLAT
        and all(late <= 1.1 * early for early, late in halves),
    )
