"""The `Model` class, through which solvers and reports get a model's equations and hooks."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType

from hpccrime.arrays import Floats
from hpccrime.equations.definition import Definition
from hpccrime.equations.table import FieldTable
from hpccrime.models.burglary.equations import standard
from hpccrime.models.burglary.fields import PLAIN
from hpccrime.models.burglary.theory import Theory, Values
from hpccrime.models.hooks import Hooks, LatticeHooks, OnLattice, OnMesh


class Model:
    """The plain burglary model, or a user's variant of its equations. Others subclass it."""

    #: The longest time step that adaptive stepping may take, in model time.
    largest_step = math.inf
    #: The initial values of internal parameters, which the model's hooks set and the case does not.
    own_parameters: Mapping[str, float] = MappingProxyType({})
    #: The model time from which reports look for moving or oscillating hotspots; None for never.
    moving_from: float | None = None
    #: The memory that the model adds for each lattice site, for the estimate of a run's memory.
    bytes_per_site = 0

    def __init__(
        self, table: FieldTable = PLAIN, definition: Callable[[], Definition] = standard
    ) -> None:
        """`definition` is called only on demand: a stored run lacks a user's own equations."""
        self.table, self.definition = table, definition

    def mesh_hooks(self, mesh: OnMesh) -> Hooks:
        return Hooks()

    def lattice_hooks(self, lattice: OnLattice) -> LatticeHooks:
        return LatticeHooks(lattice)

    def theory(self, added_means: Sequence[float]) -> Theory:
        return Theory(self.definition(), added_means)

    def cautions(
        self, sample: Callable[[], tuple[Values, Values]], lattice_step: float | None
    ) -> list[str]:
        """Return warnings about the case. `sample` gives its parameters and the fields of its model
        tables at some nodes. `lattice_step` is None for the PDE."""
        return []

    def steady_total(
        self, generation: float, parts: Iterable[tuple[Floats, Values, list[Floats]]]
    ) -> float:
        """Return the city's total crime rate at rest, given its total `generation`. Each of `parts`
        has the areas of some nodes, their parameters, and their initial fields."""
        return generation  # In the long run each new burglar commits one burglary.

    def sentences(self, first_time: float, when: Callable[[float], str]) -> list[str]:
        """Describe the model for a report that begins at `first_time`. `when` formats a time."""
        return []
