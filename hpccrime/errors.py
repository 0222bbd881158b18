"""The few exception types, each with its exit code."""

import difflib
import os
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

EXIT_STOPPED = 75


class HpccrimeError(Exception):
    """A failure whose message is meant for the user. In a parallel run every rank raises it."""

    exit_code = 1


class InputError(HpccrimeError):
    """Bad input or set-up. Nothing was changed."""

    exit_code = 2


class RunFailed(HpccrimeError):
    """The run could not go on. What it had saved stays valid."""


class Interrupted(Exception):
    """Raised on every rank between two steps. The run saves, and then raises its `__cause__`."""


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file or key that an InputError is about in front of its message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__


def suggestion(word: str, known: Iterable[str], prefix: str = "") -> str:
    """Point to the nearest known word, or list them all if none is near."""
    choices = list(known)
    if nearest := difflib.get_close_matches(word, choices, n=1):
        return f"Did you mean {prefix}{nearest[0]}?"
    return f"Choose from: {', '.join(choices)}."


def one_line(error: object, limit: int = 200) -> str:
    """A library's message, or a user's text, made fit to quote inside a message of ours."""
    text = " ".join(str(error).split())
    return text if len(text) <= limit else text[:limit] + "…"


def describe_failure(error: BaseException) -> str:
    """One line for any exception. With HPCCRIME_DEBUG set, its traceback."""
    if os.environ.get("HPCCRIME_DEBUG"):
        return "".join(traceback.format_exception(error))
    if isinstance(error, HpccrimeError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted. A run goes on from its last checkpoint with `hpccrime resume`."
    if isinstance(error, MemoryError):
        return "out of memory. Make the mesh coarser, or use more machines."
    if isinstance(error, OSError):
        reason = error.strerror or one_line(error)
        return f"{error.filename or 'a file'}: {reason}. Check the path and the disk."
    return (
        f"unexpected {type(error).__name__}: {one_line(error)}. "
        "Set HPCCRIME_DEBUG=1 for the traceback, and please report it."
    )
