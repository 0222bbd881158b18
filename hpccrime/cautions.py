"""Warnings about input that is accepted: what was assumed, dropped, or has no effect.

They are held back until the input has proved good, so that a refusal stays a single line, and so
that a run can put them in its log and its report.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def caution(text: str) -> None:
    """Warn the user: later if cautions are being held, or else at once through the log."""
    if (held := _held.get()) is None:
        logging.getLogger("hpccrime").warning("%s", text)
    elif text not in held:
        held.append(text)


@contextmanager
def holding() -> Iterator[list[str]]:
    """Gives the list that cautions go to. Inside another such block, it is that block's list."""
    outer = _held.get()
    token = _held.set(held := [] if outer is None else outer)
    try:
        yield held
    finally:
        _held.reset(token)


def take_cautions() -> list[str]:
    """Those held so far, which the caller must now show."""
    held = _held.get() or []
    taken, held[:] = list(held), []
    return taken
