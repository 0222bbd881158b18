"""A process that does the runs of a parameter sweep in turn, loading libraries and mesh once.

Each line on stdin is a command's arguments, as a JSON list. After a success the worker writes an
empty line to stdout. After any other outcome it exits with the command's exit code.
"""

import gc
import json
import os
import sys

from hpccrime import cli, reuse


def serve() -> int:
    cli.prepare()
    from hpccrime.cli import running
    from hpccrime.driver import stopping

    reuse.begin()
    answers = os.dup(sys.stdout.fileno())
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    for number, line in enumerate(sys.stdin):
        sys.argv[1:] = json.loads(line)
        if number:
            running.restart_clock()
        if code := cli.run_command():
            return code
        stopping.listen()  # Starting an MPI launcher may have replaced our signal handlers.
        sys.stderr.flush()
        os.write(answers, b"\n")
    gc.freeze()  # Skip the garbage collection at exit, which would delay the sweep by 0.5 s.
    return 0


if __name__ == "__main__":
    sys.exit(serve())
