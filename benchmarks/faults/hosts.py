"""Hosts as network namespaces on one switch, with no route out. Needs root, iproute2 and nft."""

import ctypes
import json
import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

ADDRESSES = {"server": "192.0.2.1", "a": "192.0.2.2", "b": "192.0.2.3", "c": "192.0.2.4"}
LINK_RATE = 1_000_000  # bytes a second into each host, while the network is bad
DISCARD_PORT = 9

_CLONE_NEWNET = 0x40000000


class Hosts:
    def __init__(self) -> None:
        self._prefix = f"fsmdm-{os.getpid()}"

    def namespace(self, host: str) -> str:
        return f"{self._prefix}-{host}"

    def command(self, host: str, words: Sequence[object]) -> list[str]:
        return ["ip", "netns", "exec", self.namespace(host), *map(str, words)]

    def run(self, host: str, line: str) -> str:
        command = self.command(host, line.split())
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout

    def enter(self, host: str) -> None:
        """Move this thread, and those that it starts from now on, to `host`."""
        with Path("/run/netns", self.namespace(host)).open() as handle:
            if ctypes.CDLL(None, use_errno=True).setns(handle.fileno(), _CLONE_NEWNET):
                raise OSError(ctypes.get_errno(), "setns failed")

    @contextmanager
    def lossy(self, percent: int) -> Iterator[None]:
        """Drop frames on their way into each host, fragments and discovery included.

        The switch's ports also slow to `LINK_RATE`, so that bursts of other traffic delay the rest.
        """
        for host in ADDRESSES:
            self.run(
                host,
                "nft add table netdev faults ; "
                "add chain netdev faults in "
                "{ type filter hook ingress device eth0 priority 0 ; } ; "
                f"add rule netdev faults in udp dport {DISCARD_PORT} drop ; "
                f"add rule netdev faults in numgen random mod 100 < {percent} counter drop ; "
                "add rule netdev faults in counter",
            )
            self.run(
                "switch",
                f"tc qdisc add dev to-{host} root tbf rate {LINK_RATE}bps burst 3k latency 200ms",
            )
        yield
        for host in ADDRESSES:
            self.run(host, "nft delete table netdev faults")
            self.run("switch", f"tc qdisc del dev to-{host} root")

    def frames(self) -> tuple[int, int]:
        """How many were dropped on their way to the server, and how many got through."""
        items = json.loads(self.run("server", "nft -j list table netdev faults"))["nftables"]
        steps = [step for item in items for step in item.get("rule", {}).get("expr", [])]
        dropped, passed = (step["counter"]["packets"] for step in steps if "counter" in step)
        return dropped, passed


@contextmanager
def wired_hosts() -> Iterator[Hosts]:
    hosts = Hosts()
    with ExitStack() as cleanup:
        for host in ("switch", *ADDRESSES):
            subprocess.run(["ip", "netns", "add", hosts.namespace(host)], check=True)
            cleanup.callback(subprocess.run, ["ip", "netns", "del", hosts.namespace(host)])
        hosts.run("switch", "ip link add name switch up type bridge")
        hosts.run("switch", "ip address add 192.0.2.254/24 dev switch")
        for host, address in ADDRESSES.items():
            peer = f"peer name eth0 netns {hosts.namespace(host)}"
            hosts.run("switch", f"ip link add name to-{host} up master switch type veth {peer}")
            hosts.run(host, f"ip address add {address}/24 dev eth0")
            hosts.run(host, "ip link set dev eth0 up")
            hosts.run(host, "ip link set dev lo up")
        yield hosts
