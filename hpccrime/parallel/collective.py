"""Failing as one: a rank that raises must not leave the others waiting for it."""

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
    """If the block raises an HpccrimeError or OSError on any rank, raise the first on all.

    The block itself must not communicate. Other exceptions are bugs, and end the job.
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
    """Whether every rank has this error. Only then may its handler communicate."""
    return bool(vars(error).get("raised_on", 1) == comm.size)


@contextmanager
def or_abort(lifeline: Comm) -> Iterator[None]:
    """An exception leaves the block only if every rank has one. Otherwise it ends the whole job.

    `lifeline` is a duplicate of the ranks' communicator that carries nothing else.
    """
    try:
        yield
    except BaseException as error:
        everyone = lifeline.Ibarrier()
        # Later ranks wait longer, so that only the first of those that failed speaks.
        deadline = (
            time.monotonic() + _PATIENCE_SECONDS + min(0.2 * lifeline.rank, _PATIENCE_SECONDS)
        )
        while not everyone.Test():
            if time.monotonic() > deadline:
                print(
                    f"rank {lifeline.rank}: {describe_failure(error)}", file=sys.stderr, flush=True
                )
                time.sleep(0.1)  # The launcher drops what it has not yet passed on.
                lifeline.Abort(1)
            time.sleep(0.001)
        raise


def roll_call(comm: Comm, action: str) -> None:
    """Refuse a call of a user's program that other ranks are not making, which would hang."""
    actions = comm.allgather(action)
    if len(set(actions)) > 1:
        rank = next(k for k, each in enumerate(actions) if each != actions[0])
        raise InputError(
            f"rank 0 is at {actions[0]}, but rank {rank} at {actions[rank]}. Make the same calls "
            "on every rank, outside any `if rank == 0`."
        )


def answer_roll_calls(comm: Comm, is_finalized: Callable[[], bool]) -> None:
    """For a rank whose program has ended, so that the others get an error and do not wait."""
    while comm and not is_finalized() and len(set(comm.allgather("the end of its program"))) > 1:
        pass


def on_root(comm: Comm, action: Callable[..., T], *arguments: Any) -> T:
    """Do something on rank 0 alone. Every rank gets its result, or its error."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = action(*arguments)
    shared: T = comm.bcast(result)
    return shared


def gather_rows(comm: Comm, values: list[float] | Floats) -> Floats:
    """One row a rank, on every rank: sums, minima and maxima then cost a single exchange."""
    mine = np.asarray(values, dtype=float)
    if comm.size == 1:
        return mine[None]
    rows = np.empty((comm.size, mine.size))
    comm.Allgather(mine, rows)
    return rows


def root_logger(comm: Comm) -> logging.Logger:
    """The package's logger on rank 0, and a silent one on the others."""
    if comm.rank == 0:
        return logging.getLogger("hpccrime")
    return logging.Logger("hpccrime.silent", level=logging.CRITICAL + 1)
