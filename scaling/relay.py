"""Forward packets between two TAP devices after a delay, for Linux kernels that lack netem.

Usage: relay.py SECONDS DEVICE DEVICE. It exits when its stdin closes.
"""

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque
from contextlib import suppress

_TUNSETIFF, _IFF_TAP, _IFF_NO_PI = 0x400454CA, 0x0002, 0x1000


def _tap(name: str) -> int:
    descriptor = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(descriptor, _TUNSETIFF, struct.pack("16sH", name.encode(), _IFF_TAP | _IFF_NO_PI))
    return descriptor


def main() -> None:
    delay, (first, second) = float(sys.argv[1]), map(_tap, sys.argv[2:])
    # Ask for real-time priority, because MPI ranks busy-wait and would starve this process.
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    print("ready", flush=True)
    held: deque[tuple[float, int, bytes]] = deque()
    while True:
        wait = max(0.0, held[0][0] - time.monotonic()) if held else None
        for end in select.select([0, first, second], [], [], wait)[0]:
            if end == 0:
                return
            held.append((time.monotonic() + delay, first + second - end, os.read(end, 65536)))
        while held and held[0][0] <= time.monotonic():
            with suppress(OSError):  # The receiving device may not be up yet.
                os.write(*held.popleft()[1:])


if __name__ == "__main__":
    main()
