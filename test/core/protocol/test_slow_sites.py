"""Sites with seconds between their ranges, on the simulated network."""

import numpy as np
import pytest
from simulated_network import Site

from fsmdm_ros.core.estimator import Findings
from fsmdm_ros.core.offline.logs import track_log
from fsmdm_ros.core.protocol import health
from fsmdm_ros.core.records import RangeLog
from fsmdm_ros.core.settings import EstimatorSettings
from fsmdm_ros.sim.radio import RadioSettings

SLOW = {"anchors": 8, "rate": 0.5, "tag_speed": 0.02, "radio": RadioSettings(outlier_probability=0)}
BURSTS, POLLED = 1, 8  # every 2 s, either each anchor has a range or the next one does
every_schedule = pytest.mark.parametrize("schedule", [BURSTS, POLLED], ids=["bursts", "polled"])


@pytest.fixture(params=["robust", "fsmdm"])
def settings(request):
    return EstimatorSettings(request.param)


@pytest.fixture
def slow_site(settings):
    def make(schedule, **options):
        site = Site(estimator=settings, **SLOW | options)
        poll(site, schedule)
        return site

    return make


def poll(site, every):
    for row, host in enumerate(site.hosts):
        host.every, host.phase = every, row * every // len(site.hosts)


@every_schedule
def test_the_nodes_give_the_offline_fixes_from_the_first_range_on(slow_site, settings, schedule):
    site = slow_site(schedule)
    site.readings = []
    poses = site.run(99).poses
    log = RangeLog(*map(np.array, zip(*site.readings, strict=True)))
    offline = track_log(site.simulation.anchors, log, settings).track
    assert len(poses) >= 35
    assert [pose.stamp for pose in poses] == offline.times.tolist()
    assert np.array([pose.position for pose in poses]) == pytest.approx(offline.positions, abs=1e-3)


@every_schedule
@pytest.mark.parametrize("tags", [("",), ("a", "b")])
def test_a_steady_slow_rate_is_never_a_warning(slow_site, settings, schedule, tags):
    site = slow_site(schedule, tags=tags, jitter=0.01)
    for _ in range(150):
        site.run(0.43)
        assert not site.named()
        assert health.network_health(site.server, site.now).level == health.OK
        assert site.tag_health().values["reason"] not in (health.NO_NEWS, health.NO_RANGES)
        settling = 20 if schedule == BURSTS else 50  # three turns of the anchors
        assert site.now < settling or site.tag_health()[:2] == (health.OK, "tracking")
    anchors = health.anchor_healths(site.server.roster, site.now)
    assert {each.message for each in anchors.values()} == {health.IN_USE}
    assert not any(host.sensor.idle for host in site.hosts)


@every_schedule
def test_a_restarted_server_and_silence_are_noticed_at_the_sites_own_pace(slow_site, schedule):
    site, period = slow_site(schedule), 2 * schedule
    site.run(2 * period + 1)
    site.servers.clear()
    site.start_server()
    assert site.run(2 * period).worst < 1
    for host in site.hosts:
        host.silent = True
    site.run(3 * period + 1.3)
    assert site.tag_health()[:2] == (health.ERROR, f"lost: {health.NO_RANGES}")


def test_a_site_that_slows_down_is_not_taken_for_a_clock_that_steps_back(slow_site):
    site = slow_site(BURSTS, rate=2)
    site.run(3)
    poll(site, 32)
    site.run(50)
    assert site.server.stepped_back < 0
    assert len(site.run(20).poses) == 10 and not site.named()


def test_a_fault_stays_named_between_two_of_the_anchors_ranges(slow_site):
    site = slow_site(POLLED)
    site.run(17)
    site.hosts[3].skew, site.hosts[4].reading = 500.0, np.inf
    site.run(80)
    for _ in range(20):
        site.run(1)
        named = site.named()
        assert set(named) == {"4", "5"} and named["5"] == health.ALL_DROPPED
        assert "synchronise the clocks" in named["4"]


def test_the_first_range_of_an_idle_sensor_answers_the_present_beacon(slow_site):
    site = slow_site(BURSTS)
    site.hosts[0].silent = True
    site.run(61)
    assert site.hosts[0].sensor.idle
    site.hosts[0].silent = False
    site.run(2)
    assert site.server.roster.used[site.server.roster.members["1"].slot] > 61


def test_an_estimators_findings_reach_the_diagnostics(slow_site):
    site = slow_site(BURSTS)
    site.run(5)
    (tag,) = site.server.tags.values()
    stuck = (site.server.roster.members["3"].slot,)
    tag.estimator.findings = lambda: Findings({"offset (m)": "0.50"}, {"side": "below"}, stuck)
    assert site.tag_health().values.items() >= {"offset (m)": "0.50", "note: side": "below"}.items()
    assert site.named() == {"3": health.STUCK}
