"""Keeps the integral of a conserved field exact to rounding, however loosely a step is solved."""

import numpy as np

from hpccrime.equations.balance import share_above
from hpccrime.parallel.collective import summed
from hpccrime.parallel.sums import level_for
from hpccrime.pde.nodal import NodalValues


class ConservedTotals:
    """Conserves the integrals of `Allocation`s and source-free fields. Methods are collective."""

    def __init__(self, system: NodalValues) -> None:
        self._system, equations = system, list(enumerate(system.definition.equations))
        # Only a field that is itself the unknown can have its integral restored. For A = Aˢᵗ + B,
        # say, the recorded integral is that of A, while the unknown is B.
        shown = [(k, each) for k, each in equations if system.fields[k] is system.arrays[k]]
        self._flowing = [k for k, each in shown if each.keeps_total and each.flux]
        self._preferences = {k: e.preference for k, e in equations if e.preference is not None}
        self.allocated = list(self._preferences)
        #: Each field's integral over the domain after the last accepted step.
        self.wanted = np.zeros(len(equations))
        self._level = -np.inf

    def find_level(self) -> None:
        """Find the threshold at which each `Allocation` field keeps its integral."""
        system = self._system
        for field, preference in self._preferences.items():
            heights = system.known[preference][: system.space.owned]
            with system.phases("reductions"):
                self._level = level_for(
                    system.space.comm, heights, system.integrals, self.wanted[field], self._level
                )
            system.set_level(self._level)

    def allocate(self) -> None:
        """Recompute each `Allocation` field from the other fields' values."""
        self.find_level()
        system = self._system
        for field, preference in self._preferences.items():
            system.arrays[field][:] = share_above(system.known[preference], self._level)
            system.changed(field)

    def remove_drift(self) -> None:
        """Restore each integral that inexact solves changed, by a correction ∝ |u|."""
        system = self._system
        for field in self._flowing:
            u = system.unknowns[field].owned
            mine = np.array([system.integrals @ u, system.integrals @ (sizes := np.abs(u))])
            total, size = summed(system.space.comm, mine)
            if size:
                u += sizes * ((self.wanted[field] - total) / size)
                system.changed(field)
