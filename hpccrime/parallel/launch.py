"""Starts the program on several ranks, under the launcher (mpiexec or srun) of its MPI.

Launchers differ in which signals they pass on, some kill the ranks a second after SIGTERM, and some
print a banner for any exit code but 0. So the parent process and the ranks talk through a temporary
folder, the mailbox: the parent writes a file `stop`, and rank 0 a file `exit`. Ranks on other hosts
cannot see that folder, so a request to stop also goes to the launcher's standard input, which every
launcher passes on to rank 0. The scripts in jobs/ use standard input too.
"""

import ctypes
import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hpccrime import stack
from hpccrime.errors import InputError
from hpccrime.parallel import slurm

STOP_SIGNALS = [signal.SIGTERM, signal.SIGUSR2, signal.SIGINT]
if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # Under nohup, leave SIGHUP ignored.
    STOP_SIGNALS.append(signal.SIGHUP)
_MAILBOX = "HPCCRIME_MAILBOX"
#: If this environment variable is set, a signal's name on standard input is a request to stop.
STOP_ON_STDIN = "HPCCRIME_STOP_ON_STDIN"
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_MOST_RANKS_PER_CORE = 32


def _first_set(variables: tuple[str, ...], default: int) -> int:
    return next((int(os.environ[name]) for name in variables if name in os.environ), default)


def launched_copies() -> int:
    return _first_set(_SIZE_VARIABLES, 1)


def launched_rank() -> int:
    """Return this process's rank from the launcher's environment, which works before MPI starts."""
    return _first_set(_RANK_VARIABLES, 0) if launched_copies() > 1 else 0


def refuse_wrong_launcher(world_size: int) -> None:
    """Raise InputError if another MPI's launcher started N copies that each see only one rank."""
    if world_size == 1 and (copies := launched_copies()) > 1:
        raise InputError(
            f"{copies} copies were started, but each sees one rank: the launcher does not belong "
            f"to this MPI ({stack.mpi().get_vendor()[0]}). Drop the launcher and pass -n {copies}, "
            "or use the one that `hpccrime doctor --launcher` prints."
        )


def require_one_copy(command: str) -> None:
    slurm.leave_interactive_step()
    if launched_copies() > 1:
        raise InputError(f"{command} runs on one rank. Drop the launcher.")


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def launcher(ranks: int) -> tuple[list[str], dict[str, str]]:
    """Return the mpiexec command prefix that starts `ranks` ranks, and the environment for it."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    open_mpi = stack.mpi_library().startswith("Open MPI")
    name = os.environ.get("HPCCRIME_MPIEXEC", "mpiexec")
    program = shutil.which(name, path=search)
    if program is None:
        raise InputError(
            f"{name} was not found. Load your MPI's module, or name it in HPCCRIME_MPIEXEC."
        )
    environment = dict(os.environ)
    options = ["--oversubscribe", "--bind-to", "none"] if open_mpi else []
    if ranks > cores():
        # A waiting rank busy-waits by default, and would take the core from the rank it awaits.
        environment.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
        environment.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
    return [program, *options, "-n", str(ranks)], environment


def job_launcher() -> list[str]:
    plugin = slurm.plugin_for(stack.mpi_library(), slurm.plugins())
    if plugin is None:
        return launcher(1)[0][:1]
    # With --wait, the death of one rank does not leave the others waiting until the time limit.
    return ["srun", *([f"--mpi={plugin}"] if plugin else []), "--wait=120"]


def relaunch(ranks: int, arguments: list[str], noted: Callable[[], str | None]) -> int:
    """Run `hpccrime ARGUMENTS` on `ranks` ranks, forward stop signals, and return its exit code.

    `noted` returns the name of a stop signal that arrived before this call, if any.
    """
    if "SLURM_JOB_ID" not in os.environ and ranks > _MOST_RANKS_PER_CORE * cores():
        raise InputError(f"-n {ranks} is far more than this machine's {cores()} cores. Lower it.")
    command, environment = launcher(ranks)
    reading, writing = os.pipe()
    with (
        tempfile.TemporaryDirectory(prefix="hpccrime-") as mailbox,
        open(reading, "rb") as launcher_input,
        open(writing, "wb", buffering=0) as requests,
        _relayed_to(1) as stdout,
        _relayed_to(2) as stderr,
    ):
        stop, verdict = Path(mailbox, "stop"), Path(mailbox, "exit")
        environment |= {_MAILBOX: mailbox, STOP_ON_STDIN: "1"}
        if sys.stderr.isatty():
            environment["HPCCRIME_TERMINAL"] = str(shutil.get_terminal_size().columns)

        def ask_to_stop(name: str) -> None:
            # In a sweep, a signal may arrive after the pipe to the launcher has closed.
            with suppress(OSError, ValueError):
                requests.write(f"{name}\n".encode())
                stop.write_text(name)

        def pass_on(number: int, _frame: object) -> None:
            if number == signal.SIGINT and stop.exists():
                raise KeyboardInterrupt
            ask_to_stop(signal.Signals(number).name)

        for number in STOP_SIGNALS:
            signal.signal(number, pass_on)
        pass_on_ctrl_z()
        if earlier := noted():
            ask_to_stop(earlier)
        child = subprocess.Popen(
            [*command, sys.executable, "-m", "hpccrime", *arguments],
            env=environment,
            stdin=launcher_input,
            stdout=stdout,
            # If stdout and stderr go to the same file, one shared pipe keeps their lines in order.
            stderr=stdout if os.path.sameopenfile(1, 2) else stderr,
            # In a session of its own, mpiexec does not receive the terminal's Ctrl-C.
            start_new_session=True,
            preexec_fn=die_with_parent,
        )
        try:
            while child.poll() is None:
                with suppress(subprocess.TimeoutExpired):
                    child.wait(0.25)
                if not stop.exists() and (name := forwarded_signal()):
                    ask_to_stop(name)
        finally:
            child.kill()
        if verdict.exists() and verdict.read_text():
            return int(verdict.read_text())
        # Rank 0 left no exit code: it ran on another machine, or the job was killed.
        return child.returncode if child.returncode in (0, 2, 75) else 1


@contextmanager
def _relayed_to(descriptor: int) -> Iterator[int]:
    """Yield a pipe whose output a thread copies to `descriptor`, ignoring write errors.

    mpiexec kills its ranks when it cannot write, so a closed terminal or pipe would lose the run.
    """
    reading, writing = os.pipe()
    # mpiexec's children may hold the output pipe open after it exits, so the copying thread cannot
    # wait for end of file. A second pipe tells it when to end.
    ended, announce_end = os.pipe()

    def relay() -> None:
        while reading in select.select([reading, ended], [], [])[0]:
            text = os.read(reading, 2**16)
            with suppress(OSError), open(descriptor, "wb", closefd=False) as destination:
                destination.write(text)

    (relaying := threading.Thread(target=relay, daemon=True)).start()
    try:
        yield writing
    finally:
        os.close(announce_end)
        relaying.join()
        for each in (reading, writing, ended):
            os.close(each)


def pass_on_ctrl_z() -> None:
    """Make Ctrl-Z also suspend the ranks or workers, which the terminal's signal does not reach."""
    if signal.getsignal(signal.SIGTSTP) == signal.SIG_DFL:
        signal.signal(signal.SIGTSTP, _suspend_all)


def _suspend_all(_number: int, _frame: object) -> None:
    import psutil

    if "SLURM_JOB_ID" in os.environ:
        # Ranks on other hosts cannot be suspended: their watchdogs would kill them as hung.
        print("A run in a SLURM job cannot be suspended, so it saves and stops.", file=sys.stderr)
        signal.raise_signal(signal.SIGTERM)
        return
    me, suspended = psutil.Process(), []
    for each in me.children(recursive=True):
        with suppress(psutil.Error):
            # Suspend only Python processes. mpiexec stays awake, to end the ranks if we are killed.
            if each.exe() == me.exe():
                each.suspend()
                suspended.append(each)
    os.kill(os.getpid(), signal.SIGSTOP)
    for each in suspended:
        with suppress(psutil.Error):
            each.resume()


def start_helper(*arguments: object, pass_fds: Sequence[int] = ()) -> "subprocess.Popen[bytes]":
    """Start a helper Python with only the standard library, a piped stdin and no stop signals."""
    # Launchers signal all of a job's processes, so block the signals; the child inherits the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [*STOP_SIGNALS, signal.SIGUSR1])
    try:
        return subprocess.Popen(
            [sys.executable, "-I", "-S", *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=pass_fds,
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def die_with_parent() -> None:
    if sys.platform == "linux":
        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)


def was_relaunched() -> bool:
    return _MAILBOX in os.environ


_from_stdin = bytearray()


def forwarded_signal() -> str | None:
    """Return the name of a stop signal forwarded by the parent process or a job script, if any."""
    if was_relaunched() and (stop := Path(os.environ[_MAILBOX], "stop")).exists():
        return stop.read_text() or None
    if os.environ.get(STOP_ON_STDIN) and launched_rank() == 0:
        with suppress(OSError):
            if select.select([0], [], [], 0)[0]:
                _from_stdin.extend(os.read(0, 256))
    return next((each.name for each in STOP_SIGNALS if each.name.encode() in _from_stdin), None)


def pass_exit_code(code: int) -> int:
    """Return the code to exit with: `code`, or 0 if it goes to the parent in a file instead."""
    if not was_relaunched():
        return code
    if launched_rank() > 0:
        return 0
    try:
        Path(os.environ[_MAILBOX], "exit").write_text(str(code))
    except OSError:  # The parent process's folder is on another machine, or the disk is full.
        return code
    return 0
