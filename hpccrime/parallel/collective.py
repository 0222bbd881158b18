"""Reductions over the ranks, and errors that do not leave the other ranks waiting."""

from __future__ import annotations

import logging
import sys
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from hpccrime import stack
from hpccrime.arrays import Floats, Ints
from hpccrime.errors import HpccrimeError, InputError, describe_failure

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Comm: TypeAlias = "Intracomm"
Values: TypeAlias = Sequence[float] | Floats
T = TypeVar("T")
_PATIENCE_SECONDS = 5.0
_mpi = cache(stack.mpi)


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
    if actions := _differing_actions(comm, action):
        rank = next(k for k, each in enumerate(actions) if each != actions[0])
        raise InputError(
            f"rank 0 is at {actions[0]}, but rank {rank} at {actions[rank]}. Make the same calls "
            "on every rank, outside any `if rank == 0`."
        )


def answer_calls_at_exit(comm: Comm, is_finalized: Callable[[], bool]) -> None:
    """At exit, join other ranks' `require_same_call`, so that they get an error and do not hang."""
    while comm and not is_finalized() and _differing_actions(comm, "the end of its program"):
        pass


def _differing_actions(comm: Comm, action: str) -> list[str]:
    """Return every rank's `action` if they differ. If they agree, this costs one reduction."""
    checksum = zlib.crc32(action.encode(errors="backslashreplace"))
    most, minus_least = largest(comm, [checksum, -checksum])
    return [] if most == -minus_least else comm.allgather(action)


def on_root(comm: Comm, action: Callable[..., T], *arguments: Any) -> T:
    """Run `action` on rank 0. All ranks return its result or raise its OSError or HpccrimeError."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = action(*arguments)
    return comm.bcast(result)


def summed(comm: Comm, values: Values) -> Floats:
    """Return the sum of each of `values` over all ranks, as a new array. Collective."""
    sums = np.array(values, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(_mpi().IN_PLACE, sums)
    return sums


def largest(comm: Comm, values: Values) -> Floats:
    """Return the maximum of each of `values` over all ranks, or NaN if any has NaN. Collective.

    For a minimum, negate the value and the result.
    """
    if comm.size == 1:
        return np.array(values, dtype=float)
    keys, MPI = _to_keys(values), _mpi()
    comm.Allreduce(MPI.IN_PLACE, keys, MPI.MAX)
    return _from_keys(keys)


def reduced(comm: Comm, sums: Values, maxima: Values) -> tuple[Floats, Floats]:
    """Return `summed(comm, sums)` and `largest(comm, maxima)`, which travel at the same time."""
    totals = np.array(sums, dtype=float, order="C")
    if comm.size == 1:
        return totals, np.array(maxima, dtype=float)
    keys, MPI = _to_keys(maxima), _mpi()
    MPI.Request.Waitall(
        [comm.Iallreduce(MPI.IN_PLACE, totals), comm.Iallreduce(MPI.IN_PLACE, keys, MPI.MAX)]
    )
    return totals, _from_keys(keys)


def _to_keys(values: Values) -> Ints:
    """Return integers that are ordered as the floats are, with NaN above all others.

    MPI's maximum of floats may drop a NaN, or pick 0 on one rank and −0 on another.
    """
    floats = np.array(values, dtype=float, order="C")
    floats[np.isnan(floats)] = np.nan  # A NaN whose sign bit is set would come below all numbers.
    return _flip_negative(floats.view(np.int64))


def _from_keys(keys: Ints) -> Floats:
    return _flip_negative(keys).view(np.float64)


def _flip_negative(bits: Ints) -> Ints:
    """Reverse the order of the negative numbers in place. Doing so twice changes nothing."""
    bits[bits < 0] ^= 2**63 - 1
    return bits


def root_logger(comm: Comm) -> logging.Logger:
    if comm.rank == 0:
        return logging.getLogger("hpccrime")
    return logging.Logger("hpccrime.silent", level=logging.CRITICAL + 1)
