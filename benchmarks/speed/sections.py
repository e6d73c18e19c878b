"""The rows of the speed table. Systems that are compared take turns, in short slices."""

import contextlib
import io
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
from benchmarks.speed.rig import Rig, Setup, environment, rigs
from fsmdm_ros.cli.main import main as fsmdm
from fsmdm_ros.files.anchors import write_anchors
from fsmdm_ros.sim.stream import Simulation, to_recording

PRODUCT = Setup("product")
_TURNS = 5
_WARM_UP = 20  # fixes after each pause, which the server takes for an outage


class Row(NamedTuple):
    measure: str
    product: str
    echo: str
    result: str
    target: str = ""
    met: bool | None = None


Rows = Iterator[Row]


def shared(executor: str = "auto") -> Rows:
    with rigs(_trio(replace(PRODUCT, executor=executor))) as running:
        rates = _round_rates(running, 200 if executor == "auto" else 50)
        yield from _rounds_and_latency(running, rates)
        if executor == "auto":
            ours, theirs = (_sustained(running[row], rates[row]) for row in (0, 1))
            goal = 50 * max(rates[1:]) / 700
            yield Row(
                "Highest sustained fix rate",
                f"{ours:.0f} Hz",
                f"{theirs:.0f} Hz",
                f"{ours:.0f} Hz",
                f"at least {goal:.0f} Hz",
                ours >= goal,
            )


def fsmdm_profile() -> Rows:
    """A fix counts as one round, though a few take more."""
    layouts = {
        "One process": (PRODUCT, 200),
        "One process, with the executor that Humble has": (replace(PRODUCT, executor="basic"), 50),
        "A process for each sensor": (replace(PRODUCT, isolated=True), 60),
    }
    for name, (setup, count) in layouts.items():
        with rigs(_trio(replace(setup, profile="fsmdm"))[:2]) as running:
            ours, echo = _round_rates(running, count)
        yield Row(name, f"{ours:.0f}", f"{echo:.0f}", f"{ours / echo:.2f} of the echo's")


def basic() -> Rows:
    return shared("basic")


def isolated() -> Rows:
    with rigs(_trio(replace(PRODUCT, isolated=True))) as running:
        yield from _rounds_and_latency(running, _round_rates(running, 60))


def scale() -> Rows:
    cases = {
        "10 tags against 1": (replace(PRODUCT, tags=10), 3),
        "210 anchors against 21, all in range": (replace(PRODUCT, anchors=210, in_range=210), 12),
        "210 anchors, 21 of them in range": (replace(PRODUCT, anchors=210), 2),
    }
    setups = [PRODUCT, *(setup for setup, _ in cases.values())]
    with rigs([*setups, *(replace(setup, system="echo") for setup in setups)]) as running:
        running[3].ask("paced", 50, 10)  # for the sensors out of range to stop listening
        slices = _take_turns(running, "paced", 15, 10)
        ours, theirs = np.reshape([1e3 * _ratio(each, "cpu", "fixes") for each in slices], (2, -1))
        yield Row(
            "CPU a fix at 10 Hz: 21 anchors, 1 tag", f"{ours[0]:.1f} ms", f"{theirs[0]:.1f} ms", ""
        )
        for row, (name, (_, most)) in enumerate(cases.items(), 1):
            ratio = ours[row] / ours[0]
            echo = f"{theirs[row]:.1f} ms ({theirs[row] / theirs[0]:.1f} times)"
            yield Row(
                name,
                f"{ours[row]:.1f} ms",
                echo,
                f"{ratio:.1f} times",
                f"at most {most}",
                ratio <= most,
            )

        fixes = 50
        for rig in running[:2]:
            rig.ask("flat_out", _WARM_UP)
            sizes = rig.ask("traffic", fixes)
            counts = len(sizes[LOCAL]) + len(sizes[GLOBAL])
            sent, received = sum(sizes[LOCAL]) / fixes / PRODUCT.anchors, sum(sizes[GLOBAL]) / fixes
            name = "1 tag" if rig is running[0] else "10 tags"
            yield Row(
                f"Bytes a fix per sensor, {name}", f"{sent:.0f} out, {received:.0f} in", "", ""
            )
            if rig is running[0]:
                single = counts
        text = f"{counts / fixes:.1f} against {single / fixes:.1f}"
        yield Row(
            "Consensus messages a fix, 10 tags against 1",
            text,
            "",
            f"{counts / single:.2f} times",
            "the same",
            counts <= single,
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
    ratio = ours / theirs
    yield Row(
        "Memory of `fsmdm sim` (PSS)",
        f"{ours:.0f} MB",
        f"{theirs:.0f} MB",
        f"{ratio:.2f} times",
        "at most 2",
        ratio <= 2,
    )


def locate() -> Rows:
    with tempfile.TemporaryDirectory() as name:
        short, long = (_write_log(Path(name), seconds) for seconds in (60, 600))
        _locate_cpu(short)  # imports
        turns = [
            (np.mean([_locate_cpu(short) for _ in range(5)]), _locate_cpu(long)) for _ in range(3)
        ]
    brief, lengthy = np.median(turns, axis=0)
    ratio = lengthy / brief
    yield Row(
        "`fsmdm locate`, 10 minutes of ranges against 1",
        f"{lengthy:.2f} s against {brief:.2f} s",
        "",
        f"{ratio:.1f} times",
        "at most 11",
        ratio <= 11,
    )


SECTIONS: dict[str, Callable[[], Rows]] = {
    each.__name__: each for each in (shared, isolated, basic, fsmdm_profile, scale, memory, locate)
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


def _rounds_and_latency(running: Sequence[Rig], rates: Sequence[float]) -> Rows:
    ours, echo, ping_pong = rates
    yield Row(
        "Rounds a second while tracking",
        f"{ours:.0f}",
        f"{echo:.0f}",
        f"{ours / echo:.2f} of the echo's",
        "at least 0.4",
        ours >= 0.4 * echo,
    )
    yield Row(
        "The same, beside the ping-pong",
        f"{ours:.0f}",
        f"{ping_pong:.0f}",
        f"{ours / ping_pong:.2f} of its",
    )
    late, floor = (
        np.percentile([each["latencies"] for each in slices], 95)
        for slices in _take_turns(running[:2], "paced", 20, 10)
    )
    rounds = late * echo
    yield Row(
        "Last range to pose at 10 Hz, p95",
        f"{1e3 * late:.1f} ms",
        f"{1e3 * floor:.1f} ms",
        f"{rounds:.1f} echo rounds",
        "at most 10",
        rounds <= 10,
    )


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
