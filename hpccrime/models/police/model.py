"""The `Model` subclass for burglary with police."""

from collections.abc import Callable, Sequence
from functools import partial

from hpccrime.models.burglary.model import Model
from hpccrime.models.burglary.theory import Theory
from hpccrime.models.hooks import Hooks, LatticeHooks, OnLattice, OnMesh
from hpccrime.models.police.deployment import MeshPolice
from hpccrime.models.police.equations import ON_DUTY, police_table, policed
from hpccrime.models.police.keys import Police
from hpccrime.models.police.theory import PoliceTheory


class PoliceModel(Model):
    bytes_per_site = 130

    def __init__(self, keys: Police) -> None:
        super().__init__(police_table(keys.strategy), partial(policed, keys.strategy))
        self._keys, self.moving_from, self.own_parameters = keys, keys.begin, {ON_DUTY: 0.0}
        if keys.strategy == "delayed":
            # Longer steps would damp a small oscillation away, unnoticed by the error estimate.
            self.largest_step = 0.25

    def mesh_hooks(self, mesh: OnMesh) -> Hooks:
        return MeshPolice(self._keys, mesh)

    def lattice_hooks(self, lattice: OnLattice) -> LatticeHooks:
        # Imported late: it needs numba, which commands that only read a run should not load.
        from hpccrime.models.police.on_lattice import LatticePolice

        return LatticePolice(self._keys, lattice)

    def theory(self, added_means: Sequence[float]) -> Theory:
        return PoliceTheory(self._keys)

    def sentences(self, first_time: float, when: Callable[[float], str]) -> list[str]:
        begin = self._keys.begin
        span = f"from {when(begin)}" if begin > first_time else "all that time"
        return [f'Police with the strategy "{self._keys.strategy}" act {span}.']
