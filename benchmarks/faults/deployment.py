"""The site of docs/deployment.md, started by that page's own commands."""

import dataclasses
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.faults.hosts import ADDRESSES, command
from benchmarks.faults.observer import Observer
from benchmarks.faults.radios import Orders
from fsmdm_ros.files.anchors import write_anchors

ROOT = Path(__file__).resolve().parents[2]
GUIDE = ROOT / "docs" / "deployment.md"


def guide_commands() -> dict[str, tuple[dict[str, str], list[str]]]:
    """By host, the variables that the guide exports and the command that it runs."""
    block = re.search(r"```bash\n(# On every host.*?)```", GUIDE.read_text(), re.DOTALL)[1]
    everywhere, *parts = block.strip().split("\n\n")
    commands = {}
    for host, part in zip(ADDRESSES, parts, strict=True):
        variables = re.findall(r"^export (\w+)=['\"]?([^'\"\n]*)", f"{everywhere}\n{part}", re.M)
        commands[host] = dict(variables), part.splitlines()[-1].split()
    return commands


class Deployment:
    """Starts and kills processes on the hosts, and tells their radios what to do."""

    def __init__(self, observer: Observer, folder: Path) -> None:
        self.observer, self._folder = observer, folder
        self._guide = guide_commands()
        self.groups = {host: self._guide[host][1][-1].split(",") for host in "abc"}
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.deaths: list[str] = []  # processes that ended though nobody killed them
        self.server_options: list[str] = []  # beyond the guide's
        self.log = folder / "log"
        write_anchors(folder / "anchors.csv", observer.simulation.anchors)

    def spawn(self, name: str, host: str, *arguments: object) -> None:
        """Run Python on `host`, in the environment that the guide gives it."""
        variables = self._guide["server" if host == "switch" else host][0]
        with self.log.open("ab") as log:
            self.processes[name] = subprocess.Popen(
                command(host, [sys.executable, *arguments]),
                env=os.environ | {"PYTHONPATH": _python_path()} | variables,
                cwd=self._folder,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=log,
                bufsize=0,
                start_new_session=True,
            )

    def start(self, host: str, *, name: str = "", only: list[str] | None = None) -> None:
        """Run the guide's command for `host`, or the same for `only` other anchors."""
        _, *words = self._guide[host][1]
        words = [*words[:-1], ",".join(only)] if only else words
        self.spawn(
            name or host, host, "-m", "fsmdm_ros", *words, *self.server_options * (host == "server")
        )

    def kill(self, *names: str) -> None:
        for name in names:
            process = self.processes.pop(name)
            if process.poll() is not None:
                self.deaths.append(name)
            process.kill()
            process.communicate()

    def stop(self, *names: str) -> None:
        """End processes as Ctrl-C would, so that DDS forgets them and frees its shared memory."""
        for name in names:
            if self.processes[name].poll() is not None:
                self.deaths.append(name)
            self.processes[name].terminate()
        for name in names:
            process = self.processes.pop(name)
            try:
                process.communicate(timeout=5)
            finally:
                process.kill()

    def radios(self, hosts: str, **changes: Any) -> None:
        """Have these hosts' radios work as usual, but for `changes`."""
        for host in hosts:
            if f"radios {host}" not in self.processes:
                self.spawn(f"radios {host}", host, "-m", "benchmarks.faults.radios", host)
            orders = dataclasses.replace(Orders(self.observer.began, self.groups[host]), **changes)
            self.processes[f"radios {host}"].stdin.write(f"{json.dumps(vars(orders))}\n".encode())

    def settle(self) -> None:
        """Bring the site to its usual state: everything runs, and every anchor is in use."""
        self.radios("abc")
        for host in ADDRESSES.keys() - self.processes.keys():
            self.start(host)
        self.observer.until_pose(60)
        self.observer.wait(1.6)  # for what the last fault left in the verdicts to expire
        if self.observer.until_in_use(list(self.observer.simulation.anchors.ids), 30) > 30:
            raise RuntimeError(f"the site did not come up:\n{self.log.read_text()}")
        self.observer.until(
            lambda: self.observer.says("network") == "ok" and not self.observer.named()
        )


def _python_path() -> str:
    return os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
