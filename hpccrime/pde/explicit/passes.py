"""The formulas of the four passes over the nodes that make up a Chebyshev step.

    begin     takes the first stage, and starts the integrals over the step
    stage     takes each further stage, and adds to those integrals
    publish   computes what neighbours read of the step's result
    finish    computes the result's rates, the step's errors, and bounds on the stiffness

A pass reads the present level of the unknowns under their own symbols, and writes the next.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import combinations

import numpy as np

from hpccrime.equations.climbing import far
from hpccrime.equations.definition import Definition
from hpccrime.jit.sweep import Formulas
from hpccrime.pde.explicit.rates import Rates
from hpccrime.terms import ONE, Term, leaves, named, substitute, unwrapped

#: The numbers of a stage. PUSH and FIRST_PUSH are μ̃Δt and γ̃Δt, and SHARE is its weight times Δt.
STEP_NUMBERS = MU, NU, PUSH, FIRST_PUSH, SHARE, DT = tuple(
    map(named, ("μ", "ν", "the push", "the first push", "the share", "Δt"))
)
#: Arrays that describe the mesh: each node's area, and those of `Spectrum`.
AREA, EXCESS, SLOWED_EXCESS, SLOWING = map(
    named, ("the area", "the excess", "the slowed excess", "the slowing")
)
#: A parameter that varies in time is sampled at the start, the middle and the end of a step.
SAMPLES = range(3)


@cache
def of(role: str, symbol: Term | int) -> Term:
    """Return the symbol for an array or number that plays a `role` for an unknown or a parameter.

    An unknown has its value at the step's `start` and at the `next` level, its `first` rate in the
    step, the `least` factor that may slow it, and a relative `correction`.
    """
    return named(f"{role} of {symbol}")


def sample(parameter: Term, number: int) -> Term:
    return of(f"sample {number}", parameter)


class Passes:
    """The formulas for a definition whose parameters are `uniform` in space or `varying` in time.

    The sums and maxima of `finish` are described where they are read, at `stages.Outcome`.
    """

    def __init__(
        self,
        definition: Definition,
        uniform: frozenset[Term],
        varying: frozenset[Term],
        has_slowing: bool,
    ) -> None:
        self.rates = rates = Rates(definition, uniform)
        self._unknowns = unknowns = definition.unknowns
        self._varying = varying
        roles = [of(role, u) for role in ("least", "correction") for u in unknowns]
        mixes = [of(when, k) for when in ("now", "next") for k in SAMPLES]
        samples = [sample(each, k) for each in uniform & varying for k in SAMPLES]
        self._numbers = {*STEP_NUMBERS, *roles, *mixes, *samples, *uniform}
        self._shown = [unwrapped(each) for each in (*definition.fields, definition.crime_rate)]
        self._integrals = [of("integral", k) for k in range(len(self._shown))]
        starts, firsts, olders = ([of(r, u) for u in unknowns] for r in ("start", "first", "next"))
        added = [SHARE * each for each in self._shown]
        slopes = [
            first + np.maximum(SLOWING, of("least", u)) * (rate - first) if has_slowing else rate
            for u, first, rate in zip(unknowns, firsts, rates.of_change, strict=True)
        ]
        stage = [
            start + MU * (u - start) + NU * (older - start) + FIRST_PUSH * first + PUSH * slope
            for u, start, older, first, slope in zip(
                unknowns, starts, olders, firsts, slopes, strict=True
            )
        ]
        begun = [u + PUSH * first for u, first in zip(unknowns, firsts, strict=True)]
        self.begin = self._formulas(self._level(begun, added, is_carried=False))
        self.stage = self._formulas(
            self._level(stage, list(map(Term.__add__, self._integrals, added)), is_carried=True)
        )
        corrected = [u + of("correction", u) * abs(u) for u in unknowns]
        self.publish = self._formulas(self._level(corrected, [], is_carried=False))
        self.finish = self._finish(slopes, self._stiffness(definition, has_slowing))

    def _at(self, when: str, term: Term) -> Term:
        """Interpolate the parameters that vary in time, to this stage or to the next."""
        mixed = {
            each: sum(of(when, k) * sample(each, k) for k in SAMPLES) for each in self._varying
        }
        return substitute(term, mixed)  # type: ignore[arg-type]

    def _now(self, term: Term) -> Term:
        return self._at("now", self.rates.from_arrays(term))

    def _level(
        self, values: list[Term], integrals: list[Term], *, is_carried: bool
    ) -> dict[Term, Term]:
        """Return the stores that write the next level: the unknowns and what neighbours read."""
        present = self._now if is_carried else lambda term: self._at("now", term)
        new = dict(zip(self._unknowns, map(present, values), strict=True))
        stores = {of("next", u): value for u, value in new.items()}
        for formula, symbol in self.rates.carried.items():
            if formula not in new:
                stores[of("next", symbol)] = substitute(self._at("next", formula), new)
        return stores | dict(zip(self._integrals, map(present, integrals), strict=False))

    def _stiffness(self, definition: Definition, has_slowing: bool) -> list[Term]:
        """Bound each field's eigenvalues at a node, and then the coupling of each pair of fields.
        With `has_slowing`, the fields' bounds with small cells slowed come last."""

        def bound(row: int, column: int, slowing: Term, excess: Term) -> Term:
            diffusivity = definition.flux_factor(definition.equations[row], self._unknowns[column])
            return slowing * abs(self.rates.jacobian[row][column]) + abs(diffusivity) * excess

        fields = range(len(self._unknowns))
        return [
            *(bound(k, k, ONE, EXCESS) for k in fields),
            *(
                bound(*pair, ONE, EXCESS) * bound(*pair[::-1], ONE, EXCESS)
                for pair in combinations(fields, 2)
            ),
            *(bound(k, k, SLOWING, SLOWED_EXCESS) for k in fields if has_slowing),
        ]

    def _finish(self, slopes: list[Term], stiffness: list[Term]) -> Formulas:
        rates, unknowns = self.rates, self._unknowns
        at_start = {u: of("start", u) for u in unknowns} | {p: sample(p, 0) for p in self._varying}
        growth = unknowns[0] - of("start", unknowns[0])
        sums = [self._integrals[-1], growth, growth**2]
        for u, slope, field, integral in zip(
            unknowns, slopes, self._shown, self._integrals, strict=False
        ):
            change = u - of("start", u)
            third = 0.8 * (DT / 2 * (of("first", u) + slope) - change)
            second = (substitute(field, at_start) + field) / 2 - integral / DT
            sums += [third**2, second**2]
        maxima = [*(-field for field in self._shown[:-1]), *stiffness]
        firsts = {
            of("first", u): self._now(r) for u, r in zip(unknowns, rates.of_change, strict=True)
        }
        weighted = [AREA * self._now(each) for each in sums]
        return self._formulas(firsts, weighted, list(map(self._now, maxima)))

    def _formulas(
        self, stores: dict[Term, Term], sums: Sequence[Term] = (), maxima: Sequence[Term] = ()
    ) -> Formulas:
        results: Iterable[Term] = (*stores.values(), *sums, *maxima)
        edge_sums = tuple(
            each._replace(term=self._now(each.term)) for each in self.rates.edge_sums(*results)
        )
        used = leaves(*results, *(each.term for each in edge_sums))
        return Formulas(
            tuple(each for each in used if each in self._numbers),
            tuple(stores.items()),
            edge_sums,
            tuple((far(each), each) for each in self.rates.carried.values() if far(each) in used),
            tuple(sums),
            tuple(maxima),
        )
