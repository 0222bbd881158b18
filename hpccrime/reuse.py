"""What a process that runs many cases keeps from one to the next. Any other keeps nothing."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
_kept: dict[str, tuple[object, Any]] | None = None


def begin() -> None:
    global _kept
    _kept = {}


def reused(kind: str, key: Callable[[], object], make: Callable[[], T]) -> T:
    """The last thing of this kind if it has the same key. Nobody may change it."""
    if _kept is None:
        return make()
    wanted = key()
    if kind not in _kept or _kept[kind][0] != wanted:
        _kept.pop(kind, None)
        _kept[kind] = (wanted, make())
    found: T = _kept[kind][1]
    return found
