"""Cautions: warnings about accepted input, such as what was assumed, dropped or has no effect.

They are held back until all input has been validated, so that a refusal stays a single line, and so
that a run can put them in its log and its report.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def caution(text: str) -> None:
    """Warn the user about the input: later if inside `holding`, or else at once through the log."""
    if (held := _held.get()) is None:
        logging.getLogger("hpccrime").warning("%s", text)
    elif text not in held:
        held.append(text)


@contextmanager
def holding() -> Iterator[list[str]]:
    """Collect cautions in the yielded list, and do not log them. Nested blocks share one list."""
    outer = _held.get()
    token = _held.set(held := [] if outer is None else outer)
    try:
        yield held
    finally:
        _held.reset(token)


def take_cautions() -> list[str]:
    """Return the cautions held so far and clear them. The caller must show them."""
    held = _held.get() or []
    taken, held[:] = list(held), []
    return taken
