"""Each fault: what is done to a running site, what is measured, and whether that is good enough."""

import math
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from benchmarks.faults import hosts
from benchmarks.faults.deployment import Deployment
from benchmarks.faults.lies import LIES
from benchmarks.faults.observer import Window
from fsmdm_ros.core.cadence import lifetime
from fsmdm_ros.core.geometry import TOO_FEW, anchors_needed
from fsmdm_ros.core.protocol import health
from fsmdm_ros.nodes.plumbing import wire

LIFETIME = lifetime(period=0.1)


class Row(NamedTuple):
    fault: str
    measured: str
    holds: bool


Rows = Iterator[Row]


def loss(site: Deployment) -> Rows:
    clean = site.observer.watch(15)
    yield Row("None", _quality(clean), clean.rate >= 9)
    with _bad_network(site):
        lossy = site.observer.watch(20)
        dropped, passed = hosts.frames()
        ratio = lossy.rmse / clean.rmse
        yield Row(
            "20% loss each way, with jitter",
            _quality(lossy),
            # Were DDS to go round the links by shared memory, few frames would be counted.
            lossy.rate >= 9 and ratio <= 1.5 and dropped + passed > 21 * len(lossy.arrivals),
        )
        for host, who in (("c", "A sensor host"), ("server", "The server")):
            found, used = _restart(site, host)
            yield Row(f"{who} restarts under that loss", _recovery(found, used), used < math.inf)
    site.settle()
    with _bad_network(site, 50):
        lossy = site.observer.watch(30)
        sound = lossy.rate >= 8 and lossy.rmse <= 2 * clean.rmse
        yield Row("50% loss each way, with jitter", _quality(lossy), sound)


def slow(site: Deployment) -> Rows:
    def row(fault: str, window: Window) -> Row:
        text = f"longest gap {window.gap:.2f} s, longest latency {1e3 * window.latency(100):.0f} ms"
        return Row(f"A third of the sensors {fault}", text, window.gap <= 0.3)

    site.radios("c", every=10)
    yield row("range at 1 Hz", site.observer.watch(4))
    site.radios("c")
    start, process = time.time(), site.processes["c"]
    for _ in range(10):
        process.send_signal(signal.SIGSTOP)
        try:
            site.observer.wait(0.36)
        finally:
            process.send_signal(signal.SIGCONT)
        site.observer.wait(0.04)
    yield row("run 40 ms in every 400", site.observer.since(start))
    site.kill("c")
    yield row("are killed", site.observer.watch(3))


def restarts(site: Deployment) -> Rows:
    observer, start = site.observer, time.time()
    found, used = _restart(site, "c")
    gap = observer.since(start).gap
    text = f"{_recovery(found, used)}; longest gap {gap:.2f} s"
    yield Row("A sensor host is killed and restarted", text, used <= 2 and gap <= 0.3)

    *old, new = site.groups["c"]
    site.stop("c", "server")
    site.start("c", only=old)
    observer.wait(2)
    found, used = _restart(site, "server")
    yield Row("The server starts after the sensors", _recovery(found, used), used <= 2)
    observer.until_in_use([*site.groups["a"], *site.groups["b"], *old])
    found, used = _arrival(site, lambda: site.start("c", name="new", only=[new]), [new])
    yield Row("A new anchor appears", _recovery(found, used), used <= 2)

    start = time.time()
    found, used = _restart(site, "server")
    window = observer.since(start)
    text = f"{_recovery(found, used)}; worst error {window.worst:.2f} m"
    yield Row("The server is killed and restarted", text, used <= 2 and _sound(window))
    site.stop("c", "new")


def silence(site: Deployment) -> Rows:
    observer = site.observer
    # One anchor carries the track until its covariance is of no use.
    for fault, left, reason, coasting in (
        ("Only one anchor has ranges", 1, TOO_FEW, 1.5),
        ("The tag goes silent", 0, health.NO_RANGES, 0.0),
    ):
        start = time.time()
        site.radios("a", anchors=site.groups["a"][:left])
        site.radios("bc", anchors=[])
        said = observer.until(lambda reason=reason: reason in observer.says("tag"))
        observer.wait(2)
        stopped = observer.since(start).arrivals.max(initial=start) - start
        site.radios("abc")
        resumed = observer.until_pose()
        observer.wait(2)
        window = observer.since(start)
        yield Row(
            fault,
            f"last pose after {stopped:.1f} s, diagnosed after {said:.1f} s; poses "
            f"{resumed:.1f} s after the ranges return; oldest pose {window.latency(100):.2f} s",
            stopped <= LIFETIME + 0.3 + coasting
            and said <= 3 + coasting
            and resumed <= 2
            and window.latency(100) < 0.6,
        )


def liars(site: Deployment) -> Rows:
    observer, honest, lying = site.observer, site.groups["c"][:3], site.groups["c"][3:]
    site.stop("c")
    site.start("c", only=honest)
    rows, figures = [], []
    for lie in LIES[: LIES.index("a false session") + 1]:
        site.stop("server")  # so that it holds nothing against them from the last row
        site.radios("c", anchors=honest)
        observer.wait(0.2)  # for its last messages to arrive
        site.start("server")
        observer.until_pose(20)
        observer.until_in_use([*site.groups["a"], *site.groups["b"], *honest])
        observer.ever_named.clear()
        start = time.time()
        site.radios("c", anchors=honest, lies=dict.fromkeys(lying, lie))
        named = observer.until(lambda: observer.ever_named >= set(lying), 30)
        observer.reset_server()
        observer.wait(1)
        window, again = observer.since(start), observer.until_pose(1)
        figures.append((window.rate, window.worst, named))
        sound = _sound(window) and observer.ever_named == set(lying) and window.gap + again < 1
        rows.append(Row(f"4 of 21 sensors lie: {lie}", _under_lies(*figures[-1]), sound))
        yield rows[-1]
    rates, errors, delays = zip(*figures, strict=True)
    worst = _under_lies(min(rates), max(errors), max(delays))
    yield Row("4 of 21 sensors lie", worst, all(row.holds for row in rows))
    site.radios("c")
    site.stop("c")


def twins(site: Deployment) -> Rows:
    observer, twin = site.observer, site.groups["a"][0]
    for fault, host, only, topic, reported in (
        (
            "Two servers",
            "server",
            None,
            wire.GLOBAL_TOPIC,
            lambda: observer.says("network") == health.TWO_SERVERS,
        ),
        (
            "Two sensors with one id",
            "a",
            [twin],
            wire.LOCAL_TOPIC,
            lambda: observer.named(health.TWINS) == {twin},
        ),
    ):
        start, known = time.time(), observer.publishers_of(topic)
        site.start(host, name="twin", only=only)
        observer.until(lambda topic=topic, known=known: observer.publishers_of(topic) - known, 30)
        said = observer.until(reported)
        observer.wait(1)
        window = observer.since(start)
        site.stop("twin")
        text = f"reported {said:.1f} s after discovery; longest gap {window.gap:.2f} s"
        yield Row(fault, text, said < math.inf and _sound(window))


def clocks(site: Deployment) -> Rows:
    observer = site.observer
    site.radios("c", skew=0.1)
    window = observer.watch(3)
    text = f"{window.rate:.1f} poses a second, worst error {window.worst:.2f} m"
    yield Row(
        "One host's clock is 0.1 s ahead", text, _sound(window) and not observer.named("clocks")
    )
    for skew, side in ((5.0, "ahead"), (-5.0, "behind")):
        start = time.time()
        site.radios("c", skew=skew)
        said = observer.until(lambda side=side: observer.named(side) == set(site.groups["c"]))
        observer.wait(1)
        window = observer.since(start)
        text = f"its sensors named after {said:.1f} s; longest gap {window.gap:.2f} s"
        sound = said <= 3 and window.gap <= 0.3 and _sound(window)
        yield Row(f"One host's clock steps 5 s {side}", text, sound)
    for skew, fault in ((-60.0, "Every clock steps back 60 s"), (0.0, "They step forward again")):
        start = time.time()
        site.radios("abc", skew=skew)
        observer.wait(2.5)
        gap, text = observer.since(start).gap, observer.says("network" if skew else "tag")
        expected = health.STEPPED_BACK if skew else "tracking"
        yield Row(fault, f'longest gap {gap:.2f} s; "{text}"', gap <= 2 and text == expected)


def fsmdm(site: Deployment) -> Rows:
    """The loss and the liars again, with the server on that profile."""
    return (row._replace(fault=f"{row.fault} (`fsmdm`)") for row in _under_fsmdm(site))


def _under_fsmdm(site: Deployment) -> Rows:
    site.stop("server")
    site.server_options = ["--profile", "fsmdm"]
    site.settle()
    clean = site.observer.watch(15)
    yield Row("None", _quality(clean), clean.rate >= 9)
    with _bad_network(site):
        lossy = site.observer.watch(30)
        sound = lossy.rate >= 8 and lossy.rmse <= 0.1
        yield Row("20% loss each way, with jitter", _quality(lossy), sound)
        found, used = _restart(site, "server")
        yield Row("The server restarts under that loss", _recovery(found, used), used < math.inf)
    site.settle()
    yield from liars(site)
    site.stop("server")
    site.server_options = []


SCENARIOS: dict[str, Callable[[Deployment], Rows]] = {
    each.__name__: each for each in (loss, slow, restarts, silence, liars, twins, clocks, fsmdm)
}


@contextmanager
def _bad_network(site: Deployment, percent: int = 20) -> Iterator[None]:
    with hosts.lossy(percent):
        site.spawn("chatter", "switch", "-m", "benchmarks.faults.chatter")
        site.observer.wait(1)
        yield
        site.stop("chatter")


def _restart(site: Deployment, host: str) -> tuple[float, float]:
    if host in site.processes:
        site.kill(host)
        site.observer.wait(0.2 if host == "server" else LIFETIME)  # until it is out of use
    return _arrival(site, lambda: site.start(host), site.groups.get(host))


def _arrival(
    site: Deployment, start: Callable[[], object], anchors: list[str] | None
) -> tuple[float, float]:
    """Seconds until the server hears `anchors`, or enough for a fix, and then until they work."""
    observer, began = site.observer, time.time()
    start()
    working = observer.until_in_use(anchors, 40) if anchors else observer.until_pose(40)
    heard = [then for name, then in observer.connections().items() if name in (anchors or [name])]
    found = max(sorted(heard)[: anchors_needed(None)], default=began) - began
    return found, max(working - found, 0.0)


def _under_lies(rate: float, error: float, named: float) -> str:
    return f"{rate:.1f} poses a second, worst error {error:.2f} m; named after {named:.1f} s"


def _recovery(found: float, used: float) -> str:
    return f"discovered {found:.1f} s after the command, at work {used:.1f} s after that"


def _quality(window: Window) -> str:
    latencies = f"{1e3 * window.latency(50):.0f} ms (p95 {1e3 * window.latency(95):.0f})"
    return f"{window.rate:.1f} poses a second, RMSE {window.rmse:.3f} m, latency {latencies}"


def _sound(window: Window) -> bool:
    return bool(window.worst < 0.5 and (np.diff(window.stamps) > 0).all())
