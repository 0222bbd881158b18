"""The hooks through which a solver calls a model, and what the solver lends to them.

These classes do nothing, which is right for a model that is described by its equations alone.
Every hook is collective: all ranks call it together.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpccrime.arrays import Array, Flags, Floats
from hpccrime.parallel.collective import Comm
from hpccrime.terms import Term

#: The key of a checkpoint that says whether the model has begun to act. None starts it afresh.
HAS_BEGUN = "on_duty"


class Hooks:
    """A hook that returns True has changed some fields, so the solution has a jump there."""

    def start(self) -> None:
        """Set the model's own fields at time 0."""

    def after_step(self, time: float) -> bool:
        return False

    def after_assign(self) -> None:
        """React to a field that a user has replaced."""

    def numbers(self) -> dict[str, Any]:
        """Return what a checkpoint must hold besides arrays."""
        return {}

    def restore(self, numbers: Mapping[str, Any], time: float) -> bool:
        """Go on from a checkpoint at `time`, whose arrays the solver has already read."""
        return False


@dataclass(frozen=True)
class OnMesh:
    """What the finite element solver lends to a model's hooks."""

    comm: Comm
    dt: float
    #: The solver's own array for each field and parameter, with ghost nodes at its end.
    values: Mapping[Term, Floats]
    #: The area that each of this rank's own nodes stands for.
    areas: Floats
    #: Evaluates the fields in the model's table of the case.
    own_fields: Callable[[], dict[str, Floats]]
    set_parameters: Callable[[dict[str, Floats]], None]


@dataclass(frozen=True)
class OnLattice:
    """What the lattice lends to a model's hooks. Arrays cover a rank's block and its halo."""

    comm: Comm
    dt: float
    boost: float
    is_stochastic: bool
    houses: Flags
    #: Cuts the halo off an array.
    inner: tuple[slice, slice]
    own_fields: dict[str, Floats]
    #: Returns A, the A that burglars perceive, and ρ.
    burglary_fields: Callable[[], tuple[Floats, Floats, Floats]]
    expected_strikes: Callable[[], Floats]
    #: Returns a fixed random number in (0, 1) for each site of the block, in the order of rows.
    uniforms: Callable[[], Floats]
    #: Refreshes a field's halo, and hands over any agents in the halo: see `agents/halo.py`.
    exchange: Callable[..., None]
    #: Moves agents, given their counts, the field that pulls them, and their chances of staying.
    move: Callable[[Array, Floats, Floats], Array]


class LatticeHooks(Hooks):
    """On a lattice, a model also keeps its own fields, and may take opportunities from burglars."""

    #: The name under which a run reports the time spent in `after_step`.
    phase = "update"
    #: Whether `unguarded` is below 1 anywhere on any rank.
    is_guarding = False

    def __init__(self, lattice: OnLattice) -> None:
        #: The factor of `site_rule.py`. A single row stands for all rows.
        self.unguarded = np.ones((1, lattice.houses.shape[1]))
        #: Unless this is empty, the lattice fills it with each site's strikes in every step.
        self.strikes = np.zeros((0, 0))

    def before_step(self) -> None:
        """Read the fields as they are at the start of a step."""

    def assign(self, name: str, values: Floats) -> None:
        """Replace one of the model's own fields."""
        raise KeyError(name)

    def field(self, name: str) -> Floats:
        """Return a copy of one of the model's own fields or integrals, without the halo."""
        raise KeyError(name)

    def stored(self) -> dict[str, Array]:
        """Return views of the arrays that a checkpoint must hold, by their names in it."""
        return {}
