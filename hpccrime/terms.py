"""Symbolic formulas: arithmetic on a `Term` builds a tree, to be differentiated or compiled."""

from __future__ import annotations

import hashlib
import numbers
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np

from hpccrime.errors import caution
from hpccrime.pointwise import Pointwise, is_tracing, not_at_a_point

FUNCTIONS = ("exp", "log", "sqrt", "tanh", "sin", "cos")
#: Maps each operation's name to its implementation. select(a, b, c) is b if a > 0, and else c.
Arithmetic = Mapping[str, Callable[..., Any]]
NUMPY: Arithmetic = {
    "number": np.float64,
    "add": operator.add,
    "multiply": operator.mul,
    "inverse": np.reciprocal,
    "power": np.power,
    "select": lambda a, b, c: np.where(a > 0, b, c),
    **{name: getattr(np, name) for name in FUNCTIONS},
}


class Term(Pointwise):
    """A formula's tree: a number, a leaf or an operation. Identical trees are the same object.

    A leaf is an input, such as a field or a parameter. It is made by `named` or by `nodal`.
    """

    def __init__(self, operation: str, parts: tuple[Any, ...]) -> None:
        self.operation, self.parts = operation, parts
        words = [getattr(part, "fingerprint", part) for part in parts]
        self.fingerprint = hashlib.sha256(repr([operation, words]).encode()).hexdigest()

    @property
    def is_leaf(self) -> bool:
        return self.operation in ("named", "nodal")

    def __repr__(self) -> str:
        return f"Term({self.fingerprint})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _term, (self.operation, *self.parts)

    def __add__(self, other: Any) -> Any:
        return apply("add", self, other) if _is_scalar(other) else NotImplemented

    def __mul__(self, other: Any) -> Any:
        return apply("multiply", self, other) if _is_scalar(other) else NotImplemented

    __radd__, __rmul__ = __add__, __mul__

    def __pos__(self) -> Term:
        return self

    def __neg__(self) -> Any:
        return -1 * self

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return other + -self

    def __truediv__(self, other: Any) -> Any:
        return self * apply("inverse", other)

    def __rtruediv__(self, other: Any) -> Any:
        return apply("inverse", self) * other

    def __pow__(self, other: Any) -> Any:
        exponent = as_term(other)
        if exponent.operation != "number":
            return apply("power", self, exponent)
        if (times := exponent.parts[0]) not in range(-8, 9):
            return apply("power", self, times)
        return reduce(operator.mul, [self if times > 0 else 1 / self] * abs(int(times)), ONE)

    def __rpow__(self, other: Any) -> Term:
        return apply("power", other, self)

    def __gt__(self, other: Any) -> Term:
        return apply("select", self - other, 1, 0)

    def __lt__(self, other: Any) -> Term:
        return apply("select", other - self, 1, 0)

    def __ge__(self, other: Any) -> Any:
        return 1 - (self < other)

    def __le__(self, other: Any) -> Any:
        return 1 - (self > other)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, numbers.Real) or (is_tracing.get() and isinstance(other, Term)):
            raise TypeError("a field cannot be tested for being equal to something; use < or >")
        return self is other

    __hash__ = object.__hash__

    def __abs__(self) -> Term:
        return apply("select", self, self, -self)

    def __bool__(self) -> bool:
        raise TypeError(
            "a field has many values, so `if`, `min`, `max` and `np.where` cannot decide on it; "
            "use np.minimum, np.maximum, or a factor such as (u.A > 2)"
        )

    def __float__(self) -> float:
        raise TypeError("a field is not one number; use np.exp in place of math.exp, and so on")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        box = np.empty((), object)
        box[()] = _InArray(self.operation, self.parts) if is_tracing.get() else self
        return box

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **_: Any) -> Any:
        if method != "__call__":
            raise TypeError(not_at_a_point(f"np.{function.__name__}.{method}"))
        if function.__name__ in FUNCTIONS:
            return apply(function.__name__, *operands)
        if function.__name__ not in _UFUNCS:
            known = ", ".join([*FUNCTIONS, "abs", "minimum", "maximum"])
            raise TypeError(f"np.{function.__name__} is not known; use arithmetic, or {known}")
        return _UFUNCS[function.__name__](*map(as_term, operands))


class _InArray(Term):
    """A term that was made into an array by itself. In an array of a list, terms stay as they are.

    NumPy does not tell the term whether such an array is then summed, so it can only be warned of.
    """


_UFUNCS: Arithmetic = {
    **{"add": operator.add, "subtract": operator.sub, "negative": operator.neg, "absolute": abs},
    **{"multiply": operator.mul, "divide": operator.truediv, "power": operator.pow},
    **{"greater": operator.gt, "greater_equal": operator.ge},
    **{"less": operator.lt, "less_equal": operator.le},
    "square": lambda a: a * a,
    "maximum": lambda a, b: apply("select", b - a, b, a),
    "minimum": lambda a, b: apply("select", a - b, b, a),
}


@cache
def _term(operation: str, *parts: Any) -> Term:
    return Term(operation, parts)


def _is_scalar(value: object) -> bool:
    return isinstance(value, Term | numbers.Real) or getattr(value, "shape", None) == ()


def as_term(value: Any) -> Term:
    if not _is_scalar(value):
        raise TypeError(
            f"a {type(value).__name__} stands where a number or a field must; "
            "what varies in space comes in as a parameter"
        )
    if isinstance(value, _InArray):
        caution(
            "a variant makes an array of a field, as np.asarray and SciPy do. That array holds the "
            "value at one point, so its mean, sum or maximum is the field itself. Use u.A and the "
            "other fields as they are."
        )
        return _term(value.operation, *value.parts)
    return value if isinstance(value, Term) else _term("number", float(value) + 0.0)


ZERO, ONE = as_term(0), as_term(1)


def named(name: str) -> Term:
    return _term("named", name)


def nodal(term: Term) -> Term:
    """Wrap a formula as one input, to be computed at the nodes and interpolated between them."""
    inner = unwrapped(term)
    return inner if inner.operation in ("named", "number") else _term("nodal", inner)


def unwrapped(term: Term) -> Term:
    """Replace each formula that `nodal` has wrapped as a single input by the formula itself."""
    return substitute(term, {w: w.parts[0] for w in leaves(term) if w.operation == "nodal"})


def apply(operation: str, *operands: Any) -> Term:
    """Return an operation's term, simplified (0·x = 0) so that derivatives read fewer fields."""
    parts = [as_term(each) for each in operands]
    if all(part.operation == "number" for part in parts):
        with np.errstate(all="ignore"):
            return as_term(NUMPY[operation](*(part.parts[0] for part in parts)))
    if operation in ("add", "multiply"):
        first, second = parts = sorted(parts, key=lambda part: part.operation != "number")
        if first is (ZERO if operation == "add" else ONE):
            return second
        if operation == "multiply" and first is ZERO:
            return ZERO
        if operation == second.operation == "multiply" and not leaves(first, second.parts[0]):
            return apply(operation, first * second.parts[0], second.parts[1])
    if operation == "select" and parts[1] is parts[2]:
        return parts[1]
    if operation == "select" and parts[0].operation == "number":
        return parts[1] if parts[0].parts[0] > 0 else parts[2]
    return _term(operation, *parts)


def leaves(*terms: Term) -> tuple[Term, ...]:
    return tuple(dict.fromkeys(leaf for term in terms for leaf in _leaves(term)))


@cache
def _leaves(term: Term) -> tuple[Term, ...]:
    return (term,) if term.is_leaf else () if term.operation == "number" else leaves(*term.parts)


def evaluate(
    terms: Iterable[Term], known: Mapping[Term, Any], arithmetic: Arithmetic = NUMPY
) -> list[Any]:
    """Compute terms from the `known` values of their inputs. Shared parts are computed once."""
    values = dict(known)

    def value(term: Term) -> Any:
        if term not in values:
            operands = term.parts if term.operation == "number" else map(value, term.parts)
            values[term] = arithmetic[term.operation](*operands)
        return values[term]

    found = [value(term) for term in terms]
    values.clear()  # The recursive closure would keep these arrays until a garbage collection.
    return found


REBUILD: Arithmetic = {name: lambda *a, name=name: apply(name, *a) for name in NUMPY} | {
    "number": as_term
}


def substitute(term: Term, others: Mapping[Term, Term]) -> Term:
    known = {leaf: others.get(leaf, leaf) for leaf in leaves(term)}
    result: Term = evaluate([term], known, REBUILD)[0]
    return result


def summands(term: Term) -> list[Term]:
    if term.operation == "add":
        return [each for part in term.parts for each in summands(part)]
    return [term]


def _power_rule(f: Term, a: Term, b: Term) -> list[Any]:
    slope = b * a ** (b - 1)
    if b.operation != "number" or b.parts[0] < 1:
        slope = apply("select", abs(a), slope, 1 - (abs(b - 1) > 0))
    return [slope, apply("select", a, f * apply("log", a), 0)]


#: The partial derivatives of each operation f by its operands a and b. That of √a is 0 at a = 0.
_RULES: Mapping[str, Callable[..., list[Any]]] = {
    "add": lambda f, a, b: [1, 1],
    "multiply": lambda f, a, b: [b, a],
    "inverse": lambda f, a: [-f * f],
    "power": _power_rule,
    "exp": lambda f, a: [f],
    "log": lambda f, a: [1 / a],
    "sqrt": lambda f, a: [apply("select", f, 0.5 / f, 0)],
    "tanh": lambda f, a: [1 - f * f],
    "sin": lambda f, a: [apply("cos", a)],
    "cos": lambda f, a: [-apply("sin", a)],
}


@cache
def derivative(term: Term, leaf: Term) -> Term:
    """Return a term's partial derivative by the input `leaf`, with its other inputs held fixed."""
    if term is leaf or leaf not in leaves(term):
        return ONE if term is leaf else ZERO
    inner = [derivative(part, leaf) for part in term.parts]
    if term.operation == "select":
        return apply("select", term.parts[0], *inner[1:])
    outer = _RULES[term.operation](term, *term.parts)
    return sum(map(operator.mul, outer, inner), ZERO)
