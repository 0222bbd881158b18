"""Runs one command after another for a sweep, which so pays once for the libraries and the mesh.

Each line of its input is a list of arguments in JSON. It answers a success with a line, and ends
with the exit code of anything else.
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
        if code := cli.outcome():
            return code
        stopping.listen()  # A launcher's handlers may have taken its place.
        sys.stderr.flush()
        os.write(answers, b"\n")
    gc.freeze()  # The sweep waits for us, and searching the libraries for garbage takes 0.5 s.
    return 0


if __name__ == "__main__":
    sys.exit(serve())
