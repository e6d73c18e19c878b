"""A server that has odometry or a live height besides the ranges."""

import numpy as np
import pytest
from simulated_network import EPOCH, Site

from fsmdm_ros.core.odometry import Odometry
from fsmdm_ros.core.protocol import health
from fsmdm_ros.core.protocol.height import LiveHeight
from fsmdm_ros.core.protocol.tag import Aids
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.core.tracking.rolling import Wheels
from fsmdm_ros.core.verdict import DRIFTED
from fsmdm_ros.sim.odometry import DriftingOdometry
from fsmdm_ros.sim.radio import RadioSettings

CLEAN = RadioSettings(outlier_probability=0)


def silence(hosts, silent=True):
    for host in hosts:
        host.silent = silent


@pytest.mark.parametrize("delay", [0.0, 0.3])
def test_odometry_carries_the_pose_until_it_is_too_vague_and_ranges_take_over_again(delay):
    path, wheels = Odometry(), DriftingOdometry(np.random.default_rng(0))
    site = Site(anchors=8, radio=CLEAN, aids={"": Aids(Wheels(path))})

    def roll(now):
        bodies, yaws = site.simulation.bodies(now - delay)
        pose = wheels.follow(now, bodies[0], yaws[0])
        path.add(EPOCH + now - delay, pose.place.real, pose.place.imag, pose.z, pose.yaw)
        return site.server.coast(now)

    site.every(0.04, roll)
    site.run(3)
    assert site.run(5).rmse < 0.15
    given = path.given  # one message has a stamp from the future
    path.add(given.stamp + 3, given.place.real, given.place.imag, given.z, given.yaw)
    assert site.server.coast(site.now) is None and site.run(3).gap < 0.15
    silence(site.hosts)
    coasting = site.run(2.5)
    assert coasting.rate > 6 and coasting.worst < 0.3
    assert site.tag_health().message == health.COASTING
    site.run(20)
    assert site.tag_health().message == f"lost: {DRIFTED}"
    silence(site.hosts, False)
    site.run(1.5)
    assert site.run(1).rate >= 9


@pytest.mark.parametrize("profile", ["robust", "fsmdm"])
def test_a_live_height_stands_in_for_an_anchor_and_the_ranges_for_a_silent_sensor(profile):
    settings = EstimatorSettings(profile, height=0.2)
    height, working = LiveHeight(settings), [True]
    site = Site(3, anchors=8, radio=CLEAN, estimator=settings, aids={"": Aids(height=height)})

    def measure(now):
        if working:
            height.add(site.simulation.bodies(now)[0][0, 2] - 0.2, 0.05**2, now)

    site.every(0.02, measure)
    site.run(3)
    silence(site.hosts[3:])
    site.run(2)
    levelled = site.run(2)
    assert levelled.rate >= 9 and levelled.rmse < 0.25
    assert next(iter(site.server.tags.values())).fix.covariance[2, 2] == pytest.approx(0.05**2)
    working.clear()
    silence(site.hosts, False)
    site.run(2)
    alone = site.run(2)
    assert alone.rate >= 9 and alone.rmse < 0.3
