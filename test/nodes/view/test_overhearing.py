"""What the visualizer makes of the consensus messages."""

import numpy as np
import pytest

from fsmdm_ros.core.protocol.messages import GlobalMessage, key
from fsmdm_ros.core.protocol.sensor import Sensor
from fsmdm_ros.core.protocol.server import Server
from fsmdm_ros.core.settings import EstimatorSettings, ProtocolSettings
from fsmdm_ros.nodes.view.cold_start import ColdStartRecorder
from fsmdm_ros.nodes.view.rays import RayRecorder
from fsmdm_ros.sim.stream import Simulation


def overhear(profile, epochs):
    """The fixes and the messages that each epoch gives rise to, on the default site."""
    site = Simulation().anchors
    server = Server(EstimatorSettings(profile), ProtocolSettings(), session=1)
    anchors = zip(site.ids, site.positions, strict=True)
    sensors = [Sensor(*each, incarnation=1) for each in anchors]
    for number, epoch in enumerate(epochs):
        now, fixes = 1 + number / 10, []
        ranges = zip(sensors, epoch.ranges[0], strict=True)
        messages = [sensor.on_range("", now, distance, now) for sensor, distance in ranges]
        for message in messages:  # which grows until the site is quiet
            if isinstance(message, GlobalMessage):
                messages += filter(None, [sensor.on_global(message, now) for sensor in sensors])
            elif output := server.on_local(message, now) or server.tick(now):
                messages += filter(None, [output.broadcast])
                fixes += [fix for _, fix in output.fixes]
        yield fixes, messages


def test_the_recorded_cold_start_is_that_of_the_candidate_that_won():
    recorder, epoch = ColdStartRecorder(key("")), Simulation().sample(0)
    fixes, messages = next(each for each in overhear("fsmdm", [epoch] * 30) if each[0])
    for message in messages:
        (recorder.on_global if isinstance(message, GlobalMessage) else recorder.on_local)(message)

    first, last = (np.array([*recorder.rounds[row][1].values()]) for row in (0, -1))
    assert last.mean(axis=0) == pytest.approx(fixes[0].position)
    assert np.ptp(last, axis=0).max() < 0.1 * np.ptp(first, axis=0).max()
    pulls, inliers = np.linalg.norm(last - recorder.rounds[-1][0], axis=1), epoch.inliers[0]
    assert np.median(pulls[~inliers]) < 0.05 * np.median(pulls[inliers])
    weights = np.array([[*each.values()] for each in recorder.weights])
    assert weights[-1, ~inliers].max() < 0.1 < weights[-1, inliers].min()
    assert (weights[0, ~inliers] > 10 * weights[-1, ~inliers]).all()


@pytest.mark.parametrize("profile", ["fsmdm", "robust"])
@pytest.mark.parametrize("leading", [None, "local", "global"])
def test_a_ray_has_the_colour_of_its_own_range_whichever_topic_is_read_first(profile, leading):
    recorder, colours, simulation = RayRecorder(key("")), [], Simulation()
    epochs = [simulation.sample(number / 10) for number in range(24)]
    for number, (_, messages) in enumerate(overhear(profile, epochs)):
        truths = [epoch.positions[0] for epoch in epochs[number - 1 : number + 1]]
        if leading:
            messages = sorted(
                messages, key=lambda each: isinstance(each, GlobalMessage) != (leading == "global")
            )
        for message in messages:
            if isinstance(message, GlobalMessage):
                recorder.on_global(message)
            else:
                recorder.on_local(message, 0.0)
            for ray in recorder.rays(0.0).values() if number >= 20 else ():
                colours.append((ray.inlier, np.linalg.norm(ray.estimate - truths, axis=1).min()))

    assert max(miss for inlier, miss in colours if inlier) < 0.5
    assert min(miss for inlier, miss in colours if not inlier) > 0.1
