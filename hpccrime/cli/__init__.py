"""Arguments in; exit codes, progress and messages out. Heavy libraries load only when needed."""

import io
import os
import sys
import time

from hpccrime import stack
from hpccrime.errors import EXIT_STOPPED, HpccrimeError, InputError, describe_failure
from hpccrime.parallel import launch


def main() -> None:
    stack.limit_threads()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # Not every terminal can show ρ.
    sys.exit(launch.hand_over(_outcome()))


def _outcome() -> int:
    from hpccrime.cli.app import app

    try:
        try:
            app(prog_name="hpccrime")
        except SystemExit as exit_:
            sys.stdout.flush()
            return EXIT_STOPPED if exit_.code == 130 else int(exit_.code or 0)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (Exception, KeyboardInterrupt) as error:
        if launch.launched_rank() == 0:
            print(describe_failure(error), file=sys.stderr, flush=True)
        else:
            time.sleep(0.5)  # A launcher may end all copies as soon as one exits.
        if isinstance(error, HpccrimeError):
            return error.exit_code
        return InputError.exit_code if isinstance(error, OSError) else 1
    return 0
