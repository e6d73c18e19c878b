"""Each row of the fault table in docs/deployment.md, on the simulated network."""

import dataclasses
import gc
import math
import sys
import types

import numpy as np
import pytest
from simulated_network import EPOCH, Link, Site

from benchmarks.faults.lies import LIES, Liar
from fsmdm_ros.core.geometry import TOO_FEW
from fsmdm_ros.core.protocol import health
from fsmdm_ros.core.protocol.roster import LONGEST_WAIT
from fsmdm_ros.core.settings import ProtocolSettings
from fsmdm_ros.nodes.plumbing import wire
from fsmdm_ros.sim.radio import RadioSettings

DEADLINE = ProtocolSettings().deadline


def tracking(seed=0, **options):
    site = Site(seed, **options)
    assert site.run(3.05).poses
    return site


def change(hosts, **values):
    for host in hosts:
        vars(host).update(values)


def latest(window):
    """The longest time from a burst of ranges to its pose."""
    return max(pose.time - (pose.stamp - EPOCH) for pose in window.poses)


@pytest.mark.parametrize("seed", [0, 1])
def test_loss_and_jitter_cost_few_poses_and_little_accuracy(seed):
    clean = tracking(seed).run(12)
    site = tracking(seed, loss=0.2, jitter=0.03, duplication=0.1)
    lossy = site.run(12)
    assert clean.rate == pytest.approx(10) and lossy.rate >= 9
    assert lossy.rmse <= 1.5 * clean.rmse
    assert not site.named()


@pytest.mark.parametrize("seed", [0, 1])
def test_with_half_of_the_packets_lost_most_poses_come_at_twice_the_error_at_most(seed):
    clean, site = tracking(seed).run(12), Site(seed, loss=0.5, jitter=0.03)
    site.run(8)
    lossy = site.run(12)
    assert lossy.rate >= 8 and lossy.rmse <= 2 * clean.rmse


@pytest.mark.parametrize(
    "fault",
    [{"every": 10}, {"link": Link(delay=0.2)}, {"link": Link(delay=1.0)}, {"sensor": None}],
    ids=["rare", "late", "very late", "killed"],
)
def test_a_slow_or_dead_third_never_holds_up_the_rest(fault):
    site = tracking()
    change(site.hosts[:7], **fault)
    window = site.run(5)
    assert window.gap <= 0.3 and window.rate >= 9 and window.worst < 0.5
    assert latest(window) <= DEADLINE + 0.002
    site.server.reset()
    assert site.run(2).gap < 1


def test_the_server_stops_waiting_for_the_dead():
    site = tracking()
    change(site.hosts[:7], sensor=None)
    site.run(1)
    assert latest(site.run(1)) < 0.002


def test_a_restarted_sensor_and_a_new_anchor_are_soon_in_use():
    site = Site(started=False)
    site.start_server()
    site.start_sensors(site.hosts[:-1])
    site.run(2)
    site.start_sensors(site.hosts[-1:])
    assert site.run(2).until_in_use("21") < 1

    site.hosts[0].position = site.hosts[0].position + 30  # a wrong anchors file ...
    site.start_sensors(site.hosts[:1])
    assert "1" not in site.run(2).poses[-1].inliers
    site.hosts[0].position = site.hosts[0].position - 30  # ... put right
    site.start_sensors(site.hosts[:1])
    window = site.run(2)
    assert window.until_in_use("1") < 1.5 and window.gap < 0.15
    assert not site.named()


@pytest.mark.parametrize("position", range(4))
def test_any_start_order_works(position):
    site = Site(position, started=False)
    starts = [lambda first=first: site.start_sensors(site.hosts[first::3]) for first in range(3)]
    starts.insert(position, site.start_server)
    for start in starts:
        site.run(0.63)
        start()
    window = site.run(2)
    assert max(window.until_in_use(host.name) for host in site.hosts) < 2


@pytest.mark.parametrize("downtime", [0, 4])
def test_a_restarted_server_gives_poses_again(downtime):
    site = tracking()
    site.servers.clear()
    site.run(downtime)
    site.start_server()
    window = site.run(3)
    assert window.gap < 1 and window.worst < 0.5
    assert health.network_health(site.server, site.now).level == health.OK and not site.named()


def test_messages_of_an_old_session_change_nothing():
    def poses(haunted):
        site = tracking()
        site.servers.clear()
        site.start_server()

        def haunt(message):
            """The same message as if to the old server, but about a place a little way off."""
            reports = [*message.reports[:3], *np.add(message.reports[3:], 0.1)]
            answers = {
                tag: answer._replace(proposals=answer.proposals + 0.1)
                for tag, answer in message.answers.items()
            }
            site.deliver(
                wire.encode_local(message._replace(session=1, reports=reports, answers=answers))
            )

        site.tap = haunt if haunted else None
        return [(pose.stamp, pose.error) for pose in site.run(2).poses]

    assert poses(haunted=True) == poses(haunted=False) != []


def test_three_anchors_carry_a_track_and_one_does_not():
    site = tracking(radio=RadioSettings(outlier_probability=0))
    change(site.hosts[3:], silent=True)
    window = site.run(4)
    assert window.gap < 0.2 and window.worst < 1
    change(site.hosts[1:], silent=True)
    site.run(3)
    assert not site.run(3).poses
    assert site.tag_health()[:2] == (health.ERROR, f"lost: {TOO_FEW}")
    change(site.hosts, silent=False)
    assert site.run(2).gap < 1 and site.tag_health().message == "tracking"


def test_a_silent_tag_gives_no_pose_until_it_returns():
    site = tracking()
    change(site.hosts, silent=True)
    assert not site.run(10).poses
    assert site.tag_health()[:2] == (health.ERROR, f"lost: {health.NO_RANGES}")
    change(site.hosts, silent=False)
    window = site.run(2)
    assert window.gap < 1 and window.worst < 0.5 and not site.named()


def test_a_partition_heals_and_what_it_held_back_is_not_published():
    site = tracking()
    change(site.hosts, link=Link(delay=3.0))  # as behind a switch that buffers
    assert not site.run(6).poses
    assert site.tag_health().message == f"lost: {health.NO_NEWS}"
    change(site.hosts, link=Link())
    window = site.run(4)
    assert window.gap < 1 and window.worst < 0.5


@pytest.mark.parametrize("lie", LIES)
def test_four_liars_do_little_harm_and_are_named(lie):
    site = Site(LIES.index(lie))
    for host in site.hosts[-4:]:
        host.liar = Liar(lie, host.name, host.position)
    # A lie shows only while it differs from the truth, which can take the tag a while.
    while set(site.named()) != {"18", "19", "20", "21"}:
        window = site.run(2)
        assert window.worst < 0.5 and window.gap < 1 and site.now < 20
    assert health.network_health(site.server, site.now).level == health.OK


@pytest.mark.parametrize(("given", "head_start"), [(False, 0.55), (True, LONGEST_WAIT - 1)])
def test_liars_that_are_discovered_first_do_not_get_a_pose_out(given, head_start):
    site = Site(started=False)
    site.start_server([host.name for host in site.hosts] * given)
    for host in site.hosts[-4:]:
        host.liar = Liar("a common false position", host.name, host.position)
    assert not site.run(head_start).poses
    assert (health.AWAITING in site.tag_health().message) == given
    site.start_sensors(site.hosts[:-4])
    assert site.run(2).worst < 0.5


@pytest.mark.parametrize(("running", "wait"), [(14, 0.7), (13, LONGEST_WAIT)])
def test_a_server_waits_for_two_thirds_of_its_anchors_but_not_for_ever(running, wait):
    site = Site(started=False)
    site.start_server([host.name for host in site.hosts])
    site.start_sensors(site.hosts[:running])
    assert wait < site.run(wait + 1).poses[0].time < wait + 0.5


def test_strangers_do_not_count_towards_the_anchors_that_a_server_waits_for():
    site = Site(started=False)
    site.start_server([f"other {host.name}" for host in site.hosts])
    site.start_sensors(site.hosts)
    assert not site.run(3).poses


def test_an_anchor_that_moved_and_a_broken_radio_are_told_apart():
    site = tracking()
    site.hosts[0].position = site.hosts[0].position + 10
    site.start_sensors(site.hosts[:1])
    site.hosts[1].reading = math.inf
    site.run(8)
    assert site.named() == {"1": health.ALWAYS_OFF, "2": health.ALL_DROPPED}
    dropped = health.anchor_healths(site.server.roster, site.now)["2"].values["dropped"]
    assert dropped.endswith(" infinite")


def test_a_second_server_is_reported_by_both_and_publishes_nothing():
    site = tracking()
    second = site.start_server()
    window = site.run(3)
    assert {pose.server for pose in window.poses} == {site.server} and window.gap < 0.15
    for server in site.servers:
        assert health.network_health(server, site.now)[:2] == (health.ERROR, health.TWO_SERVERS)
    site.servers.remove(site.server)
    assert site.run(4).gap < 1.5
    assert health.network_health(second, site.now).level == health.OK


def test_of_two_servers_that_split_the_sensors_only_one_publishes():
    site = Site(started=False)
    first = site.start_server()
    site.start_sensors(site.hosts[:8])
    site.run(0.17)
    second = site.start_server()
    site.start_sensors(site.hosts[8:])  # they hear the newcomer first
    site.run(1)
    window = site.run(2)
    assert {pose.server for pose in window.poses} == {second} and window.rate >= 9
    assert health.network_health(first, site.now).message == health.TWO_SERVERS


@pytest.mark.parametrize("rate", [1, 10])
def test_two_sensors_with_one_id_are_reported(rate):
    site = tracking(rate=rate)
    site.hosts[1].name = site.hosts[0].name
    site.hosts[1].link = Link(delay=0.6 if rate == 1 else 0.001)  # slow twins take turns
    site.start_sensors(site.hosts[1:2])
    assert site.run(4).worst < 0.5
    assert site.named() == {"1": health.TWINS}


@pytest.mark.parametrize("skew", [-0.05, 0.05, -0.2, 0.2])
def test_clocks_within_the_tolerance_are_used(skew):
    site = tracking()
    change(site.hosts[:7], skew=skew)
    site.run(0.5)
    window = site.run(3)
    assert window.rate >= 9 and window.worst < 0.3 + 1.5 * abs(skew)
    assert not [why for why in site.named().values() if "clocks" in why]


@pytest.mark.parametrize("skew", [-3600, -2, -0.5, 0.5, 2, 3600])
def test_clocks_past_the_tolerance_are_named_and_left_out(skew):
    site = tracking()
    change(site.hosts[:7], skew=skew)
    window = site.run(2)
    assert window.gap < 0.15 and window.worst < 0.5
    side = "ahead of" if skew > 0 else "behind"
    assert set(site.named()) == set("1234567")
    assert all(f"{side} the others': synchronise" in why for why in site.named().values())
    site.server.reset()  # their answers to a search must not set the stamp either
    assert site.run(1).gap < 0.5
    change(site.hosts, skew=0.0)
    assert site.run(3.5).until_in_use("1") < 3 and not site.named()


@pytest.mark.parametrize("sequential", [False, True])
@pytest.mark.parametrize("step", [-3600, -5, 5, 3600])
def test_poses_resume_after_every_clock_steps_or_a_bag_loops(step, sequential):
    site = tracking(anchors=10, sequential=sequential)
    site.step_clocks(step)
    assert site.run(1).gap < 0.8
    assert (health.network_health(site.server, site.now).message == health.STEPPED_BACK) == (
        step < 0
    )
    assert site.run(1).gap < 0.15


def test_a_small_step_back_repeats_no_stamp():
    site = tracking()
    change(site.hosts, skew=-0.6)
    assert 0.6 <= site.run(2).gap < 0.9  # the stamps' order is an invariant of every run


def footprint(*roots):
    """The bytes of everything that `roots` can reach, short of code."""
    seen, queue = {}, list(roots)
    while queue:
        thing = queue.pop()
        code = isinstance(thing, type | types.ModuleType | types.FunctionType)
        if id(thing) not in seen and not code:
            seen[id(thing)] = thing
            queue += gc.get_referents(thing)
    return sum(map(sys.getsizeof, seen.values()))


def test_memory_is_flat_over_many_restarts_and_strange_tags():
    radio = RadioSettings(outlier_probability=0)
    site = Site(anchors=6, rate=1, tag_speed=0.1, radio=radio, loss=0.02)

    def invent_a_tag(message):
        if message.reports and message.sender == "6":
            reports = [*message.reports, site.now, *message.reports[1:]]
            site.deliver(wire.encode_local(message._replace(reports=reports)))

    site.tap, sizes = invent_a_tag, []
    for _ in range(9):
        site.start_sensors(site.hosts[:1])
        site.server.reset()
        assert site.run(100).rate > 0.9
        sizes.append(footprint(site.server, *(host.sensor for host in site.hosts)))
    assert min(sizes[-3:]) <= min(sizes[:3]) + 2000  # three bytes a fix


@pytest.mark.parametrize("seed", range(4))
def test_the_invariants_hold_through_random_faults_and_it_recovers(seed):
    site, rng = Site(seed, anchors=15), np.random.default_rng(seed)
    for _ in range(12):
        hosts = site.hosts[rng.integers(3) :: rng.integers(1, 4)]
        link = Link(rng.uniform(0, 0.5), rng.uniform(0, 0.05), rng.uniform(0, 0.15), 0.3)
        fault = rng.integers(5)
        if fault == 0:
            site.servers.clear()
            site.start_server()
        elif fault == 1:
            site.start_sensors(hosts)
        else:
            change(hosts, link=dataclasses.replace(link, loss=1.0) if fault == 2 else link)
        site.run(rng.uniform(0.1, 2))
    change(site.hosts, link=Link())
    site.run(2)
    window = site.run(1)
    assert window.rate >= 9 and window.worst < 0.5
