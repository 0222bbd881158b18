"""The watchdog process of one rank. Usage: sentinel.py PID RANK PATIENCE STACKS.

It reads the rank's progress reports from stdin, and ends when stdin closes. PATIENCE is the base
timeout in seconds, and STACKS is the pipe of the rank's stack dumps. It uses only the standard
library, so that it starts at once and takes little memory.
"""

import json
import os
import re
import select
import signal
import sys
import threading
import time
from contextlib import suppress

#: A stage's time limit is at least this many times its slowest earlier duration.
_SLOWER = 20
_TICK_SECONDS = 0.25


class Sentinel:
    def __init__(self, pid: int, rank: int, patience: float, stacks: int) -> None:
        self._pid, self._patience, self._stacks = pid, patience, stacks
        self._who = f"rank {rank} on {os.uname().nodename}"
        self._log: str | None = None
        self._stage, self._times = "starting", 1
        self._slowest: dict[str, float] = {}
        self._silence, self._has_warned = 0.0, False
        self._frozen, self._has_named_the_freeze = 0.0, False

    def watch(self) -> None:
        unread = b""
        while os.getppid() == self._pid:
            began = time.monotonic()
            has_news = select.select([0], [], [], _TICK_SECONDS)[0]
            # Cap the time counted: if this process was paused too, the job was suspended, not hung.
            waited = min(time.monotonic() - began, 2 * _TICK_SECONDS)
            self._silence += waited
            self._frozen = self._frozen + waited if not has_news and self._is_stopped() else 0.0
            if not has_news:
                self._warn_or_kill()
            elif news := os.read(0, 2**16):
                *lines, unread = (unread + news).split(b"\n")
                for line in lines:
                    self._receive(**json.loads(line))
            else:
                return

    def _receive(
        self, stage: tuple[str, int] | None = None, log: str | None = None, anew: bool = False
    ) -> None:
        self._log = log or self._log
        if anew:
            self._slowest.clear()
        if stage:
            if self._has_warned:
                self._report(f"goes on, after {self._silence:.0f} s")
            self._slowest[self._stage] = max(self._slowest.get(self._stage, 0.0), self._silence)
            (self._stage, self._times), self._silence, self._has_warned = stage, 0.0, False
            self._has_named_the_freeze = False

    def _time_limit(self) -> float:
        # Until a second time step has ended, only the first one shows how long a step takes.
        guide = self._slowest.get("the first step", 0.0) if self._stage == "a step" else 0.0
        return max(self._times * self._patience, _SLOWER * self._slowest.get(self._stage, guide))

    def _warn_or_kill(self) -> None:
        stuck = f"has made no progress for {self._silence:.0f} s in {self._stage}"
        if self._silence >= self._time_limit():
            self._report(
                f"{stuck}, and is ended. Resume the run; if it was only slow, set "
                f"HPCCRIME_PATIENCE above {self._patience:g}s"
            )
            if os.getppid() == self._pid:
                os.kill(self._pid, signal.SIGKILL)
            sys.exit()
        # Warn at half the limit, so that all ranks say where they are before a kill ends the job.
        is_late = self._silence >= self._time_limit() / 2
        # If a signal has suspended the rank, say so after half the base timeout, whatever its own
        # limit: the ranks that wait for it may have a shorter one, and be killed first.
        is_due = is_late or self._frozen >= self._patience / 2
        if is_due and not (self._has_named_the_freeze if self._frozen else self._has_warned):
            self._has_warned, self._has_named_the_freeze = True, bool(self._frozen)
            self._report(f"{stuck}. {self._describe_position()}")

    def _is_stopped(self) -> bool:
        with suppress(OSError), open(f"/proc/{self._pid}/stat", "rb") as stat:
            return stat.read().rpartition(b")")[2].split()[0] == b"T"
        return False

    def _describe_position(self) -> str:
        if self._frozen:
            return "It does not answer: it is frozen by a signal"
        self._read_stacks(0.0)  # Discard any stack dump that came too late for an earlier request.
        os.kill(self._pid, signal.SIGURG)
        main_thread = self._read_stacks(2.0).strip().rpartition("\n\n")[2]
        if not main_thread:
            return "It does not answer: it is frozen, waits for a disk, or has left Python"
        frames = re.findall(r'File "(.*)", line (\d+) in (.*)', main_thread)
        places = [
            f"{name} ({'/'.join(file.split('/')[-2:])}:{line})"
            for file, line, name in frames
            if not file.startswith("<")
        ]
        return f"It is in {' < '.join(places[:6])}"

    def _read_stacks(self, seconds: float) -> str:
        text = b""
        while select.select([self._stacks], [], [], 0.2 if text else seconds)[0]:
            if not (more := os.read(self._stacks, 2**16)):
                break
            text += more
        return text.decode(errors="replace")

    def _report(self, text: str) -> None:
        line = f"watchdog: {self._who} {text}\n"

        def show() -> None:
            with suppress(OSError):
                os.write(2, line.encode())

        def log() -> None:
            if self._log:
                with suppress(OSError):
                    file = os.open(self._log, os.O_WRONLY | os.O_APPEND | os.O_NOFOLLOW)
                    os.write(file, f"{time.strftime('%Y-%m-%d %H:%M:%S')} WARNING {line}".encode())
                    os.close(file)

        for write in (show, log):  # Use threads, since stderr or the disk may be what hangs.
            (writer := threading.Thread(target=write, daemon=True)).start()
            writer.join(2.0)


if __name__ == "__main__":
    pid, rank, patience, stacks = sys.argv[1:]
    with suppress(ProcessLookupError):
        Sentinel(int(pid), int(rank), float(patience), int(stacks)).watch()
