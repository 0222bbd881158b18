"""Writes a model's `fitted` equations as ∂u/∂t at a node, in as few sums over neighbours as it can.

A flow such as ρ′A/A′ − ρA′/A, where ′ marks the neighbour, is a sum of products of one factor from
each end of the edge. So the neighbours' factors ρ/A and A are computed once for each node, and an
edge costs two multiply-adds. A flow that does not split in this way is computed on every edge.
"""

from collections import Counter
from collections.abc import Iterable
from functools import reduce
from itertools import product
from operator import mul

from hpccrime.equations.climbing import edge_flows, far
from hpccrime.equations.definition import Definition
from hpccrime.jit.sweep import EdgeSum
from hpccrime.terms import (
    ONE,
    REBUILD,
    ZERO,
    Term,
    derivative,
    evaluate,
    leaves,
    named,
    substitute,
    unwrapped,
)

#: A product of factors, with the whole power of each.
Monomial = dict[Term, int]


def _product(powers: Iterable[tuple[Term, int]]) -> Term:
    ordered = sorted(powers, key=lambda pair: pair[0].fingerprint)
    return reduce(mul, (factor**power for factor, power in ordered), ONE)


def _is_polynomial(term: Term, leaf: Term) -> bool:
    if term is leaf or leaf not in leaves(term):
        return True
    is_plain = term.operation in ("add", "multiply")
    return is_plain and all(_is_polynomial(part, leaf) for part in term.parts)


class Rates:
    """A definition's rates of change, given the parameters that are `uniform` in space.

    Attributes:
        of_change: ∂u/∂t for each unknown.
        jacobian: Entry [k][l] is the derivative of rate k by unknown l at the same node.
        carried: The formulas that neighbours read, each with the symbol of the array that holds it.
        diffusivities: The factor of each set of edge weights. The first set is the Laplacian's.
    """

    def __init__(self, definition: Definition, uniform: frozenset[Term]) -> None:
        self._uniform, unknowns = uniform, definition.unknowns
        self._sums: dict[tuple[int, Term], Term] = {}
        self.carried: dict[Term, Term] = {}
        self.diffusivities = [-ONE]
        inputs = leaves(*definition.leaves, *map(unwrapped, definition.leaves))
        self._near = {far(leaf): leaf for leaf in inputs}
        self.of_change: list[Term] = []
        self.jacobian: list[list[Term]] = []
        for equation in definition.equations:
            flows, source = edge_flows(equation, unknowns).items(), unwrapped(equation.source)
            parts = [pair for each in flows for pair in self._separated(*each)]
            self.of_change.append(source + self._summed(parts))
            self.jacobian.append([derivative(source, u) + self._summed(parts, u) for u in unknowns])

    def edge_sums(self, *terms: Term) -> tuple[EdgeSum, ...]:
        """Return the sums over neighbours that the `terms` use."""
        used = leaves(*terms)
        return tuple(EdgeSum(each, *key) for key, each in self._sums.items() if each in used)

    def from_arrays(self, term: Term) -> Term:
        """Return the term with each carried formula replaced by its array."""
        found: Term = evaluate([term], {w: w for w in leaves(term)} | self.carried, REBUILD)[0]
        return found

    def _is_uniform(self, term: Term) -> bool:
        return self._uniform.issuperset(leaves(unwrapped(term)))

    def _is_near(self, term: Term) -> bool:
        return self._near.keys().isdisjoint(leaves(term))

    def _is_far(self, term: Term) -> bool:
        return all(leaf in self._near or self._is_uniform(leaf) for leaf in leaves(term))

    def _summed(self, parts: list[tuple[int, Term, Term]], by: Term | None = None) -> Term:
        """Add up parts of the form (set of weights, factor at the node, term on each edge)."""
        factors: dict[tuple[int, Term], Term] = {}
        for weights, factor, term in parts:
            pairs = [(factor, term)]
            if by is not None:
                pairs = [(derivative(factor, by), term), (factor, derivative(term, by))]
            for outside, inside in pairs:
                if outside is not ZERO and inside is not ZERO:
                    factors[weights, inside] = factors.get((weights, inside), ZERO) + outside
        for key in factors:
            self._sums.setdefault(key, named(f"edge sum {len(self._sums)}"))
        return sum((factor * self._sums[key] for key, factor in factors.items()), ZERO)

    def _separated(self, diffusivity: Term, flow: Term) -> list[tuple[int, Term, Term]]:
        weights, scale = 0, -unwrapped(diffusivity)
        if not self._is_uniform(diffusivity):
            if diffusivity not in self.diffusivities:
                self.diffusivities.append(diffusivity)
            weights, scale = self.diffusivities.index(diffusivity), ONE
        flow = substitute(flow, {k: w for k, w in self._near.items() if self._is_uniform(w)})
        monomials = self._expanded(flow)
        if not all(self._is_near(f) or self._is_far(f) for each in monomials for f in each):
            read = {w: self._at_neighbour(w) for w in leaves(flow) if w in self._near}
            return [(weights, scale, unwrapped(substitute(flow, read)))]
        parts = []
        for monomial in monomials:
            # Factors are put in one order, so that a product is the same term at both ends.
            constant, here, there = (list[tuple[Term, int]]() for _ in range(3))
            for factor, power in monomial.items():
                end = here if self._is_near(factor) else there
                plain = unwrapped(substitute(factor, self._near))
                (constant if self._is_uniform(plain) else end).append((plain, power))
            outside = scale * _product(constant) * _product(here)
            parts += [(weights, outside * a, b) for a, b in self._linear_parts(_product(there))]
        return parts

    def _at_neighbour(self, term: Term) -> Term:
        """Have a formula carried, and return the symbol of its value at a neighbour."""
        formula = unwrapped(substitute(term, self._near))
        return far(self.carried.setdefault(formula, named(f"carried {len(self.carried)}")))

    def _linear_parts(self, formula: Term) -> list[tuple[Term, Term]]:
        """Write a neighbour's factor as Σ number × carried value. So if A is a constant plus B, the
        sum over B serves for both."""
        moving = [leaf for leaf in leaves(formula) if leaf not in self._uniform]
        if not moving:
            return [(formula, ONE)]
        slope = derivative(formula, leaf := moving[0])
        if len(moving) == 1 and _is_polynomial(formula, leaf) and self._is_uniform(slope):
            return [(substitute(formula, {leaf: ZERO}), ONE), (slope, self._at_neighbour(leaf))]
        return [(ONE, self._at_neighbour(formula))]

    def _expanded(self, term: Term) -> list[Monomial]:
        """Multiply out a term, far enough to part what belongs to each end of the edge."""
        operation, is_mixed = term.operation, not (self._is_near(term) or self._is_far(term))
        if operation == "add" and is_mixed:
            return [each for part in term.parts for each in self._expanded(part)]
        if operation == "multiply":
            found: list[Monomial] = []
            for first, second in product(*map(self._expanded, term.parts)):
                powers = Counter(first)
                powers.update(second)
                found.append({factor: power for factor, power in powers.items() if power})
            return found
        if operation in ("inverse", "power"):
            first, *others = self._expanded(term.parts[0])
            if operation == "inverse" and not others:
                return [{factor: -power for factor, power in first.items()}]
            if is_mixed and not others and self._is_uniform(term.parts[1]):
                return [{factor ** term.parts[1]: power for factor, power in first.items()}]
        return [{term: 1}]
