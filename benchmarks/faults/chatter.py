"""Other traffic, as a process on the switch: random bursts that queue up in front of the rest."""

import random
import socket
import time

from benchmarks.faults.hosts import ADDRESSES, DISCARD_PORT, LINK_RATE

LONGEST_DELAY = 0.03  # s that one burst can hold a link for
_FRAME = 1000  # bytes


def main() -> None:
    rng = random.Random(0)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as outlet:
        while True:
            for peer in ADDRESSES.values():
                for _ in range(int(rng.uniform(0, LONGEST_DELAY) * LINK_RATE / _FRAME)):
                    outlet.sendto(bytes(_FRAME), (peer, DISCARD_PORT))
            time.sleep(rng.uniform(0.8, 1.2) * LONGEST_DELAY)


if __name__ == "__main__":
    main()
