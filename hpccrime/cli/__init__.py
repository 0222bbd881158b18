"""Arguments in; exit codes, progress and messages out. Heavy libraries load only when needed."""

import io
import os
import sys
import time

from hpccrime import stack
from hpccrime.cautions import holding
from hpccrime.errors import EXIT_STOPPED, HpccrimeError, InputError, describe_failure
from hpccrime.parallel import launch, slurm


def main() -> None:
    prepare()
    sys.exit(launch.hand_over(outcome()))


def prepare() -> None:
    stack.limit_threads()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # Not every terminal can show ρ.


def outcome() -> int:
    from hpccrime.cli.app import program

    try:
        try:
            with holding() as cautions:
                program(prog_name="hpccrime")
        except SystemExit as exit_:
            code = EXIT_STOPPED if exit_.code == 130 else int(exit_.code or 0)
            if code in (EXIT_STOPPED, InputError.exit_code):
                slurm.leave_verdict(code)
            sys.stdout.flush()
            if launch.launched_rank() == 0:
                for text in cautions:
                    print(f"warning: {text}", file=sys.stderr)
            return code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, HpccrimeError):  # Any other failure may be the machine's.
            slurm.leave_verdict(error.exit_code)
        if launch.launched_rank() == 0:
            print(describe_failure(error), file=sys.stderr, flush=True)
        else:
            time.sleep(0.5)  # A launcher may end all copies as soon as one exits.
        if isinstance(error, HpccrimeError):
            return error.exit_code
        return InputError.exit_code if isinstance(error, OSError) else 1
    return 0
