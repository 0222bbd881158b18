"""Keeps the statistics of the current fields, and their integrals over time."""

from collections.abc import Sequence

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.equations.balance import Equation
from hpccrime.equations.linearised import linear_part
from hpccrime.jit import kernel
from hpccrime.jit.generated import fill
from hpccrime.jit.scalars import HIGHEST, LOWEST, from_sortable_int, to_sortable_int
from hpccrime.parallel.collective import reduced
from hpccrime.pde.conservation import ConservedTotals
from hpccrime.pde.solvers.convergence import LEAST_SIZE
from hpccrime.pde.system import System
from hpccrime.stepper import Spread
from hpccrime.terms import ZERO


@kernel
def _spread(u: Floats, integrals: Floats, weights: Floats) -> tuple[float, float, float, float]:
    low, high, total, squares = HIGHEST, LOWEST, 0.0, 0.0
    for i in range(len(weights)):
        low, high = min(low, to_sortable_int(u[i])), max(high, to_sortable_int(u[i]))
        total += integrals[i] * u[i]
        squares += weights[i] * u[i] * u[i]
    return from_sortable_int(low), from_sortable_int(high), total, squares


@kernel
def _add(integral: Floats, weight: float, value: Floats) -> None:
    for i in range(len(integral)):
        integral[i] += weight * value[i]


class Tally:
    """Holds the fields' statistics, and the time integrals that each scheme adds to by its rule."""

    def __init__(self, system: System, totals: ConservedTotals, probed: Ints) -> None:
        self._system, self._totals, self._probed = system, totals, probed
        self._crime_parts = linear_part(system.definition.crime_rate)
        owned, self._table = system.space.owned, system.definition.table
        #: The fields and the crime rate at the nodes, and the integral of each over time.
        self.shown = [*system.fields, np.zeros(owned)]
        self.integrals = np.zeros((len(self.shown), owned))
        #: `crime_rate` is the domain's total rate, and `crime` its time integral, in model units.
        self.crime_rate = self.crime = 0.0
        self.spreads: dict[str, Spread] = {}
        self.probe = 0.0
        #: Each field's squared L² norm, by which its squared errors are divided to be relative.
        self.sizes: Floats = np.zeros(len(system.fields))

    def evaluate_crime(self) -> float:
        """Store the crime rate at the nodes; return this rank's part of its total. Collective."""
        system, shown = self._system, self.shown[-1]
        at_nodes, between = self._crime_parts
        load = system.load(Equation(between)).owned
        total = float(load.sum())
        if at_nodes is not ZERO:
            fill({at_nodes: shown}, system.known)
            total += float(system.integrals @ shown)
            load += system.weights * shown
        if system.space.element.degree == 1:
            # Store a mean around each node: unlike point values, these integrate to the total.
            np.divide(load, system.weights, out=shown)
        else:
            fill({system.definition.crime_rate: shown}, system.known)
        return total

    def measure(self, own_crime: float, more: Sequence[float] = ()) -> Floats:
        """Update the statistics, given the result of `evaluate_crime`. Collective.

        Returns the sums of `more` over the ranks, which saves a scheme a reduction of its own.
        """
        system, state, area = self._system, self._table.state, self._system.area
        mine = (_spread(u, system.integrals, system.weights) for u in system.fields)
        lows, highs, totals, squares = zip(*mine, strict=True)
        probe = float(system.fields[0][self._probed].sum())
        with system.phases("reductions"):
            sums, maxima = reduced(
                system.space.comm,
                [*totals, *squares, probe, own_crime, *more],
                [*(-low for low in lows), *highs],
            )
        count, summed, extremes = len(state), sums.tolist(), maxima.tolist()
        self.spreads = {}
        for field, entry in enumerate(state):
            total, size = summed[field], summed[count + field]
            low, high = -extremes[field], extremes[count + field]
            self.spreads[entry.name] = Spread(low, high, total / area)
            self._totals.wanted[field] = total
            self.sizes[field] = max(size, 0 if entry.positive else area * LEAST_SIZE**2)
        self.probe, self.crime_rate = summed[2 * count : 2 * count + 2]
        return sums[2 * count + 2 :]

    def integrate(self, weight: float) -> None:
        for integral, value in zip(self.integrals, self.shown, strict=True):
            _add(integral, weight, value)
        self.crime += weight * self.crime_rate
