"""Computes a kernel's fingerprint: a digest of all the code and constants it is compiled from.

It follows the names that the kernel uses, through the functions, classes and constants of its
package. It reads the loaded code, not the files, which an upgrade may change under a running job.
It does not see what is imported inside a function, or what `numba.extending.overload` adds.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cached_property
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from hpccrime.terms import Term

_PLAIN = {str, bytes, int, float, bool, type(None)}


def fingerprint(kernel: Any) -> bytes:
    words = _Walk({"hpccrime", _package(kernel.__module__)}).words(kernel)
    return hashlib.sha256("\0".join(words).encode()).digest()


def _package(module: str | None) -> str:
    return str(module).partition(".")[0]


def _library(module: str | None) -> str:
    """Identify a third-party module by its name and version, in place of its code."""
    return f"{module} {getattr(sys.modules.get(_package(module)), '__version__', '')}"


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


class _Walk:
    def __init__(self, packages: set[str]) -> None:
        self._packages = packages
        self._seen: dict[int, int] = {}

    def words(self, start: Any) -> Iterator[str]:
        waiting = [start]
        while waiting:
            thing = waiting.pop()
            if type(thing) in _PLAIN:
                yield repr(thing)
            elif (place := self._seen.get(id(thing))) is not None:
                yield f"see {place}"
            elif (parts := self._parts(thing)) is None:
                # If this repr includes a memory address, the kernel is recompiled in every process,
                # which is slow but safe.
                yield repr(thing)
            else:
                if isinstance(thing, FunctionType | type):  # These may refer to themselves.
                    self._seen[id(thing)] = len(self._seen)
                yield f"{type(thing).__name__} of {len(parts)}"
                waiting += parts

    def _parts(self, thing: Any) -> list[Any] | None:
        match thing:
            case Dispatcher():
                return [thing.py_func, thing.targetoptions, thing.locals]
            case FunctionType() | type() if _package(thing.__module__) not in self._packages:
                return [_library(thing.__module__), thing.__qualname__]
            case FunctionType():
                return self._function_parts(thing)
            case type():
                return [thing.__bases__, _members(thing)]
            case BuiltinFunctionType():
                return [_library(thing.__module__), thing.__qualname__]
            case CodeType():
                names = (thing.co_names, thing.co_varnames, thing.co_freevars, thing.co_cellvars)
                return [thing.co_code, thing.co_exceptiontable, thing.co_consts, repr(names)]
            case ModuleType():
                return [_library(thing.__name__)]
            case Term():
                return [thing.fingerprint]
            case Enum():
                return [type(thing), thing.value]
            case np.ndarray():
                return [str(thing.dtype), thing.shape, thing.tobytes()]
            case property():
                return [thing.fget, thing.fset]
            case cached_property():
                return [thing.func]
            case dict():
                return list(thing.items())
            case tuple() | list():
                return list(thing)
            case set() | frozenset():
                return sorted(thing, key=repr)
            case _ if hasattr(thing, "__wrapped__"):  # A decorator's wrapper around a function.
                return [thing.__wrapped__]
            case _ if _package(type(thing).__module__) in self._packages:
                return [type(thing), thing.__getstate__()]
        return None

    def _function_parts(self, function: FunctionType) -> list[Any]:
        names = sorted(_names(function.__code__))
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        used += [cell.cell_contents for cell in function.__closure__ or ()]
        # Append to `used` while looping over it, so that a reference such as `package.module.name`
        # is followed through each module to the object that it names.
        for each in used:
            if inspect.ismodule(each) and _package(each.__name__) in self._packages:
                found = (vars(each)[name] for name in names if name in vars(each))
                used += [new for new in found if not inspect.ismodule(new) or _is_in(new, each)]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, used]


def _is_in(module: ModuleType, package: ModuleType) -> bool:
    return module.__name__.startswith(f"{package.__name__}.")


def _members(kind: type) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(kind).items()
        if inspect.isfunction(value) or not name.startswith(("__", "_abc_"))
    }
