"""The subprocesses that carry out the runs of a parameter sweep."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress

from hpccrime.parallel import slurm
from hpccrime.parallel.launch import STOP_ON_STDIN, die_with_parent

#: A worker is replaced after this many commands, to limit any memory that a library leaks.
_MOST_COMMANDS = 200


class Worker:
    """A subprocess that runs commands in turn. It exits on a failure, so later runs start clean."""

    def __init__(self) -> None:
        self._messages, self._read, self._count = tempfile.TemporaryFile(), 0, 0  # noqa: SIM115
        self.process = subprocess.Popen(
            [sys.executable, "-m", "hpccrime.cli.worker"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._messages,
            # Keep the worker from reporting to the SLURM script, or reading stdin for signals.
            env=os.environ | {slurm.VERDICT: "", STOP_ON_STDIN: ""},
            start_new_session=True,
            preexec_fn=die_with_parent,
        )

    def fileno(self) -> int:
        """Return the file descriptor that becomes readable when the worker's command ends."""
        assert self.process.stdout
        return self.process.stdout.fileno()

    def start(self, arguments: list[str]) -> None:
        assert self.process.stdin
        self._count += 1
        with suppress(BrokenPipeError):  # If the worker has died, `result` reports how.
            self.process.stdin.write(json.dumps(arguments).encode() + b"\n")

    def result(self) -> tuple[int, list[str]]:
        code = 0 if os.read(self.fileno(), 1) else self.process.wait() or 1
        file = self._messages.fileno()
        said = os.pread(file, os.fstat(file).st_size - self._read, self._read)
        self._read += len(said)
        return code, said.decode(errors="replace").strip().splitlines()

    @property
    def can_go_on(self) -> bool:
        return self.process.poll() is None and self._count < _MOST_COMMANDS

    def close(self) -> None:
        self.process.communicate()
        self._messages.close()
