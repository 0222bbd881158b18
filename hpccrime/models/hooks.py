"""The hooks (callbacks) through which a solver calls a model, and the data that they receive.

The default hooks do nothing, which is right for a model that is described by its equations alone.
Every hook is collective: all ranks call it together.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpccrime.arrays import Array, Flags, Floats
from hpccrime.parallel.collective import Comm
from hpccrime.terms import Term

#: The checkpoint's key for whether the police are on duty. The value None has them placed afresh.
HAS_BEGUN = "on_duty"
#: The checkpoint's key for whether burglars rest. Another value than the case's has the fields that
#: start at rest set afresh.
HAS_REST = "has_rest"
#: Burglars are moved one by one, so more than this on one site would take too long.
MOST_BURGLARS_A_SITE = 1e6


class Hooks:
    """A model's callbacks. `after_step` and `restore` return True to restart the time scheme."""

    def start(self) -> None:
        """Set the model's own fields at time 0."""

    def before_step(self) -> None:
        """Let the model read the fields before a step changes them, or raise Interrupted."""

    def after_step(self, time: float) -> bool:
        return False

    def after_assign(self) -> None:
        """Update the model's state after a user has replaced a field."""

    def numbers(self) -> dict[str, Any]:
        return {}

    def restore(self, numbers: Mapping[str, Any], time: float) -> bool:
        """Restore the model's state from a checkpoint, after the solver has read the arrays."""
        return False

    def warnings(self) -> list[str]:
        """Return what the run's summary should warn of, given the present fields."""
        return []


@dataclass(frozen=True)
class OnMesh:
    """The finite element solver's data and functions that a model's hooks may use."""

    comm: Comm
    dt: float
    #: The solver's own array for each field and parameter, with ghost nodes at its end.
    values: Mapping[Term, Floats]
    #: The area (integral of the basis function) of each node that this rank owns.
    areas: Floats
    #: Evaluates the fields that the case gives in the model's table, such as `[police]`.
    own_fields: Callable[[], dict[str, Floats]]
    set_parameters: Callable[[dict[str, Floats]], None]


@dataclass(frozen=True)
class OnLattice:
    """What the lattice solver lends to a model's hooks. One burglary adds `boost` to B."""

    comm: Comm
    dt: float
    boost: float
    is_stochastic: bool
    houses: Flags
    #: The slices that select this rank's own sites. The arrays here also cover the halo.
    inner: tuple[slice, slice]
    own_fields: dict[str, Floats]
    #: Returns A, the A that burglars perceive, and ρ.
    burglary_fields: Callable[[], tuple[Floats, Floats, Floats]]
    #: Returns each site's expected burglaries in a step, by its own or by the given `burglars`.
    expected_strikes: Callable[..., Floats]
    #: Returns each site's burglars at time 0, before they were rounded to whole ones.
    initial_burglars: Callable[[], Floats]
    #: Returns the k-th of four fixed random numbers in (0, 1) for each own site, row by row.
    uniforms: Callable[[int], Floats]
    #: Refreshes a field's halo from other ranks, and sends them any agents that stand in it.
    exchange: Callable[..., None]
    #: Moves agents, given their counts, the field that pulls them, and their chances of staying.
    move: Callable[[Array, Floats, Floats], Array]
    #: Steps waiting burglars, given the arguments `waiting` to `integral` of agents/waiting.py.
    release: Callable[[Array, Floats, Floats, float, Floats], float]


class LatticeHooks(Hooks):
    """Hooks on a lattice, where a model also stores its own fields and may prevent burglaries."""

    #: The name under which a run reports the time spent in `after_step`.
    phase = "update"
    #: Whether the model, as with police, lowers the burglary rate at any site of any rank.
    is_guarding = False
    #: The rate at which each site's burglars leave without a burglary, or None if they never do.
    leaving: Floats | None = None

    def __init__(self, lattice: OnLattice) -> None:
        #: The factor on each site's burglary and arrival rates. A single row applies to all rows.
        self.unguarded = np.ones((1, lattice.houses.shape[1]))
        #: Unless this array is empty, the solver writes each site's burglaries into it every step.
        self.strikes = np.zeros((0, 0))

    def assign(self, name: str, values: Floats) -> None:
        raise KeyError(name)

    def field(self, name: str) -> Floats:
        """Return a copy of one of the model's own fields or time integrals, without the halo."""
        raise KeyError(name)

    def stored(self) -> dict[str, Array]:
        """Return views of the arrays that a checkpoint must hold, by their names in it."""
        return {}
