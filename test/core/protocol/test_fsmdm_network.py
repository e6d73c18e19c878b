"""The `fsmdm` profile on the simulated network: what its poses are, and what faults do to them."""

import numpy as np
import pytest
from equation_8 import consensus_by_stamp
from simulated_network import Link, Site

from benchmarks.faults.lies import LIES, Liar
from fsmdm_ros.core.protocol import health
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.nodes.plumbing import cdr, wire
from fsmdm_ros.sim.radio import RadioSettings

FSMDM = EstimatorSettings("fsmdm")


def tracking(seconds=2.05, **options):
    site = Site(estimator=FSMDM, **options)
    assert site.run(seconds).poses
    return site


@pytest.mark.parametrize("local_updates", [1, 3])
def test_each_pose_is_equation_8_of_the_last_round_that_the_sensors_sent(local_updates):
    site, messages = Site(estimator=EstimatorSettings("fsmdm", local_updates=local_updates)), []
    site.tap = messages.append
    first, *poses = site.run(3).poses
    rounds = consensus_by_stamp(messages)
    # A cold start carries many candidates, and its last round only checks them.
    assert np.linalg.norm(rounds[round(first.stamp, 4)][-2] - first.position, axis=1).min() < 1e-9
    counts = {len(rounds[round(pose.stamp, 4)]) for pose in poses}
    assert len(poses) >= 20 and {1, 3} <= counts <= {1, 2, 3}
    for pose in poses:
        assert pose.position == pytest.approx(rounds[round(pose.stamp, 4)][-1][0], abs=1e-9)


def test_a_cold_start_that_spans_several_ranges_is_soon_made_good():
    window = Site(1, estimator=FSMDM, delay=0.008, jitter=0.004).run(4)
    assert window.rmse < 0.12 and window.gap < 1.5


def test_loss_and_jitter_cost_few_poses_and_little_accuracy():
    site = tracking(7, loss=0.2, jitter=0.03, duplication=0.1)
    window = site.run(6)
    assert window.rate >= 9 and window.rmse <= 0.1 and not site.named()


@pytest.mark.parametrize("seed", [0, 2])
def test_a_round_trip_longer_than_the_ranging_period_does_not_make_it_swing(seed):
    window = tracking(10, seed=seed, delay=0.06, jitter=0.02).run(3)
    assert window.rate >= 9 and window.rmse < 0.2


@pytest.mark.parametrize(
    "fault",
    [{"every": 10}, {"link": Link(delay=0.2)}, {"sensor": None}, {"skew": 0.05}],
    ids=["rare", "late", "killed", "skewed"],
)
def test_a_slow_or_dead_third_never_holds_up_the_rest(fault):
    site = tracking()
    for host in site.hosts[:7]:
        vars(host).update(fault)
    window = site.run(3)
    assert window.gap <= 0.3 and window.rate >= 9 and window.worst < 0.3


@pytest.mark.parametrize("lie", LIES)
def test_four_liars_do_little_harm(lie):
    site = Site(LIES.index(lie), estimator=FSMDM)
    for host in site.hosts[-4:]:
        host.liar = Liar(lie, host.name, host.position)
    window = site.run(2.5)
    assert window.worst < 0.5 and window.gap < 1
    assert set(site.named()) <= {"18", "19", "20", "21"}


def test_several_tags_share_the_rounds():
    site = tracking(tags=("a", "b", "c"), radio=RadioSettings(dropout_probability=0.2))
    window = site.run(2)
    assert window.rate >= 0.95 * 30 and window.rmse < 0.12


def test_poses_return_after_silence_and_after_a_restart():
    site = tracking()
    for silent in (True, False):
        for host in site.hosts:
            host.silent = silent
        window = site.run(3 if silent else 1)
        assert (site.tag_health().message == f"lost: {health.NO_RANGES}") == silent
    assert window.gap < 0.3 and window.worst < 0.5
    site.servers.clear()
    site.start_server()
    assert site.run(2).gap < 1.3 and site.tag_health().values["range noise (m)"].startswith("0.1")


@pytest.mark.parametrize(("profile", "versions"), [("robust", {1}), ("fsmdm", {1, 2})])
def test_only_fsmdm_needs_version_2(profile, versions):
    site, seen = Site(anchors=8, estimator=EstimatorSettings(profile)), set()
    site.tap = lambda message: seen.add(cdr.unpack_array(wire.encode_local(message))[1][0])
    assert site.run(1.5).poses and seen == versions
    broadcast = site.server.tick(site.server.deadline).broadcast
    assert cdr.unpack_array(wire.encode_global(broadcast))[1][0] == max(versions)
