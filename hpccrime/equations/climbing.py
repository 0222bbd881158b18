"""Finds where a flux climbs a gradient, however it was written, and fits it along an edge.

That is −D(∇u − αu∇w/w) or −D(∇u − αu∇w), with α a number or a formula in the parameters.
"""

import operator
import random
from collections.abc import Iterable
from fractions import Fraction
from functools import cache
from itertools import product
from typing import NamedTuple

from hpccrime.equations.balance import Equation
from hpccrime.terms import (
    ONE,
    REBUILD,
    ZERO,
    Arithmetic,
    Term,
    apply,
    as_term,
    evaluate,
    leaves,
    named,
    substitute,
    unwrapped,
)

_EXACT: Arithmetic = {
    "number": Fraction,
    "add": operator.add,
    "multiply": operator.mul,
    "inverse": lambda a: 1 / a,
}
#: Any number at which no denominator is 0 can stand for what cancels.
_STAND_IN = as_term(1.2345678)


class Climb(NamedTuple):
    strength: Term
    is_relative: bool


def moves(term: Term, unknowns: list[Term]) -> bool:
    """Whether a term depends on any of these."""
    return not set(unknowns).isdisjoint(leaves(unwrapped(term)))


def climbs(equation: Equation, unknowns: list[Term]) -> dict[Term, Climb]:
    """For each w that is climbed."""
    own, factors, found = equation.unknown, dict(equation.flux), {}
    spreading = factors.pop(own, None)
    for w, factor in factors.items() if spreading is not None else ():
        # An α that is free of w is preferred. Without that wish, a fixed w fits both forms.
        for unwanted, is_relative in product((_atoms(unwrapped(w)), ()), (False, True)):
            strength = unwrapped(-factor * (w if is_relative else 1) / (spreading * own))
            moving = [a for a in _atoms(strength) if a in unwanted or moves(a, unknowns)]
            if (plain := _without(strength, moving)) is not None:
                found[w] = Climb(plain, is_relative)
                break
    return found


@cache
def _atoms(term: Term) -> tuple[Term, ...]:
    """The parts that a term is a ratio of polynomials in."""
    if term.operation not in _EXACT:
        return (term,)
    inner = (each for part in term.parts if isinstance(part, Term) for each in _atoms(part))
    return tuple(dict.fromkeys(inner))


def _without(term: Term, moving: list[Term]) -> Term | None:
    """The term without these atoms, if they cancel. Exact fractions leave no doubt about that."""
    source = random.Random(0)

    def drawn(atoms: Iterable[Term]) -> dict[Term, Fraction]:
        return {each: Fraction(source.getrandbits(64)) for each in atoms}

    known = drawn(atoms := _atoms(term))
    try:
        first, moved, other = (
            evaluate([term], known | drawn(some), _EXACT)[0] for some in ([], moving, atoms)
        )
    except (ArithmeticError, ValueError):  # It divides by 0, or holds an infinite number.
        return None
    if moved != first:
        return None
    if other == first:
        return as_term(first)
    stand_ins = {each: _STAND_IN + k if each in moving else each for k, each in enumerate(atoms)}
    return as_term(evaluate([term], stand_ins, REBUILD)[0])


def far(term: Term) -> Term:
    """At the other end of an edge."""
    return substitute(term, {leaf: named(f"far {leaf}") for leaf in leaves(term)})


def fitted_difference(u: Term, strengths: dict[Term, Climb]) -> Term:
    """What ∇u and its climbs become along an edge. It is 0 where u is at rest.

    A climb by ∇w gets the weights of Scharfetter and Gummel (1969), which keep the speed of any
    drift. One by ∇w/w gets their geometric mean, which for α = 2 needs no logarithm.
    """
    here, there, rise = ONE, ONE, ZERO
    for w, (alpha, is_relative) in strengths.items():
        mean = (alpha + far(alpha)) / 2
        if not is_relative:
            rise += mean * (far(w) - w)
        elif mean / 2 is ONE:
            here, there = here * w, there * far(w)
        else:
            there *= (far(w) / w) ** (mean / 2)
    against = _bernoulli(abs(rise))
    back, forth = (against + apply("select", rise, *pair) for pair in ((0, -rise), (rise, 0)))
    return as_term((back * far(u) * here**2 - forth * u * there**2) / (here * there))


def _bernoulli(x: Term) -> Term:
    """x / (eˣ − 1), for x ≥ 0."""
    fall = apply("exp", -x)
    return apply("select", x - 0.01, x * fall / (1 - fall), 1 - x / 2 + x**2 / 12 - x**4 / 720)
