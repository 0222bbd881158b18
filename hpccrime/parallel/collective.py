"""Collective error handling: a rank that raises must not leave the others waiting for it."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.errors import HpccrimeError, InputError, describe_failure

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Comm: TypeAlias = "Intracomm"
T = TypeVar("T")
_PATIENCE_SECONDS = 5.0


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """If the block raises an HpccrimeError or OSError on any rank, raise it on every rank.

    The lowest failing rank's error is used. The block must not wait for a rank that may already
    have raised, or it hangs. Other exceptions are bugs, and end the job.
    """
    failure: Exception | None = None
    try:
        yield
    except (HpccrimeError, OSError) as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=min)
    if first < comm.size:
        shared = comm.bcast(failure, root=first)
        failure = failure if failure and comm.rank == first else shared
        vars(failure)["raised_on"] = comm.size
        raise failure


def is_shared(error: Exception, comm: Comm) -> bool:
    """Return whether every rank raised this error. Only then may its handler communicate."""
    return bool(vars(error).get("raised_on", 1) == comm.size)


@contextmanager
def or_abort(lifeline: Comm) -> Iterator[None]:
    """Let an exception leave the block if every rank raises one; otherwise abort the MPI job.

    `lifeline` is a duplicate of the ranks' communicator that carries no other messages.
    """
    try:
        yield
    except BaseException as error:
        everyone = lifeline.Ibarrier()
        # Higher ranks wait longer, so that only the lowest failed rank prints its error.
        stagger = min(0.2 * lifeline.rank, _PATIENCE_SECONDS)
        deadline = time.monotonic() + _PATIENCE_SECONDS + stagger
        while not everyone.Test():
            if time.monotonic() > deadline:
                message = f"rank {lifeline.rank}: {describe_failure(error)}"
                print(message, file=sys.stderr, flush=True)
                time.sleep(0.1)  # On Abort, mpiexec drops output that it has not yet forwarded.
                lifeline.Abort(1)
            time.sleep(0.001)
        raise


def require_same_call(comm: Comm, action: str) -> None:
    """Raise InputError unless all ranks are making the same API call, `action`, to avoid a hang."""
    actions = comm.allgather(action)
    if len(set(actions)) > 1:
        rank = next(k for k, each in enumerate(actions) if each != actions[0])
        raise InputError(
            f"rank 0 is at {actions[0]}, but rank {rank} at {actions[rank]}. Make the same calls "
            "on every rank, outside any `if rank == 0`."
        )


def answer_calls_at_exit(comm: Comm, is_finalized: Callable[[], bool]) -> None:
    """At exit, join other ranks' `require_same_call`, so that they get an error and do not hang."""
    while comm and not is_finalized() and len(set(comm.allgather("the end of its program"))) > 1:
        pass


def on_root(comm: Comm, action: Callable[..., T], *arguments: Any) -> T:
    """Run `action` on rank 0. All ranks return its result or raise its OSError or HpccrimeError."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = action(*arguments)
    return comm.bcast(result)


def gather_rows(comm: Comm, values: list[float] | Floats) -> Floats:
    """Allgather `values` into one row per rank, so one exchange serves sums, minima and maxima."""
    mine = np.asarray(values, dtype=float)
    if comm.size == 1:
        return mine[None]
    rows = np.empty((comm.size, mine.size))
    comm.Allgather(mine, rows)
    return rows


def root_logger(comm: Comm) -> logging.Logger:
    if comm.rank == 0:
        return logging.getLogger("hpccrime")
    return logging.Logger("hpccrime.silent", level=logging.CRITICAL + 1)
