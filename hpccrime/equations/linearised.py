"""The derivative of an equation by one unknown, through the leaves that depend on it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from hpccrime.equations.balance import Equation
from hpccrime.terms import ZERO, Term, derivative, leaves, nodal, summands, unwrapped


def chain(terms: Iterable[Term], unknown: Term) -> list[tuple[Term, Term]]:
    """The leaves that move with an unknown, each with its rate at the nodes."""
    pairs = ((leaf, nodal(derivative(unwrapped(leaf), unknown))) for leaf in leaves(*terms))
    return [(leaf, rate) for leaf, rate in pairs if rate is not ZERO]


@dataclass(frozen=True)
class Response:
    """If the unknown moves by φⱼ, a leaf moves by `rate`ⱼ φⱼ. For each unit of that, the source and
    the flux move by φⱼ times those of `change`, and the flux also by `spreading` ∇φⱼ."""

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
    """The summands that are a number times a leaf, and the rest."""
    linear = rest = ZERO
    for each in summands(source):
        if any(leaves(derivative(each, leaf)) for leaf in leaves(each)) or _jumps(each):
            rest += each
        else:
            linear += each
    return linear, rest


def _jumps(term: Term) -> bool:
    inner = (part for part in term.parts if isinstance(part, Term) and not term.is_leaf)
    return term.operation == "select" or any(map(_jumps, inner))
