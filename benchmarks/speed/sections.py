"""The rows of the speed table. Systems that are compared take turns, in short slices."""

import contextlib
import io
import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.speed.echo import GLOBAL, LOCAL
from benchmarks.speed.fleet import TAGS, Hall
from benchmarks.speed.outside import running_site
from benchmarks.speed.rig import Rig, Setup, environment, rigs
from fsmdm_ros.cli.main import main as fsmdm
from fsmdm_ros.core.records import SINGLE_TAG
from fsmdm_ros.files.anchors import write_anchors
from fsmdm_ros.nodes.plumbing.load import SKIPPING
from fsmdm_ros.sim.stream import SceneSettings, Simulation, to_recording

PRODUCT = Setup("product")
_TURNS = 5
_FOUND = 30  # s that a fleet is given for its cold start
_WARM_UP = 20  # fixes after each pause, which the server takes for an outage


class Row(NamedTuple):
    measure: str
    product: str
    echo: str = ""
    ratio: str = ""


Rows = Iterator[Row]

# Each layout's setup, and its rounds in a turn.
_LAYOUTS = {
    "one process": (PRODUCT, 200),
    "basic executor": (replace(PRODUCT, executor="basic"), 50),
    "isolated": (replace(PRODUCT, isolated=True), 60),
}


def shared() -> Rows:
    return _rounds_and_latency("one process")


def basic() -> Rows:
    return _rounds_and_latency("basic executor")


def isolated() -> Rows:
    return _rounds_and_latency("isolated")


def fsmdm_profile() -> Rows:
    """A fix counts as one round, though a few take more."""
    for layout, (setup, count) in _LAYOUTS.items():
        with rigs(_trio(replace(setup, profile="fsmdm"))[:2]) as running:
            yield _compared(
                f"Rounds a second with `fsmdm`, {layout}", *_round_rates(running, count)
            )


def scale() -> Rows:
    cases = {
        "21 anchors": PRODUCT,
        "10 tags": replace(PRODUCT, tags=10),
        "210 anchors": replace(PRODUCT, anchors=210, in_range=210),
        "210 anchors, 21 in range": replace(PRODUCT, anchors=210),
    }
    setups = list(cases.values())
    with rigs([*setups, *(replace(setup, system="echo") for setup in setups)]) as running:
        running[3].ask("paced", 50, 10)  # for the sensors out of range to stop listening
        slices = _take_turns(running, "paced", 15, 10)
        ours, theirs = np.reshape([1e3 * _ratio(each, "cpu", "fixes") for each in slices], (2, -1))
        for name, *times in zip(cases, ours, theirs, strict=True):
            yield _compared(f"CPU time a fix, {name}", *times, unit="{:.1f} ms")

        fixes = 50
        for rig, name in zip(running, ("1 tag", "10 tags"), strict=False):
            rig.ask("flat_out", _WARM_UP)
            sizes = rig.ask("traffic", fixes)
            sent, received = sum(sizes[LOCAL]) / fixes / PRODUCT.anchors, sum(sizes[GLOBAL]) / fixes
            messages = (len(sizes[LOCAL]) + len(sizes[GLOBAL])) / fixes
            yield Row(f"A sensor's bytes a fix, {name}", f"{sent:.0f} out, {received:.0f} in")
            yield Row(f"Consensus messages a fix, {name}", f"{messages:.1f}")


def fleet() -> Rows:
    """Beside what the estimator makes of each tag's ranges alone, offline."""
    hall, tags = Hall(seconds=90), [f"t{number}" for number in range(TAGS)]
    alone = hall.score([hall.alone(tag) for tag in range(TAGS)], _FOUND)
    pairs = np.isfinite(hall.ranges).any(axis=0)
    with running_site(hall.anchors, tags, pairs, ("server", "sensor")) as site:
        run = site.play(hall.ranges, hall.rate)
    share, rmse = hall.score(run.tracks, _FOUND)
    slowest = max(min(track.times, default=np.inf) for track in run.tracks)
    yield Row(f"Fixes of 50 tags, from {_FOUND} s on", f"{share:.1%}", f"{alone[0]:.1%}")
    yield Row("Their horizontal RMSE", f"{rmse:.3f} m", f"{alone[1]:.3f} m")
    yield Row("Fixes from the cold start on", f"{hall.score(run.tracks, 0)[0]:.1%}")
    yield Row("The last tag is found after", f"{slowest:.0f} s")
    yield Row("CPU and memory", f"{run.cpu / run.seconds:.2f} cores, {run.memory[-1]:.0f} MB")


def strain() -> Rows:
    """The rate that would fill one core is scaled up from the CPU time at 40 Hz."""
    simulation = Simulation(SceneSettings(tag_speed=0))  # so that the ranges hold at any rate
    epochs = itertools.cycle([epoch.ranges for epoch in simulation.run(200)])
    with running_site(simulation.anchors, [SINGLE_TAG], np.ones((1, 21), bool)) as site:
        site.play(itertools.islice(epochs, 120), 40)
        calm = site.play(itertools.islice(epochs, 200), 40)
        bearable = 200 / calm.cpu
        count = round(5 * bearable * 30)
        run = site.play(itertools.islice(epochs, count), 5 * bearable)
    median, p99, worst = 1e3 * np.percentile(run.ages, [50, 99, 100])
    yield Row("Ranges", f"{count / run.seconds:.0f} Hz, where {bearable:.0f} Hz fill a core")
    yield Row("Poses", f"{len(run.ages) / run.seconds:.0f} a second")
    yield Row("Their age", f"{median:.0f} ms (p99 {p99:.0f}, worst {worst:.0f})")
    yield Row("Memory after 2 s and at the end", f"{run.memory[2]:.1f} and {run.memory[-1]:.1f} MB")
    yield Row(
        "`/diagnostics` says that ranges are skipped", "yes" if SKIPPING in run.warnings else "no"
    )


def memory() -> Rows:
    with rigs([replace(PRODUCT, system="echo")]) as (echo,):
        echo.ask("paced", 50, 10)
        theirs = psutil.Process(echo.process.pid).memory_full_info().pss / 1e6
    command = [sys.executable, "-m", "fsmdm_ros", "sim", "--no-rviz"]
    with psutil.Popen(command, env=environment(1), stdout=subprocess.PIPE, text=True) as sim:
        try:
            for _ in range(2):
                status = sim.stdout.readline()
            ours = sim.memory_full_info().pss / 1e6
        finally:
            sim.terminate()
            sim.communicate()
    if "poses/s" not in status:
        raise RuntimeError(f"the simulation gave no poses: {status}")
    yield _compared("Memory (PSS) of `fsmdm sim`", ours, theirs, unit="{:.0f} MB")


def locate() -> Rows:
    with tempfile.TemporaryDirectory() as name:
        short, long = (_write_log(Path(name), seconds) for seconds in (60, 600))
        _locate_cpu(short)  # imports
        turns = [
            (np.mean([_locate_cpu(short) for _ in range(5)]), _locate_cpu(long)) for _ in range(3)
        ]
    brief, lengthy = np.median(turns, axis=0)
    yield Row("`fsmdm locate` on 1 and 10 minutes", f"{brief:.2f} s, {lengthy:.2f} s")


SECTIONS: dict[str, Callable[[], Rows]] = {
    each.__name__: each
    for each in (shared, isolated, basic, fsmdm_profile, scale, fleet, strain, memory, locate)
}


def _trio(setup: Setup) -> list[Setup]:
    return [replace(setup, system=system) for system in ("product", "echo", "ping-pong")]


def _take_turns(
    running: Sequence[Rig], method: str, *arguments: float, turns: int = _TURNS
) -> list[list[Any]]:
    """Each rig's slices."""
    slices: list[list[Any]] = [[] for _ in running]
    for _ in range(turns):
        for rig, own in zip(running, slices, strict=True):
            rig.ask("flat_out", _WARM_UP)
            own.append(rig.ask(method, *arguments))
    return slices


def _ratio(slices: list[Any], over: str, under: str) -> float:
    return float(np.median([each[over] / each[under] for each in slices]))


def _round_rates(running: Sequence[Rig], count: int) -> list[float]:
    # These slices are short, and so noisy: it takes more of them.
    slices = _take_turns(running, "flat_out", count, turns=5 * _TURNS)
    return [_ratio(each, "fixes", "seconds") for each in slices]


def _compared(measure: str, ours: float, echo: float, unit: str = "{:.0f}") -> Row:
    return Row(measure, unit.format(ours), unit.format(echo), f"{ours / echo:.2f}" if echo else "")


def _rounds_and_latency(layout: str) -> Rows:
    setup, count = _LAYOUTS[layout]
    with rigs(_trio(setup)) as running:
        ours, echo, ping_pong = _round_rates(running, count)
        row = _compared(f"Rounds a second, {layout}", ours, echo)
        yield row._replace(echo=f"{row.echo} ({ping_pong:.0f})")
        latencies = (
            1e3 * np.percentile([each["latencies"] for each in slices], 95)
            for slices in _take_turns(running[:2], "paced", 20, 10)
        )
        yield _compared(f"Latency, {layout}", *latencies, unit="{:.1f} ms")
        if setup == PRODUCT:
            rates = _sustained(running[0], ours), _sustained(running[1], echo)
            yield _compared("Highest sustained rate", *rates, unit="{:.0f} Hz")


def _sustained(rig: Rig, flat_out: float) -> float:
    """The highest rate, in steps of a tenth, at which 99% of the fixes come for 3 s."""
    for rate in flat_out * np.linspace(1, 0.1, 10):
        rig.ask("flat_out", _WARM_UP)
        count = round(3 * rate)
        if rig.ask("paced", count, rate)["fixes"] >= 0.99 * count:
            return rate
    return 0.0


def _write_log(folder: Path, seconds: float) -> Path:
    simulation, path = Simulation(), folder / f"{seconds}.csv"
    write_anchors(folder / "anchors.csv", simulation.anchors)
    log, _ = to_recording(simulation.run(seconds))
    rows = np.column_stack([log.times, log.anchors + 1, log.ranges])
    np.savetxt(path, rows, "%g", ",", header="time,anchor,range", comments="")
    return path


def _locate_cpu(log: Path) -> float:
    files = (log, "--anchors", log.with_name("anchors.csv"), "-o", log.with_name("track.csv"))
    start, said = time.process_time(), io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        failed = fsmdm(["locate", *map(str, files)])
    if failed:
        raise RuntimeError(said.getvalue())
    return time.process_time() - start
