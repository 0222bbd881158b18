"""The command line: it parses arguments, prints results and errors, and sets the exit code.

Commands import heavy libraries inside their functions, so that the program starts quickly.
"""

import io
import os
import sys
import time

from hpccrime import stack
from hpccrime.errors import EXIT_STOPPED, HpccrimeError, InputError, describe_failure, holding
from hpccrime.parallel import launch, slurm


def main() -> None:
    prepare()
    sys.exit(launch.pass_exit_code(run_command()))


def prepare() -> None:
    stack.limit_threads()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # Not every terminal can show ρ.


def run_command() -> int:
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
        # Record the exit code only of hpccrime's own errors: the SLURM job script retries others.
        if isinstance(error, HpccrimeError):
            slurm.leave_verdict(error.exit_code)
        if launch.launched_rank() == 0:
            print(describe_failure(error), file=sys.stderr, flush=True)
        else:
            time.sleep(0.5)  # Let rank 0 print the error: mpiexec may kill it once any rank exits.
        if isinstance(error, HpccrimeError):
            return error.exit_code
        return InputError.exit_code if isinstance(error, OSError) else 1
    return 0
