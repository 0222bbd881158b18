"""The burglary model as the rest of the package sees it."""

import math
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType

from hpccrime.equations.definition import Definition
from hpccrime.equations.table import FieldTable
from hpccrime.models.burglary.equations import standard
from hpccrime.models.burglary.fields import PLAIN
from hpccrime.models.burglary.theory import Theory
from hpccrime.models.hooks import Hooks, LatticeHooks, OnLattice, OnMesh


class Model:
    """The plain burglary model. Every other model subclasses it, and overrides what differs."""

    #: The longest step that error control may take.
    largest_step = math.inf
    #: Parameters of the equations that no key sets and the hooks may change, with first values.
    own_parameters: Mapping[str, float] = MappingProxyType({})
    #: The time from which hotspots may travel or oscillate, if they can at all.
    moving_from: float | None = None
    #: The memory that the hooks need for each site of a lattice.
    bytes_per_site = 0

    def __init__(
        self, table: FieldTable = PLAIN, definition: Callable[[], Definition] = standard
    ) -> None:
        """`definition` is a function because a stored variant has a table but no equations."""
        self.table, self.definition = table, definition

    def mesh_hooks(self, mesh: OnMesh) -> Hooks:
        return Hooks()

    def lattice_hooks(self, lattice: OnLattice) -> LatticeHooks:
        return LatticeHooks(lattice)

    def theory(self, added_means: Sequence[float]) -> Theory:
        """`added_means` has the mean initial value of each field that the model adds."""
        return Theory(self.definition(), added_means)

    def sentences(self, first_time: float, when: Callable[[float], str]) -> list[str]:
        """Describe the model in a report that begins at `first_time`. `when` words a time."""
        return []
