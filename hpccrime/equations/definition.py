"""A model's function, run once on terms: all that solvers and the linear theory know of it."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from hpccrime.equations.balance import LEVEL, Allocation, Balance, Equation, Flux, grad
from hpccrime.equations.burglary import burglary
from hpccrime.equations.table import ATTRACTIVENESS, DAMPING, PARAMETERS, PLAIN, FieldTable
from hpccrime.errors import HpccrimeError, InputError, one_line, suggestion
from hpccrime.terms import (
    NUMPY,
    ZERO,
    Term,
    as_term,
    derivative,
    evaluate,
    is_tracing,
    leaves,
    named,
    nodal,
    unwrapped,
)

_A = nodal(named("static_attractiveness") + named(ATTRACTIVENESS.unknown))
PERCEIVED = nodal(_A * named(DAMPING))


@dataclass(frozen=True)
class Definition:
    """`equations` go with `table.state`."""

    table: FieldTable
    equations: tuple[Equation, ...]
    crime_rate: Term

    @cached_property
    def unknowns(self) -> list[Term]:
        return [named(each.unknown) for each in self.table.state]

    @cached_property
    def fields(self) -> list[Term]:
        """What a run shows for each unknown."""
        return [_A if each == ATTRACTIVENESS else named(each.name) for each in self.table.state]

    @cached_property
    def leaves(self) -> tuple[Term, ...]:
        return leaves(*(t for each in self.equations for t in each.terms), self.crime_rate)

    def name_of(self, leaf: Term) -> str:
        """In a checkpoint."""
        other = "A" if leaf is PERCEIVED else leaf.fingerprint[:12]
        return str(leaf.parts[0]) if leaf.operation == "named" else other

    def reads(self, parameter: str) -> bool:
        return named(parameter) in leaves(*map(unwrapped, self.leaves))

    def flux_factor(self, equation: Equation, leaf: Term) -> Term:
        """What multiplies the gradient of a named leaf in a flux, by the chain rule."""
        parts = (factor * derivative(unwrapped(w), leaf) for w, factor in equation.flux)
        return unwrapped(sum(parts, ZERO))

    @cached_property
    def digest(self) -> str:
        """Of the equations' values at fixed points, so that it outlasts a rewording of them.

        Stored runs hold it: never change how it is made.
        """
        used = sorted(leaves(*map(unwrapped, self.leaves)), key=lambda leaf: leaf.parts)
        terms = [unwrapped(self.crime_rate)]
        for equation in self.equations:
            slopes = (self.flux_factor(equation, w) * named(f"∇{w.parts[0]}") for w in used)
            terms += [unwrapped(equation.source), sum(slopes, ZERO)]
        known = {leaf: _probes(leaf.parts[0]) for leaf in leaves(*terms)}
        with np.errstate(all="ignore"):
            values = evaluate(terms, known) + evaluate(terms, known, {**NUMPY, "select": _blend})
        text = " ".join(f"{v + 0.0:.6g}" for each in values for v in np.broadcast_to(each, 1024))
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def _probes(name: str) -> Any:
    """1,024 numbers for a name: half between 0.1 and 10, the rest wider, and a few below 0."""
    shares = np.frombuffer(hashlib.shake_128(name.encode()).digest(4096), "<u4") / 2**31 - 1
    return 10.0 ** (shares * np.repeat([1, 3], 512)) * np.repeat([1, -1], [896, 128])


def _blend(switch: Any, first: Any, second: Any) -> Any:
    """A switch that is never quite on or off, so that its threshold and both sides always show."""
    share = 0.5 + np.arctan(np.arcsinh(switch)) / np.pi
    return share * first + (1 - share) * second


class _Names:
    def __init__(self, kind: str, terms: Mapping[str, Term]) -> None:
        self._kind, self._terms = kind, terms

    def __getattr__(self, name: str) -> Term:
        if name not in self._terms:
            raise InputError(f"{name} is not a {self._kind}. {suggestion(name, self._terms)}")
        return self._terms[name]


def trace(
    function: Callable[..., Any], table: FieldTable, parameters: Iterable[str] = ()
) -> Definition:
    fields = {each.unknown: named(each.unknown) for each in table.state}
    given = {name: named(name) for name in (*PARAMETERS, *parameters)}
    # Between the nodes, a quadratic η can dip below 0 beside a jump.
    given["eta"] = np.maximum(given["eta"], 0)  # type: ignore[call-overload]
    token = is_tracing.set(True)
    try:
        found = function(
            _Names("field", fields | {"A": PERCEIVED}), grad, _Names("parameter", given)
        )
        wanted = [*fields, table.crime_rate.name]
        if not isinstance(found, Mapping) or set(found) != set(wanted):
            has = ", ".join(map(str, found)) if isinstance(found, Mapping) else type(found).__name__
            raise InputError(
                f"its function gives {one_line(has, 80)}. Return a dict of {', '.join(wanted)}."
            )
        equations = tuple(_checked(name, found[name]) for name in fields)
        return Definition(table, equations, as_term(found[table.crime_rate.name]))
    except HpccrimeError:
        raise
    except (TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"its function of (u, grad, p) cannot be used: {error}.") from error
    finally:
        is_tracing.reset(token)


def _checked(name: str, balance: object) -> Equation:
    if isinstance(balance, Allocation):
        preference = nodal(balance.preference)
        share: Any = np.maximum(preference - LEVEL, 0)
        return Equation(nodal(share) - named(name), (), named(name), preference)
    if not isinstance(balance, Balance):
        raise InputError(f"{name} has no equation. Give it Balance(source=..., flux=...).")
    if isinstance(balance.source, Flux):
        raise InputError(f"the source of {name} is a gradient. Give that as its flux.")
    if isinstance(flux := balance.flux, Flux):
        return Equation(as_term(balance.source), tuple(flux.factors.items()), named(name))
    if flux is not None and not (isinstance(flux, int | float) and flux == 0):
        raise InputError(
            f"the flux of {name} has no gradient. Write it like -0.1 * grad(u.{name})."
        )
    return Equation(as_term(balance.source), (), named(name))


@cache
def standard() -> Definition:
    return trace(burglary, PLAIN)
