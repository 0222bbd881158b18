"""Fields that keep their integral do so to rounding, however loosely a step is solved."""

from typing import TYPE_CHECKING

import numpy as np

from hpccrime.parallel.collective import gather_rows
from hpccrime.parallel.sums import level_for

if TYPE_CHECKING:
    from hpccrime.pde.system import System


class Totals:
    """Every method is collective."""

    def __init__(self, system: "System") -> None:
        self._system, equations = system, list(enumerate(system.definition.equations))
        # `wanted` is of what a run shows, and A's integral is not B's.
        shown = [(k, each) for k, each in equations if system.fields[k] is system.arrays[k]]
        self._flowing = [k for k, each in shown if each.keeps_total and each.flux]
        self._preferences = {k: e.preference for k, e in equations if e.preference is not None}
        self.allocated = list(self._preferences)
        #: Each field's integral at the last time level.
        self.wanted = np.zeros(len(equations))
        self._level = -np.inf

    def find_level(self) -> None:
        system = self._system
        for field, preference in self._preferences.items():
            heights = system.known[preference][: system.space.owned]
            with system.phases("reductions"):
                self._level = level_for(
                    system.space.comm, heights, system.integrals, self.wanted[field], self._level
                )
            system.set_level(self._level)

    def allocate(self) -> None:
        """Make each allocation the one for the present guess."""
        self.find_level()
        system = self._system
        for field, preference in self._preferences.items():
            heights = system.known[preference]
            np.maximum(heights - self._level, 0, out=system.arrays[field])
            system.changed(field)

    def restore(self) -> None:
        """What the solves have lost or gained is put right in proportion to the field."""
        self.allocate()
        system = self._system
        for field in self._flowing:
            u = system.unknowns[field].owned
            mine = np.array([system.integrals @ u, system.integrals @ (sizes := np.abs(u))])
            total, size = gather_rows(system.space.comm, mine).sum(axis=0)
            if size:
                u += sizes * ((self.wanted[field] - total) / size)
                system.changed(field)
