"""The `Model` subclass that lets the burglars of another model give up and come back."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.models.burglary.model import Model
from hpccrime.models.burglary.theory import Theory, Values
from hpccrime.models.hooks import Hooks, LatticeHooks, OnLattice, OnMesh
from hpccrime.models.outings.equations import with_outings, with_resting
from hpccrime.models.outings.keys import GIVING_UP, REST, Burglars
from hpccrime.models.outings.on_lattice import LatticeResting
from hpccrime.models.outings.resting import MeshResting
from hpccrime.models.outings.steady_total import steady_total
from hpccrime.models.outings.theory import OutingsTheory

#: Beyond this μΔt, the journeys on a lattice are over a tenth shorter than those of the PDE.
_MOST_GIVING_UP_A_STEP = 0.5


class OutingsModel(Model):
    """Wraps the model `base`. `is_lumped` says that the discretization lumps the mass, and
    `is_variant` that a user wrote the equations of `base`."""

    def __init__(self, base: Model, keys: Burglars, *, is_lumped: bool, is_variant: bool) -> None:
        table = with_resting(base.table, has_rest=keys.rest is not None)
        at_nodes = is_lumped or keys.rest is None
        super().__init__(table, lambda: with_outings(base.definition(), table, at_nodes=at_nodes))
        self._base, self._keys, self._is_variant = base, keys, is_variant
        self.largest_step, self.moving_from = base.largest_step, base.moving_from
        self.own_parameters = {**base.own_parameters, REST: keys.wait}
        self.bytes_per_site = base.bytes_per_site + 80

    def mesh_hooks(self, mesh: OnMesh) -> Hooks:
        return MeshResting(self._base.mesh_hooks(mesh), self._keys, mesh, self.definition())

    def lattice_hooks(self, lattice: OnLattice) -> LatticeHooks:
        return LatticeResting(self._base.lattice_hooks(lattice), self._keys, lattice)

    def theory(self, added_means: Sequence[float]) -> Theory:
        base, has_formula = self._base.theory(added_means), not self._is_variant
        return OutingsTheory(base, self.definition(), self._keys, has_formula=has_formula)

    def cautions(
        self, sample: Callable[[], tuple[Values, Values]], lattice_step: float | None
    ) -> list[str]:
        theory, keys, found = self.theory(()), self._keys, []
        values = theory.values_at_rest(*sample())
        # Where only some nodes lack a uniform state, their neighbours may hold their crime back.
        if theory.runaway_share(values) == 1:
            found.append(theory.runaway_sentence(1))
        if lattice_step and keys.has_returns and keys.wait < lattice_step:
            found.append(
                f"burglars.rest = {keys.wait:g} is shorter than this lattice's step, so burglars "
                f"rest for one step, {lattice_step:g}, instead. Make the lattice finer."
            )
        typical = float(np.median(values[GIVING_UP]))
        if lattice_step and typical * lattice_step > _MOST_GIVING_UP_A_STEP:
            found.append(
                f"burglars.giving_up is about {typical:.3g}, and this lattice's steps take "
                f"{lattice_step:g}. So outings end within a site or two, and are shorter than in "
                "the PDE. Make the lattice finer."
            )
        return found

    def steady_total(
        self, generation: float, parts: Iterable[tuple[Floats, Values, list[Floats]]]
    ) -> float:
        return steady_total(generation, parts)

    def sentences(self, first_time: float, when: Callable[[float], str]) -> list[str]:
        keys = self._keys
        habits = ["may give up"] * keys.has_giving_up
        habits += ["come back later to where they have struck"] * keys.has_returns
        own = [f"Burglars {', and '.join(habits)}."] * bool(habits)
        return own + self._base.sentences(first_time, when)
