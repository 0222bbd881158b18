"""Runs the passes of a Chebyshev step on one rank's nodes. No stage needs a reduction."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hpccrime.arrays import Flags, Floats
from hpccrime.jit.rowwise import aligned_zeros
from hpccrime.jit.sweep import WIDTH, Formulas, Sweep, padded
from hpccrime.parallel.collective import reduced, summed
from hpccrime.pde.explicit import passes
from hpccrime.pde.explicit.graph import Graph
from hpccrime.pde.explicit.halo import Halo
from hpccrime.pde.explicit.parameters import StepParameters
from hpccrime.pde.explicit.passes import SAMPLES, Passes, of
from hpccrime.pde.explicit.recurrence import recurrence
from hpccrime.pde.explicit.spectrum import Spectrum
from hpccrime.pde.explicit.wavefront import STAGES, Wavefront
from hpccrime.pde.nodal import NodalValues
from hpccrime.terms import Term, leaves, unwrapped

_passes_for = cache(Passes)
#: Rows of a table whose distance is a multiple of this many numbers compete for the same few
#: places in the processor's cache.
_PAGE = 512


class Outcome(NamedTuple):
    """What the last pass of a step has found, over all ranks. Integrals are over the domain."""

    #: The integrals of the step's crime, of its change of A, and of that change's square.
    crime: float
    change: float
    squared_change: float
    #: A row for each field, with two estimates of the integral of its squared error.
    squared_errors: Floats
    lowest: Floats
    #: A bound on each field's own eigenvalues, and the same with small cells slowed.
    radii: Floats
    slowed_radii: Floats
    #: For each pair of fields, a bound on the product of their effects on each other.
    couplings: Floats


def _mixes(when: str, times: Any) -> dict[Term, Any]:
    """Return weights that interpolate a parameter's samples linearly, so as not to overshoot."""
    return {of(when, k): np.maximum(0, 1 - np.abs(2 * times - k)) for k in SAMPLES}


_AT_START, _AT_END = (_mixes("now", each) | _mixes("next", each) for each in (0.0, 1.0))


class Stages:
    """Takes steps from the unknowns in `values`, and changes those only in `accept`. Collective."""

    def __init__(self, values: NodalValues, parameters: StepParameters) -> None:
        self._values, self._parameters, self._space = values, parameters, values.space
        self._unknowns = values.definition.unknowns
        self._passes: Passes | None = None
        self._diffusivities: list[Term] = []

    def configure(self, changed: set[Term]) -> None:
        """Choose the kernels and the edge weights that suit the parameters, after some changed."""
        with self._values.phases("start-up" if self._passes is None else "assembly"):
            self._configure(changed)

    def _configure(self, changed: set[Term]) -> None:
        parameters, values = self._parameters, self._values
        key = values.definition, parameters.uniform, parameters.varying
        factors = _passes_for(*key, False).rates.diffusivities
        is_outdated = not changed.isdisjoint(leaves(*map(unwrapped, factors)))
        if needs_weights := is_outdated or factors != self._diffusivities:
            graph = Graph(self._space, values.integrals, factors, parameters.in_mid_step(factors))
            if self._passes is None:
                self._study(graph)
            self._slots, self._diffusivities = graph.slots(), factors
        wanted = _passes_for(*key, self.has_small_cells)
        if wanted is not self._passes:
            self.close()
            self._passes = wanted
            self._allocate(wanted)
        elif not needs_weights:
            return
        self._bind(wanted)

    def _table(self, *rows: int) -> Floats:
        """Return rows of ones for the own nodes and the halo, with the margins that slots need."""
        length = padded(self._space.owned) + padded(len(self._halo_nodes)) + 2 * WIDTH
        length += (3 * WIDTH - length) % _PAGE * (length > 4 * _PAGE)
        table = aligned_zeros((*rows, length))
        table += 1
        return table[..., WIDTH:]

    def _study(self, graph: Graph) -> None:
        values, owned, count = self._values, self._space.owned, len(self._unknowns)
        self._halo_nodes, self._front = graph.halo, Wavefront(graph.laplacian)
        spectrum = Spectrum(self._space, values.integrals, graph)
        given = {passes.AREA: values.integrals, passes.EXCESS: spectrum.excess}
        self.has_small_cells = spectrum.slowing is not None
        if spectrum.slowing is not None:
            given |= {
                passes.SLOWED_EXCESS: spectrum.slowed_excess,
                passes.SLOWING: spectrum.slowing,
            }
            self._slowed = np.flatnonzero(spectrum.slowing < 1)
            self._held_back = (values.integrals * (1 / spectrum.slowing - 1))[self._slowed]
        self._of_mesh = dict(zip(given, table := self._table(len(given)), strict=True))
        table[:, :owned] = list(given.values())
        self._work = self._table(2 * count + 1)
        self._first, self._integrals = np.split(self._work, [count])
        #: The integrals of the fields and of the crime rate over the step that was last taken.
        self.integrals = self._integrals[:, :owned]

    def _allocate(self, formulas: Passes) -> None:
        carried = formulas.rates.carried
        rows = [*self._unknowns, *(each for each in carried if each not in self._unknowns)]
        self._rows = {u: rows.index(u) for u in self._unknowns}
        self._rows |= {symbol: rows.index(formula) for formula, symbol in carried.items()}
        self._levels = self._table(2, len(rows))
        self._halo = Halo(self._space, self._halo_nodes, [rows.index(each) for each in carried])

    def _bind(self, formulas: Passes) -> None:
        unknowns, starts = self._unknowns, self._values.arrays
        fixed = self._of_mesh | self._parameters.arrays
        for role, arrays in (("start", starts), ("first", self._first)):
            fixed |= {of(role, u): array for u, array in zip(unknowns, arrays, strict=True)}
        fixed |= {of("integral", k): array for k, array in enumerate(self._integrals)}
        present = [{w: level[row] for w, row in self._rows.items()} for level in self._levels]
        coming = [{of("next", w): array for w, array in level.items()} for level in present]
        start = dict(zip(unknowns, starts, strict=True))

        def sweep(what: Formulas, *pairs: tuple[dict[Term, Floats], int]) -> Sweep:
            return Sweep(what, self._slots, [fixed | read | coming[k] for read, k in pairs])

        # Stage j is written to level j mod 2, and a step's result always to level 0.
        self._begin = sweep(formulas.begin, (start, 1))
        self._stage = sweep(formulas.stage, (present[1], 0), (present[0], 1))
        self._publish = sweep(formulas.publish, (present[0], 0), (present[1], 0), (start, 0))
        self._finish = sweep(formulas.finish, (present[0], 0))

    def evaluate(self) -> Outcome:
        """Compute the rates and the stiffness of the accepted unknowns."""
        self._levels[:], self._work[:] = 1, 1  # A failed step may have left NaN in them.
        count = len(self._unknowns)
        numbers = _AT_START | self._by_field("least", np.ones(count)) | {passes.DT: 1.0}
        return self._conclude(2, numbers | self._by_field("correction", np.zeros(count)))

    def _by_field(self, role: str, numbers: Any) -> dict[Term, Any]:
        return {of(role, u): each for u, each in zip(self._unknowns, numbers, strict=True)}

    def step(self, dt: float, stages: int, is_slowed: Flags) -> Outcome:
        """Take a step. For each field that `is_slowed`, small cells follow their rates slowly."""
        method, halo, front = recurrence(stages), self._halo, self._front
        numbers = {passes.DT: dt} | self._by_field("least", ~is_slowed)
        columns = {
            passes.MU: method.mu[1:],
            # The second stage's Y₀ − Y₀ is 0, whatever the level that it overwrites may hold.
            passes.NU: method.nu[1:] * (np.arange(stages) != 1),
            passes.PUSH: dt * method.mu_tilde[1:],
            passes.FIRST_PUSH: dt * method.gamma_tilde[1:],
            passes.SHARE: dt * method.weights,
        }
        if self._parameters.varying:
            columns |= _mixes("now", method.times[:-1]) | _mixes("next", method.times[1:])
        given = self._parameters.numbers | numbers
        self._begin.prepare(given | {key: each[0] for key, each in columns.items()})
        self._stage.prepare(given | {key: each[1:] for key, each in columns.items()}, stages - 1)
        self._begin.run(front.whole)
        halo.send(self._levels[1])
        for first in range(0, stages - 1, STAGES):
            count = min(STAGES, stages - 1 - first)
            self._stage.run(front.ahead[count], first)
            for done in range(first, first + count) if len(front.border) else ():
                with self._values.phases("halo"):
                    halo.receive(self._levels[1 - done % 2])
                self._stage.run(front.border, done)
                if done < stages - 2:
                    halo.send(self._levels[done % 2])
                self._stage.run(front.behind[done - first], first)
        corrections = self._corrections(self._levels[stages % 2], dt, is_slowed)
        numbers |= _AT_END | self._by_field("correction", corrections)
        return self._conclude(stages % 2, numbers)

    def _corrections(self, level: Floats, dt: float, is_slowed: Flags) -> Floats:
        """Return the relative change of each field that gives back what slowed nodes held back."""
        mine = np.zeros((2, len(is_slowed)))
        if not is_slowed.any():
            return mine[0]
        values, nodes = self._values, self._slowed
        for k in np.flatnonzero(is_slowed):
            beyond_first = level[k, nodes] - values.arrays[k][nodes] - dt * self._first[k, nodes]
            size = values.integrals @ np.abs(level[k, : self._space.owned])
            mine[:, k] = self._held_back @ beyond_first, size
        with values.phases("reductions"):
            missing, sizes = summed(self._space.comm, mine)
        return np.asarray(missing / np.where(sizes == 0, 1, sizes))

    def _conclude(self, source: int, numbers: dict[Term, Any]) -> Outcome:
        """Put the result into level 0, from level 0 or 1 or the accepted unknowns, and judge it."""
        front, phases, count = self._front, self._values.phases, len(self._unknowns)
        numbers = self._parameters.numbers | numbers
        self._publish.prepare(numbers, 3)
        self._finish.prepare(numbers)
        self._publish.run(front.whole, source)
        self._halo.send(self._levels[0])
        self._finish.run(front.ahead[1])
        with phases("halo"):
            self._halo.receive(self._levels[0])
        self._finish.run(front.border)
        with phases("reductions"):
            sums, maxima = reduced(self._space.comm, *self._finish.totals())
        radii, others = maxima[count : 2 * count], maxima[2 * count :]
        slowed = others[-count:] if self.has_small_cells else radii
        couplings, errors = others[: math.comb(count, 2)], sums[3:].reshape(count, 2)
        crime, change, square = sums[:3].tolist()
        return Outcome(crime, change, square, errors, -maxima[:count], radii, slowed, couplings)

    def accept(self) -> None:
        """Make the last step's result the accepted unknowns. Or else call `evaluate` again."""
        for field, unknown in enumerate(self._values.unknowns):
            unknown.owned[:] = self._levels[0, field, : self._space.owned]
            self._values.changed(field)

    def close(self) -> None:
        if self._passes is not None:
            self._halo.close()
