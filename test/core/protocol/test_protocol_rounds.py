"""What the protocol does for unequal radios, several tags, bags and the paper's asynchrony."""

import numpy as np
import pytest
from simulated_network import Link, Site

from fsmdm_ros.core.admm.paper import solve_paper
from fsmdm_ros.core.admm.schedule import PAPER_SCHEDULE
from fsmdm_ros.core.exchange import Beacon, Probe
from fsmdm_ros.core.limits import MAX_ANCHORS
from fsmdm_ros.core.local import follow
from fsmdm_ros.core.protocol import health
from fsmdm_ros.core.protocol.messages import ON_SPHERE, Answer, key
from fsmdm_ros.core.protocol.replies import local_estimate
from fsmdm_ros.core.protocol.roster import Roster
from fsmdm_ros.core.protocol.rounds import ProbeRound
from fsmdm_ros.core.protocol.sensor import Sensor
from fsmdm_ros.core.protocol.server import UNLISTED_TAG
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.sim.radio import RadioSettings

EXACT = RadioSettings(gaussian_noise=0, outlier_probability=0)


@pytest.mark.parametrize("sequential", [False, True], ids=["in bursts", "one at a time"])
@pytest.mark.parametrize("rate", [1, 10, 100])
def test_radios_from_1_to_100_hz_are_tracked_on_a_lossy_network(rate, sequential):
    radio = RadioSettings(outlier_probability=0.1)
    site = Site(anchors=12, rate=rate, sequential=sequential, radio=radio, loss=0.1, jitter=0.005)
    site.run(1 + max(6 / rate, 1))
    window = site.run(max(20 / rate, 0.5))
    assert window.rate >= 0.8 * rate and window.rmse < (0.6 if rate == 1 else 0.25)
    assert not site.named()


@pytest.mark.parametrize("sequential", [False, True])
@pytest.mark.parametrize("speed", [0.2, 20])
def test_playback_speed_is_not_taken_for_a_bad_clock(speed, sequential):
    radio = RadioSettings(outlier_probability=0, dropout_probability=0.3)
    site = Site(anchors=12, rate=4, speed=speed, sequential=sequential, radio=radio, delay=1e-4)
    site.run(1 + 10 / speed)
    assert len(site.run(5 / speed).poses) >= 18
    assert not site.named()


@pytest.mark.parametrize("tags", [("",), ("a", "b")])
def test_a_round_trip_of_several_deadlines_only_slows_the_search(tags):
    site = Site(anchors=12, tags=tags, delay=0.06, jitter=0.02, loss=0.1)
    site.run(8)
    assert site.run(2).rate >= 9 * len(tags)


def test_a_fix_takes_one_message_a_sensor_and_one_broadcast_however_many_tags():
    def traffic(tags):
        site = Site(anchors=12, tags=tags, radio=RadioSettings(outlier_probability=0))
        site.run(1.05)
        before = site.broadcasts, site.hosts[0].sent
        window = site.run(2)
        assert window.worst < 0.5
        assert all(sum(pose.tag == tag for pose in window.poses) == 20 for tag in tags)
        return site.broadcasts - before[0], site.hosts[0].sent - before[1]

    assert traffic(tuple("abcdefghij")) == traffic(("a",)) == (20, 20)


@pytest.mark.parametrize("rate", [100, 1000])
def test_fast_radios_get_twenty_broadcasts_a_second_and_lose_nothing_by_it(rate, monkeypatch):
    def run():
        site = Site(rate=rate, anchors=8, delay=1e-4, radio=RadioSettings(outlier_probability=0))
        site.run(1.2)
        before, poses = site.broadcasts, site.run(0.5).poses
        return site.broadcasts - before, np.array([pose.position for pose in poses])

    few, thinned = run()
    monkeypatch.setattr("fsmdm_ros.core.protocol.server._PAUSE", 0.0)
    many, full = run()
    assert few <= 12 and many == len(full) == rate // 2
    assert thinned == pytest.approx(full, abs=1e-6)


@pytest.mark.parametrize(("hurried", "most"), [(False, 5), (True, 2)])
def test_searches_take_turns_and_every_tag_gets_one(hurried, most):
    site, at_once = Site(tags=list("abcdefgh"), anchors=12), set()
    site.server.hurried = hurried
    tags = site.server.tags.values()
    site.tap = lambda _: at_once.add(sum(tag.estimator.probe is not None for tag in tags))
    assert {pose.tag for pose in site.run(2.5).poses} == set("abcdefgh")
    assert max(at_once) == most


def test_tags_that_come_and_go_do_not_hold_each_other_up():
    site = Site(anchors=15, tags=("a", "b", "c"), radio=RadioSettings(dropout_probability=0.2))
    site.run(2)
    assert site.run(3).rate >= 0.95 * 30


def test_a_tag_that_the_server_does_not_list_is_reported():
    site = Site(tags=("a",))
    stranger = Sensor("x", (0, 0, 0), incarnation=1, tags=("b",))
    stamp = site.run(1.5).poses[-1].stamp
    site.server.on_local(stranger.on_range("b", stamp, 5.0, site.now), site.now)
    site.run(0.3)
    assert site.named() == {"x": UNLISTED_TAG}


def test_an_anchor_out_of_range_is_listed_and_then_stops_listening():
    site = Site()
    site.hosts[0].silent = True
    site.run(4)
    assert health.anchor_healths(site.server.roster, site.now)["1"][:2] == (health.OK, "silent")
    assert [host.sensor.idle for host in site.hosts[:2]] == [True, False]
    assert site.hosts[0].sent == 1
    for host in site.hosts:
        host.silent = True
    site.run(4)
    assert not any(host.sensor.idle for host in site.hosts[1:])  # the server is not busy


def test_a_sensor_reports_what_the_offline_tools_compute():
    rng = np.random.default_rng(0)
    anchors, stamps, ranges = rng.normal(0, 9, (50, 3)), rng.random(50), rng.uniform(1, 30, 50)
    beacon = Beacon(0.25, *rng.normal(0, 3, (2, 3)), 6.0)
    row = (beacon.stamp, *beacon.position, *beacon.velocity, beacon.reach)
    reports = np.array(
        [local_estimate(row, *each)[0] for each in zip(anchors, stamps, ranges, strict=True)]
    )
    estimates, reached = follow(beacon, anchors, stamps, ranges)
    assert reports[:, 1:] == pytest.approx(estimates, abs=1e-9)
    assert ((reports[:, 0] == ON_SPHERE) == reached).all() and 0 < reached.sum() < 50


def test_a_sensor_counts_what_it_drops_by_reason():
    sensor = Sensor("a", (0, 0, 0), incarnation=1, offset=0.5)
    assert sensor.on_range("", 10.0, 5.0, 0.0).reports
    for stamp, distance, limits in [
        (11.0, np.nan, ()),
        (11.0, np.inf, ()),
        (11.0, -33.0, ()),
        (11.0, 0.4, ()),  # negative once it is calibrated
        (11.0, 9.0, (0.1, 8.0)),
        (10.0, 5.0, ()),
        (9.9, 5.0, ()),
        (-1.0, 5.0, ()),
    ]:
        assert sensor.on_range("", stamp, distance, 0.1, *limits) is None
    assert list(sensor.dropped.values()) == [1, 1, 2, 1, 1, 1, 1]


def test_a_full_roster_refuses_newcomers_until_a_sensor_is_long_gone():
    def hello(name):
        return Sensor(name, (0, 0, 0), incarnation=1).on_range("", 1.0, 1.0, 0.0)

    roster = Roster()
    assert all(roster.admit(hello(str(n)), n * 1e-3) for n in range(MAX_ANCHORS))
    assert roster.admit(hello("late"), 5.0) is None and roster.refused == 5.0
    assert roster.admit(hello("late"), 100.0).slot == 0
    assert len(roster.members) == MAX_ANCHORS and roster.keys[0] == key("late")


def paper_site(rounds, **options):
    settings = EstimatorSettings(profile="paper", rounds=rounds, **options)
    return Site(anchors=9, rate=1, tag_speed=0, radio=EXACT, estimator=settings, delay=5e-4)


def first_fix(site):
    while not site.run(0.05).poses:
        assert site.now < 60
    return site.server.tags[key("")].fix


@pytest.mark.parametrize("local_updates", [1, 3])
def test_on_a_perfect_network_the_paper_profile_is_algorithm_1(local_updates):
    site = paper_site(150, local_updates=local_updates, range_noise=1)
    fix = first_fix(site)
    ranges = np.array([host.ranges[""] for host in site.hosts])
    anchors = site.simulation.anchors.positions
    *_, expected = solve_paper(anchors, ranges, rounds=150, local_updates=local_updates)
    assert fix.position == pytest.approx(expected, abs=1e-6)


def test_the_paper_profile_converges_while_each_sensor_counts_its_own_iterations():
    site = paper_site(400)
    for host in site.hosts[:3]:
        host.link = Link(loss=0.3, delay=0.03)  # its answers miss every deadline
    penalties = {}

    def note(message):
        for answer in message.answers.values():
            penalties[message.sender] = max(penalties.get(message.sender, 0), answer.penalty)

    site.tap = lambda message: message.step <= 400 and note(message)
    fix = first_fix(site)
    assert np.linalg.norm(fix.position - site.simulation.sample(0).positions[0]) < 0.1
    assert site.now < 400 * 0.04 / 2  # most rounds did not wait for them

    del penalties["9"]  # the last probe's answers have a penalty of 1
    counts = {
        name: (p / PAPER_SCHEDULE.consensus_penalty) ** 2 - 1 for name, p in penalties.items()
    }
    assert counts["8"] == pytest.approx(400)
    assert all(200 < counts[name] < 350 for name in "123")


def test_a_slow_sensors_answer_stands_in_only_up_to_the_staleness_bound():
    rounds = ProbeRound(patience=0.04, staleness=3)
    answers = {7: Answer(0.0, 1.0, np.zeros((1, 3)))}

    def step(now, *speakers):
        probe = Probe(1, 0, 0.0, np.zeros((1, 3)), PAPER_SCHEDULE)
        rounds.open({7: probe}, {0, 1, 2}, now)
        for sensor in speakers:
            rounds.add(sensor, rounds.step, answers, now)
        rounds.close()
        return rounds.complete, 2 in rounds.gather(7, quorum=2).sensors

    assert step(0.0, 0, 1, 2) == (True, True)
    assert [step(0.1, 0, 1) for _ in range(4)] == [
        (False, True),  # waited for twice,
        (False, True),
        (True, True),  # then stood in for,
        (False, False),  # until its answer is too old: then it is waited for again,
    ]
    assert step(2.0, 0, 1) == (True, False)  # unless it is gone
