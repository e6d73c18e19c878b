"""One system under test in processes of its own, which measure a slice of time when asked."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from typing import Any

from fsmdm_ros.core.records import SINGLE_TAG


@dataclass(frozen=True)
class Setup:
    system: str  # product, echo or ping-pong
    profile: str = "robust"  # the echo takes its messages' sizes from this too
    isolated: bool = False
    executor: str = "auto"
    anchors: int = 21
    in_range: int = 21
    tags: int = 1

    @property
    def tag_ids(self) -> list[str]:
        return [f"t{number}" for number in range(self.tags)] if self.tags > 1 else [SINGLE_TAG]


class Rig:
    def __init__(self, process: "subprocess.Popen[str]") -> None:
        self.process = process

    def ask(self, method: str, *arguments: float) -> Any:
        """Call a method of the process's `worker.Bench`."""
        print(json.dumps([method, *arguments]), file=self.process.stdin, flush=True)
        if not (answer := self.process.stdout.readline()):
            raise RuntimeError("a benchmark process has failed")
        return json.loads(answer)


def environment(domain: int) -> dict[str, str]:
    return os.environ | {
        "ROS_DOMAIN_ID": str(domain),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_STATIC_PEERS": "",
        "OPENBLAS_NUM_THREADS": "1",
    }


@contextmanager
def rigs(setups: Sequence[Setup]) -> Iterator[list[Rig]]:
    """Each is in a DDS domain of its own, and ends when its stdin does."""
    with ExitStack() as cleanup:
        started = []
        for domain, setup in enumerate(setups, int(os.environ.get("ROS_DOMAIN_ID") or 0) + 1):
            command = [sys.executable, "-m", "benchmarks.speed.worker", json.dumps(asdict(setup))]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            process = subprocess.Popen(command, env=environment(domain), **pipes)
            started.append(Rig(cleanup.enter_context(process)))
            started[-1].ask("connect")
        yield started
