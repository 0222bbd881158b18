"""The process that watches one rank: sentinel.py PID RANK PATIENCE STACKS.

It reads the rank's reports from its input, and ends when that closes. It is run as a script with
the standard library alone, so that it starts at once and takes little memory.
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

#: A stage may take this many times as long as the slowest of its kind.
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
            # Time in which this process stood still too is a suspended job, not a hung one.
            waited = min(time.monotonic() - began, 2 * _TICK_SECONDS)
            self._silence += waited
            self._frozen = self._frozen + waited if not has_news and self._is_stopped() else 0.0
            if not has_news:
                self._judge()
            elif news := os.read(0, 2**16):
                *lines, unread = (unread + news).split(b"\n")
                for line in lines:
                    self._hear(**json.loads(line))
            else:
                return

    def _hear(
        self, stage: tuple[str, int] | None = None, log: str | None = None, anew: bool = False
    ) -> None:
        self._log = log or self._log
        if anew:
            self._slowest.clear()
        if stage:
            if self._has_warned:
                self._say(f"goes on, after {self._silence:.0f} s")
            self._slowest[self._stage] = max(self._slowest.get(self._stage, 0.0), self._silence)
            (self._stage, self._times), self._silence, self._has_warned = stage, 0.0, False
            self._has_named_the_freeze = False

    def _allowance(self) -> float:
        # Until a second step has ended, the first is the only guide to how long they take.
        guide = self._slowest.get("the first step", 0.0) if self._stage == "a step" else 0.0
        return max(self._times * self._patience, _SLOWER * self._slowest.get(self._stage, guide))

    def _judge(self) -> None:
        stuck = f"has made no progress for {self._silence:.0f} s in {self._stage}"
        if self._silence >= self._allowance():
            self._say(
                f"{stuck}, and is ended. Resume the run; if it was only slow, set "
                f"HPCCRIME_PATIENCE above {self._patience:g}s"
            )
            if os.getppid() == self._pid:
                os.kill(self._pid, signal.SIGKILL)
            sys.exit()
        # Half way, since the launcher ends all ranks once one is ended.
        is_late = self._silence >= self._allowance() / 2
        # The others may be in a stage with less patience than the one in which this rank froze.
        is_due = is_late or self._frozen >= self._patience / 2
        if is_due and not (self._has_named_the_freeze if self._frozen else self._has_warned):
            self._has_warned, self._has_named_the_freeze = True, bool(self._frozen)
            self._say(f"{stuck}. {self._whereabouts()}")

    def _is_stopped(self) -> bool:
        with suppress(OSError), open(f"/proc/{self._pid}/stat", "rb") as stat:
            return stat.read().rpartition(b")")[2].split()[0] == b"T"
        return False

    def _whereabouts(self) -> str:
        if self._frozen:
            return "It does not answer: it is frozen by a signal"
        self._read_stacks(0.0)  # An answer that came too late for an earlier question.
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

    def _say(self, text: str) -> None:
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

        for write in (show, log):  # What hangs may be the very pipe or disk.
            (writer := threading.Thread(target=write, daemon=True)).start()
            writer.join(2.0)


if __name__ == "__main__":
    pid, rank, patience, stacks = sys.argv[1:]
    with suppress(ProcessLookupError):
        Sentinel(int(pid), int(rank), float(patience), int(stacks)).watch()
