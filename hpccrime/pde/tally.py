"""Keeps the statistics of the current fields, and their integrals over time."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.equations.balance import Equation
from hpccrime.equations.linearised import linear_part
from hpccrime.jit import kernel
from hpccrime.jit.generated import compiled, fill
from hpccrime.parallel.collective import reduced
from hpccrime.pde.conservation import ConservedTotals
from hpccrime.pde.nodal import NodalValues
from hpccrime.pde.solvers.convergence import LEAST_SIZE
from hpccrime.pde.system import System
from hpccrime.stepper import Spread
from hpccrime.terms import ZERO


@cache
def _measurer(count: int, integrates: bool) -> Callable[..., tuple[float, ...]]:
    """Compile one pass over `count` fields, which returns each one's integral and squared norm,
    and then each one's −min and max. If it `integrates`, it also adds to the time integrals."""

    def each(template: str, number: int = count) -> str:
        return "".join(template.format(k=k) for k in range(number))

    return compiled(f"""
from hpccrime.jit.scalars import HIGHEST, LOWEST, from_sortable_int, to_sortable_int
def generated(areas, weights, weight, integrals, {each("u{k}, ", count + 1)}):
    {each("low{k}, high{k} = HIGHEST, LOWEST; total{k} = size{k} = 0.0; ")}
    {each("sum{k} = integrals[{k}]; ", count + 1)}
    for i in range(len(weights)):
        {each("v{k} = u{k}[i]; key{k} = to_sortable_int(v{k}); ")}
        {each("low{k} = min(low{k}, key{k}); high{k} = max(high{k}, key{k}); ")}
        {each("total{k} += areas[i] * v{k}; size{k} += weights[i] * v{k} * v{k}; ")}
        {each("sum{k}[i] += weight * u{k}[i]; ", count + 1) * integrates}
    return ({each("total{k}, size{k}, ")}
        {each("from_sortable_int(~low{k}), from_sortable_int(high{k}), ")})""")


@kernel
def _share_out(load: Floats, weights: Floats, means: Floats) -> float:
    """Write the mean around each node into `means`, and return the sum of the `load`."""
    total = 0.0
    for i in range(len(weights)):
        total += load[i]
        means[i] = load[i] / weights[i]
    return total


class Tally:
    """Holds the fields' statistics, and the time integrals that each scheme adds to by its rule."""

    def __init__(self, system: NodalValues, totals: ConservedTotals, probed: Ints) -> None:
        self._system, self._totals, self._probed = system, totals, probed.tolist()
        self._crime_at_nodes, between = linear_part(system.definition.crime_rate)
        self._crime_between = Equation(between)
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
        if not isinstance(system, System):  # Explicit steps lump the mass.
            fill({system.definition.crime_rate: shown}, system.known)
            return float(system.integrals @ shown)
        load = system.load(self._crime_between).owned
        if self._crime_at_nodes is not ZERO:
            fill({self._crime_at_nodes: shown}, system.known)
            load += system.integrals * shown
        # Store a mean around each node: unlike point values, these integrate to the total.
        total: float = _share_out(load, system.weights, shown)
        if system.space.element.degree > 1:
            fill({system.definition.crime_rate: shown}, system.known)
        return total

    def measure(self, own_crime: float, more: Sequence[float] = (), weight: float = 0.0) -> Floats:
        """Update the statistics, given the result of `evaluate_crime`. Collective.

        Returns the sums of `more` over the ranks, which saves a scheme a reduction of its own.
        The same pass adds `weight` times each field and the crime rate to their time integrals.
        """
        system, state, area = self._system, self._table.state, self._system.area
        measure, half = _measurer(len(state), bool(weight)), 2 * len(state)
        found = measure(system.integrals, system.weights, weight, self.integrals, *self.shown)
        probe = system.fields[0].item(*self._probed) if self._probed else 0.0
        with system.phases("reductions"):
            mine = [*found[:half], probe, own_crime, *more]
            sums, maxima = reduced(system.space.comm, mine, found[half:])
        totals, extremes, self.spreads = sums.tolist(), maxima.tolist(), {}
        for field, entry in enumerate(state):
            total, size = totals[2 * field : 2 * field + 2]
            minus_low, high = extremes[2 * field : 2 * field + 2]
            self.spreads[entry.name] = Spread(-minus_low, high, total / area)
            self._totals.wanted[field] = total
            self.sizes[field] = max(size, 0 if entry.positive else area * LEAST_SIZE**2)
        self.probe, self.crime_rate = totals[half : half + 2]
        if weight:
            self.crime += weight * self.crime_rate
        return sums[half + 2 :]
