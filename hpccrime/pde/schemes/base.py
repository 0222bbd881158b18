"""The interface between the PDE's stepper and a time scheme."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from hpccrime.arrays import Floats
from hpccrime.case.schema import Case
from hpccrime.pde.conservation import ConservedTotals
from hpccrime.pde.nodal import NodalValues
from hpccrime.pde.tally import Tally
from hpccrime.stepper import State, Step


class Scheme(ABC):
    """A time-stepping scheme for a model's equations. All ranks call each of its methods together.

    An explicit scheme gets only the `NodalValues`, which assemble nothing and need less memory.
    """

    is_explicit = False

    def __init__(
        self, case: Case, system: NodalValues, totals: ConservedTotals, tally: Tally
    ) -> None:
        self.case, self.system, self.totals, self.tally = case, system, totals, tally

    @abstractmethod
    def step(self, time: float, dt: float, use_parameters_at: Callable[[float], None]) -> Step:
        """Advance the unknowns by `dt`, and update the statistics and time integrals in `tally`.

        Call `use_parameters_at(t)` before evaluating the equations at t, and at least once before
        changing any unknown. A step that raises must leave the integrals as they were.
        """

    @abstractmethod
    def restart(self) -> None:
        """Take the present unknowns as the last accepted step, and forget all earlier steps."""

    @abstractmethod
    def restore_last_accepted_step(self) -> None:
        """Write the unknowns of the last accepted step into the system's arrays."""

    @abstractmethod
    def stored(self) -> dict[str, Floats]:
        """Return the arrays to checkpoint by name, including the last accepted unknowns."""

    def numbers(self) -> dict[str, Any]:
        return {}

    def prepare_restore(self, state: State) -> None:  # noqa: B027
        """Read a checkpoint's scalars, before the stepper fills the arrays that `stored` lists."""

    def finish_restore(self) -> None:  # noqa: B027
        """Rebuild anything, such as matrices, that is derived from the restored arrays."""

    def facts(self) -> dict[str, Any]:
        """Return entries for the summary, such as `warnings`, or PETSc's `unused_options`."""
        return {}

    def close(self) -> None:  # noqa: B027
        """Free any PETSc objects."""
