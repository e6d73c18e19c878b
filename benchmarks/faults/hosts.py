"""Hosts as network namespaces on one switch, with no route out. Needs root, iproute2 and nft."""

import ctypes
import json
import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

ADDRESSES = {"server": "192.0.2.1", "a": "192.0.2.2", "b": "192.0.2.3", "c": "192.0.2.4"}
LINK_RATE = 1_000_000  # bytes a second into each host, while the network is bad
DISCARD_PORT = 9

_CLONE_NEWNS, _CLONE_NEWNET = 0x20000, 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


def command(host: str, words: Sequence[object]) -> list[str]:
    return ["ip", "netns", "exec", host, *map(str, words)]


def run(host: str, line: str) -> str:
    words = command(host, line.split())
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout


def enter(host: str) -> None:
    """Move this thread, and those that it starts from now on, to `host`."""
    with Path("/run/netns", host).open() as handle:
        _check(_libc.setns(handle.fileno(), _CLONE_NEWNET))


@contextmanager
def lossy(percent: int) -> Iterator[None]:
    """Drop frames on their way into each host, fragments and discovery included.

    The switch's ports also slow to `LINK_RATE`, so that bursts of other traffic delay the rest.
    """
    for host in ADDRESSES:
        run(
            host,
            "nft add table netdev faults ; "
            "add chain netdev faults in "
            "{ type filter hook ingress device eth0 priority 0 ; } ; "
            f"add rule netdev faults in udp dport {DISCARD_PORT} drop ; "
            f"add rule netdev faults in numgen random mod 100 < {percent} counter drop ; "
            "add rule netdev faults in counter",
        )
        run(
            "switch",
            f"tc qdisc add dev to-{host} root tbf rate {LINK_RATE}bps burst 3k latency 200ms",
        )
    yield
    for host in ADDRESSES:
        run(host, "nft delete table netdev faults")
        run("switch", f"tc qdisc del dev to-{host} root")


def frames() -> tuple[int, int]:
    """How many were dropped on their way to the server, and how many got through."""
    items = json.loads(run("server", "nft -j list table netdev faults"))["nftables"]
    steps = [step for item in items for step in item.get("rule", {}).get("expr", [])]
    dropped, passed = (step["counter"]["packets"] for step in steps if "counter" in step)
    return dropped, passed


def create() -> None:
    """The hosts, and what killed nodes leave in shared memory, vanish with this process."""
    _check(_libc.unshare(_CLONE_NEWNS))
    Path("/run/netns").mkdir(exist_ok=True)
    for line in ("--make-rprivate /", "-t tmpfs none /run/netns", "-t tmpfs none /dev/shm"):
        subprocess.run(["mount", *line.split()], check=True)

    for host in ("switch", *ADDRESSES):
        subprocess.run(["ip", "netns", "add", host], check=True)
    run("switch", "ip link add name switch up type bridge")
    run("switch", "ip address add 192.0.2.254/24 dev switch")
    for host, address in ADDRESSES.items():
        peer = f"peer name eth0 netns {host}"
        run("switch", f"ip link add name to-{host} up master switch type veth {peer}")
        run(host, f"ip address add {address}/24 dev eth0")
        run(host, "ip link set dev eth0 up")
        run(host, "ip link set dev lo up")


def _check(status: int) -> None:
    if status:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
