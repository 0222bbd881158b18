"""Errors, which end a command, and cautions, which warn about input that was accepted.

Cautions are held back until all input has been validated, so that a refusal stays a single line,
and so that a run can put them in its log and its report.
"""

import difflib
import logging
import os
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

EXIT_STOPPED = 75
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class HpccrimeError(Exception):
    """A failure whose message is meant for the user. In a parallel run every rank raises it."""

    exit_code = 1


class InputError(HpccrimeError):
    """The input or the set-up is wrong. This is usually found before any file has been changed."""

    exit_code = 2


class RunFailed(HpccrimeError):
    """The run could not go on. The output and checkpoints that it had saved stay valid."""


class Interrupted(Exception):
    """Wraps an error that all ranks raised between steps, so that the run saves before it ends."""


class Guess(str):
    """A caution about a guess at the input. A later refusal repeats it, as it may be the cause."""


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Prefix the message of any InputError from the block with `source`, a file or a key."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__


def closest(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that `word` is probably a misspelling of."""
    return next(iter(difflib.get_close_matches(word, known, n=1)), None)


def suggestion(word: str, known: Iterable[str], prefix: str = "") -> str:
    choices = list(known)
    if (nearest := closest(word, choices)) is not None:
        return f"Did you mean {prefix}{nearest}?"
    return f"Choose from: {', '.join(choices)}."


def one_line(error: object, limit: int = 200) -> str:
    text = " ".join(str(error).split())
    return text if len(text) <= limit else text[:limit] + "…"


def describe_failure(error: BaseException) -> str:
    """Return a one-line message for any exception, or its traceback if HPCCRIME_DEBUG is set."""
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


def caution(text: str) -> None:
    """Log a warning about the input, or hold it back for later inside a `holding()` block."""
    if (held := _held.get()) is None:
        logging.getLogger("hpccrime").warning("%s", text)
    elif text not in held:
        held.append(text)


@contextmanager
def holding() -> Iterator[list[str]]:
    """Collect input warnings in the yielded list, unlogged. Nested blocks share one list."""
    outer = _held.get()
    token = _held.set(held := [] if outer is None else outer)
    try:
        yield held
    except InputError as error:
        if outer is None and (guesses := [text for text in held if isinstance(text, Guess)]):
            error.args = (f"{error} Note that {guesses[-1]}",)
        raise
    finally:
        _held.reset(token)


def take_cautions() -> list[str]:
    """Return the input warnings held back so far, and forget them. The caller must show them."""
    held = _held.get() or []
    taken, held[:] = list(held), []
    return taken
