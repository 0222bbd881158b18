"""The derivative of an equation with respect to one unknown, by the chain rule."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from hpccrime.equations.balance import Equation
from hpccrime.terms import ZERO, Term, derivative, leaves, nodal, summands, unwrapped


def chain(terms: Iterable[Term], unknown: Term) -> list[tuple[Term, Term]]:
    """Return a pair (w, ∂w/∂`unknown`) for each input w of the terms that depends on `unknown`."""
    pairs = ((leaf, nodal(derivative(unwrapped(leaf), unknown))) for leaf in leaves(*terms))
    return [(leaf, rate) for leaf, rate in pairs if rate is not ZERO]


@dataclass(frozen=True)
class Response:
    """One chain-rule term of an equation's derivative by an unknown, through one nodal input w.

    `rate` is ∂w/∂unknown at the nodes. `change` holds the derivatives by w of the source and of the
    flux's coefficients. `spreading` is the coefficient of ∇w in the flux.
    """

    rate: Term
    change: Equation
    spreading: Term = ZERO

    @property
    def terms(self) -> list[Term]:
        return [self.rate, *self.change.terms, self.spreading]


@cache
def responses(equation: Equation, unknown: Term) -> tuple[Response, ...]:
    found = []
    for leaf, rate in chain(equation.terms, unknown):
        flux = ((w, derivative(factor, leaf)) for w, factor in equation.flux)
        change = Equation(
            derivative(equation.source, leaf), tuple(p for p in flux if p[1] is not ZERO)
        )
        found.append(Response(rate, change, dict(equation.flux).get(leaf, ZERO)))
    return tuple(found)


def linear_part(source: Term) -> tuple[Term, Term]:
    """Split a source into the summands that are linear in its inputs at the nodes, and the rest.

    A summand with a switch (a minimum, maximum, abs or comparison) always goes to the rest.
    """
    linear = rest = ZERO
    for each in summands(source):
        if any(leaves(derivative(each, leaf)) for leaf in leaves(each)) or _has_switch(each):
            rest += each
        else:
            linear += each
    return linear, rest


def _has_switch(term: Term) -> bool:
    inner = (part for part in term.parts if isinstance(part, Term) and not term.is_leaf)
    return term.operation == "select" or any(map(_has_switch, inner))
