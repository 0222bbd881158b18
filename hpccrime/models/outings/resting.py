"""Starts the resting outings at rest, and watches for crime that grows without bound."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpccrime.equations.definition import Definition
from hpccrime.errors import Interrupted
from hpccrime.models.burglary.fields import DENSITY
from hpccrime.models.hooks import HAS_REST, Hooks, OnMesh
from hpccrime.models.outings.equations import resting_at_rest
from hpccrime.models.outings.keys import GIVING_UP, REMEDY, RESTING, RETURNING, UNBOUNDED, Burglars
from hpccrime.parallel.collective import Comm, largest
from hpccrime.terms import evaluate, named, unwrapped

#: A run stops once R passes this anywhere, long before its numbers overflow.
MOST_RESTING = 1e20


class Resting(Hooks, ABC):
    """Adds the resting outings to the `base` hooks of another model, which are called first."""

    def __init__(self, base: Hooks, keys: Burglars, comm: Comm) -> None:
        self._base, self._keys, self._comm = base, keys, comm
        self._may_run_away = keys.may_run_away

    @abstractmethod
    def _settle(self) -> None:
        """Set R to nτS."""

    @abstractmethod
    def _excess(self) -> str:
        """Say what has grown too large to go on with, or return "" if nothing has. Collective."""

    @abstractmethod
    def _outing_rates(self) -> list[float]:
        """Return this rank's totals of nS, the outings brought, and of S + μρ, those that end."""

    def _margin(self) -> float:
        """Return how far above 1 chance alone may take the ratio of those totals. Collective."""
        return 0.0

    def start(self) -> None:
        self._base.start()
        self._settle()

    def before_step(self) -> None:
        if self._may_run_away and (excess := self._excess()):
            raise Interrupted(f"the run cannot go on: {excess}. {REMEDY}")
        self._base.before_step()

    def after_step(self, time: float) -> bool:
        return self._base.after_step(time)

    def after_assign(self) -> None:
        self._base.after_assign()

    def numbers(self) -> dict[str, Any]:
        return self._base.numbers() | {HAS_REST: self._keys.rest is not None}

    def restore(self, numbers: Mapping[str, Any], time: float) -> bool:
        has_changed = self._base.restore(numbers, time)
        if is_new := numbers.get(HAS_REST) != (self._keys.rest is not None):
            self._settle()
        return has_changed or is_new

    def warnings(self) -> list[str]:
        found = self._base.warnings()
        if self._may_run_away and (brood := self._growth()[0]):
            found.append(f"At the end, each outing brings {brood:.3g} more. {UNBOUNDED} {REMEDY}")
        return found

    def _growth(self) -> tuple[float, float]:
        """Return the outings that each outing brings, or 0 unless that is clearly above 1, and the
        rate at which outings end. Collective."""
        brought, ended = self._comm.allreduce(np.array(self._outing_rates()))
        return (brought / ended if brought > ended * (1 + self._margin()) else 0.0), ended

    def _largest(self, mine: float) -> float:
        return mine if self._comm.size == 1 else float(largest(self._comm, [mine])[0])


class MeshResting(Resting):
    def __init__(self, base: Hooks, keys: Burglars, mesh: OnMesh, definition: Definition) -> None:
        super().__init__(base, keys, mesh.comm)
        self._mesh, self._crime = mesh, unwrapped(definition.crime_rate)
        self._R = mesh.values[named(RESTING)]

    def _settle(self) -> None:
        (self._R[:],) = evaluate([resting_at_rest(self._crime)], self._mesh.values)

    def _excess(self) -> str:
        is_over = self._largest(float(self._R.max(initial=0))) > MOST_RESTING
        return f"R has grown past {MOST_RESTING:g}" * is_over

    def _outing_rates(self) -> list[float]:
        crime, areas = self._crime, self._mesh.areas
        rates = [named(RETURNING) * crime, crime + named(GIVING_UP) * named(DENSITY.unknown)]
        return [float(areas @ each[: len(areas)]) for each in evaluate(rates, self._mesh.values)]
