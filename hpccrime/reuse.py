"""A cache that lets a sweep's worker reuse objects, such as a mesh, from one case to the next."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
_kept: dict[str, tuple[object, Any]] | None = None


def begin() -> None:
    """Turn the cache on for this process. Until then, `reused` keeps nothing."""
    global _kept
    _kept = {}


def reused(kind: str, key: Callable[[], object], make: Callable[[], T]) -> T:
    """Return the cached object of this `kind` if `key()` is unchanged, or else `make()` a new one.
    The caller must not modify it."""
    if _kept is None:
        return make()
    wanted = key()
    if kind not in _kept or _kept[kind][0] != wanted:
        _kept.pop(kind, None)
        _kept[kind] = (wanted, make())
    return _kept[kind][1]
