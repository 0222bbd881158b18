"""What is added up over time at each node, and the statistics of a time level."""

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.equations.balance import Equation
from hpccrime.equations.linearised import linear_part
from hpccrime.jit import kernel
from hpccrime.jit.generated import fill
from hpccrime.jit.scalars import HIGHEST, LOWEST, rank_of, ranked
from hpccrime.pde.solvers.convergence import LEAST_SIZE
from hpccrime.pde.system import System
from hpccrime.stepper import Spread, Statistics
from hpccrime.terms import ZERO


@kernel
def _spread(u: Floats, integrals: Floats, weights: Floats) -> tuple[float, float, float, float]:
    low, high, total, squares = HIGHEST, LOWEST, 0.0, 0.0
    for i in range(len(weights)):
        low, high = min(low, rank_of(u[i])), max(high, rank_of(u[i]))
        total += integrals[i] * u[i]
        squares += weights[i] * u[i] * u[i]
    return ranked(low), ranked(high), total, squares


@kernel
def _integrate(value: Floats, dt: float, lag: float, slope: Floats, integral: Floats) -> None:
    if not len(slope):
        for i in range(len(integral)):
            integral[i] += dt * value[i]
    for i in range(len(slope)):
        slope[i] = (value[i] + lag * slope[i]) * (1 / (1 + lag))
        integral[i] += dt * slope[i]


class Tally:
    """Time integrals use the time scheme's own rule, so that the balance laws hold exactly."""

    def __init__(self, system: System, probed: Ints, *, keeps_slopes: bool) -> None:
        self._system, self._probed = system, probed
        self._parts = linear_part(system.definition.crime_rate)
        owned, self._table = system.space.owned, system.definition.table
        self.integrals = np.zeros((len(self._table.shown), owned))
        self.slopes = np.zeros((len(self._table.shown), owned * keeps_slopes))
        self.shown = [*system.fields, np.zeros(owned)]
        self.crime = self.crime_slope = self.lowest_density = 0.0
        #: What squared errors are relative to: each field's squared norm.
        self.sizes: Floats = np.zeros(len(system.fields))

    def measure(self) -> list[float]:
        """This rank's part of the statistics of the current level, for `combine`."""
        system, crime, shown = self._system, self._system.definition.crime_rate, self.shown[-1]
        at_nodes, between = self._parts
        load = system.load(Equation(between)).owned
        total = float(load.sum())
        if at_nodes is not ZERO:
            fill({at_nodes: shown}, system.known)
            total += float(system.integrals @ shown)
            load += system.weights * shown
        if system.space.element.degree == 1:
            # A weighted mean around each node: unlike nodal values, it sums to the true total.
            np.divide(load, system.weights, out=shown)
        else:
            fill({crime: shown}, system.known)
        spreads = (_spread(u, system.integrals, system.weights) for u in system.fields)
        probe = float(system.fields[0][self._probed].sum())
        return [*(value for spread in spreads for value in spread), probe, total]

    def combine(self, rows: Floats, dt: float = 0.0, lag: float = 0.0) -> Statistics:
        """Take every rank's `measure`, and count a step of `dt` that led to this level."""
        area, state, spreads = self._system.area, self._table.state, {}
        if dt:
            for value, slope, integral in zip(self.shown, self.slopes, self.integrals, strict=True):
                _integrate(value, dt, lag, slope, integral)
            self.crime_slope = (float(rows[:, -1].sum()) + lag * self.crime_slope) / (1 + lag)
            self.crime += dt * self.crime_slope
        by_field = rows[:, :-2].T.reshape(len(state), -1, len(rows)).tolist()
        for field, (lows, highs, totals, squares) in enumerate(by_field):
            entry = state[field]
            spreads[entry.name] = spread = Spread(min(lows), max(highs), sum(totals) / area)
            self._system.totals.wanted[field] = sum(totals)
            self.sizes[field] = max(sum(squares), 0 if entry.positive else area * LEAST_SIZE**2)
            if dt and entry.is_density and spread.min < -1e-6 * spread.max:
                self.lowest_density = min(self.lowest_density, spread.min)
        return Statistics(spreads, self.crime, float(rows[:, -2].sum()))
