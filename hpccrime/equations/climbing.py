"""Recognises a flux that carries a field u up the gradient of some w, for the `fitted` scheme.

Such a flux is −D(∇u − αu∇w/w) or −D(∇u − αu∇w), where α is a number or a formula in the parameters.
It is recognised by evaluating it, so it does not matter how the model's author has arranged it.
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
#: Replaces a factor that cancels out of a formula. Any number that makes no denominator 0 will do.
_STAND_IN = as_term(1.2345678)


class Climb(NamedTuple):
    """The drift of u up ∇w: its strength α, and whether it follows ∇w/w (relative) or ∇w."""

    strength: Term
    is_relative: bool


def moves(term: Term, unknowns: list[Term]) -> bool:
    """Return whether a term depends on any of the given unknowns."""
    return not set(unknowns).isdisjoint(leaves(unwrapped(term)))


def climbs(equation: Equation, unknowns: list[Term]) -> dict[Term, Climb]:
    """Return each w up whose gradient the unknown drifts; none if the unknown does not diffuse."""
    own, factors, found = equation.unknown, dict(equation.flux), {}
    spreading = factors.pop(own, None)
    for w, factor in factors.items() if spreading is not None else ():
        # For a parameter w, both ∇w/w and ∇w match. Prefer the form whose α does not contain w.
        for unwanted, is_relative in product((_atoms(unwrapped(w)), ()), (False, True)):
            strength = unwrapped(-factor * (w if is_relative else 1) / (spreading * own))
            moving = [a for a in _atoms(strength) if a in unwanted or moves(a, unknowns)]
            if (plain := _without(strength, moving)) is not None:
                found[w] = Climb(plain, is_relative)
                break
    return found


@cache
def _atoms(term: Term) -> tuple[Term, ...]:
    """Return a term's atoms: the operands left after splitting all sums, products and inverses."""
    if term.operation not in _EXACT:
        return (term,)
    inner = (each for part in term.parts if isinstance(part, Term) for each in _atoms(part))
    return tuple(dict.fromkeys(inner))


def _without(term: Term, moving: list[Term]) -> Term | None:
    """Return the term with the `moving` subterms cancelled out, or None if they do not cancel.

    The term is evaluated at random exact fractions, so that rounding cannot hide a dependence.
    """
    source = random.Random(0)

    def drawn(atoms: Iterable[Term]) -> dict[Term, Fraction]:
        return {each: Fraction(source.getrandbits(64)) for each in atoms}

    known = drawn(atoms := _atoms(term))
    try:
        first, moved, other = (
            evaluate([term], known | drawn(some), _EXACT)[0] for some in ([], moving, atoms)
        )
    except (ArithmeticError, ValueError):  # The term divides by 0, or contains an infinity.
        return None
    if moved != first:
        return None
    if other == first:
        return as_term(first)
    stand_ins = {each: _STAND_IN + k if each in moving else each for k, each in enumerate(atoms)}
    return as_term(evaluate([term], stand_ins, REBUILD)[0])


def far(term: Term) -> Term:
    """Return the same formula in new symbols, for the values at a mesh edge's other end."""
    return substitute(term, {leaf: named(f"far {leaf}") for leaf in leaves(term)})


def fitted_difference(u: Term, strengths: dict[Term, Climb]) -> Term:
    """Return what replaces u′ − u on an edge, to carry u's drifts too. ′ marks the far end.

    A drift up ∇w weights u and u′ as Scharfetter and Gummel (1969) do, which keeps the speed of any
    drift. One up ∇w/w weights them by (w′/w)^(±α/2), which for α = 2 needs no logarithm.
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


def edge_flows(equation: Equation, unknowns: list[Term]) -> dict[Term, Term]:
    """Group an equation's flux by coefficient k, and return each group's flow along a mesh edge.
    A kernel multiplies that flow by the edge's stiffness entry ∫k∇φᵢ·∇φⱼ."""
    own, found = equation.unknown, dict[Term, Term]()
    strengths = climbs(equation, unknowns)
    for w, factor in (pair for pair in equation.flux if pair[0] not in strengths):
        flow = fitted_difference(w, strengths) if w is own and strengths else far(w) - w
        if moves(factor, unknowns):
            factor, flow = -ONE, flow * (factor + far(factor)) / -2
        found[factor] = found.get(factor, ZERO) + flow
    return found


def _bernoulli(x: Term) -> Term:
    """Return the Bernoulli function x / (eˣ − 1) for x ≥ 0, by its series where x is small."""
    fall = apply("exp", -x)
    return apply("select", x - 0.01, x * fall / (1 - fall), 1 - x / 2 + x**2 / 12 - x**4 / 720)
