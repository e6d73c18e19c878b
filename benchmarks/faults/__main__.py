"""Run the faults on real DDS, and renew their rows in docs/deployment.md. Needs root on Linux."""

import argparse
import os
import shutil
import signal
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import rclpy
from rclpy.signals import SignalHandlerOptions

from benchmarks.faults import hosts
from benchmarks.faults.deployment import GUIDE, Deployment, guide_commands
from benchmarks.faults.endurance import hour
from benchmarks.faults.observer import Observer
from benchmarks.faults.scenarios import SCENARIOS, Row
from benchmarks.page import replace_rows

SECTIONS = {**SCENARIOS, "hour": hour}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS), help="sections to run")
    add("--page", type=Path, default=GUIDE, help="the page to fill in")
    args = parser.parse_args()
    if os.geteuid() or not all(map(shutil.which, ("ip", "tc", "nft"))):
        parser.error("network namespaces need root, iproute2 and nftables")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    all_hold = True
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        hosts.create()
        hosts.enter("server")
        os.environ.update(guide_commands()["server"][0])
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        cleanup.callback(rclpy.try_shutdown)
        site = Deployment(Observer(), folder)
        cleanup.callback(lambda: site.stop(*site.processes))
        for name in [name for name in SECTIONS if name in args.only]:
            rows = _run(name, site)
            all_hold &= all(row.holds for row in rows)
            page = replace_rows(args.page.read_text(encoding="utf-8"), [row[:2] for row in rows])
            args.page.write_text(page, encoding="utf-8")
    return 0 if all_hold else 1


def _run(name: str, site: Deployment) -> list[Row]:
    site.settle()
    rows = []
    for row in SECTIONS[name](site):
        print(f"{'ok  ' if row.holds else 'FAIL'} {row.fault}: {row.measured}", flush=True)
        rows.append(row)
    site.deaths += [name for name, process in site.processes.items() if process.poll() is not None]
    log = site.log.read_text()
    if site.deaths or "Traceback" in log or "skipped after" in log:
        raise RuntimeError(f"a node failed (ended: {site.deaths}):\n{log}")
    return rows


if __name__ == "__main__":
    sys.exit(main())
