"""Places the police when they come on duty, on a mesh or on a lattice."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.equations.balance import share_above
from hpccrime.equations.definition import shown_term
from hpccrime.errors import caution
from hpccrime.models.burglary.equations import PERCEIVED, crime_rate
from hpccrime.models.burglary.fields import PLAIN
from hpccrime.models.hooks import HAS_BEGUN, Hooks, OnMesh
from hpccrime.models.police.equations import (
    KNOWN_CRIME,
    LEAST_KNOWN,
    ON_DUTY,
    POLICE,
    preference,
    unguarded_share,
)
from hpccrime.models.police.keys import Police
from hpccrime.parallel.collective import Comm, largest
from hpccrime.parallel.sums import exact_sums, level_for
from hpccrime.terms import named

#: For the `hotspots` strategy: the floor on e^(−π), before π is scaled to the police budget.
_LEAST_LEFT = 1e-12


class Deployment(Hooks, ABC):
    """Places the police once, in the step that reaches `police.start`.

    `areas` has the area of each mesh node that this rank owns, and is None on a lattice.
    The police are due if their start is no more than `slack` ahead.
    """

    def __init__(self, keys: Police, comm: Comm, areas: Floats | None, slack: float) -> None:
        self._keys, self._comm, self._areas, self._slack = keys, comm, areas, slack
        self._follows_crime = keys.strategy == "delayed"
        self._on_duty, self._level = False, -np.inf

    @abstractmethod
    def _burglary_fields(self) -> list[Floats]:
        """Return A, the A that burglars perceive, and ρ, at this rank's nodes."""

    @abstractmethod
    def _given_fields(self) -> dict[str, Floats]:
        """Return the fields of the case's table `[police]` at this rank's nodes."""

    @abstractmethod
    def _set(self, name: str, values: Floats) -> None:
        """Replace the police density π or the known crime H at this rank's nodes."""

    def start(self) -> None:
        self.restore({}, 0.0)

    def after_step(self, time: float) -> bool:
        if self._on_duty or time + self._slack < self._keys.begin:
            return False
        self._on_duty = True
        self._place_police()
        return True

    def numbers(self) -> dict[str, Any]:
        return {HAS_BEGUN: self._on_duty}

    def restore(self, numbers: Mapping[str, Any], time: float) -> bool:
        before = numbers.get(HAS_BEGUN)
        self._on_duty = bool(before) or time + self._slack >= self._keys.begin
        if has_changed := self._on_duty != before:
            self._place_police()
        return has_changed

    def _place_police(self) -> None:
        """Set the police density π (0 until on duty), and for `delayed` the known crime H."""
        A, perceived, rho = self._burglary_fields()
        crime, given, pi = crime_rate(rho, perceived), {}, np.zeros_like(A)
        if self._on_duty:
            given = self._given_fields()
            pi = self._first_police(np.broadcast_to(given["density"], A.shape), A, crime)
        if self._follows_crime:
            known = given.get(KNOWN_CRIME.name, crime * unguarded_share(pi))
            self._set(KNOWN_CRIME.name, np.maximum(known, LEAST_KNOWN))
        self._set(POLICE.name, pi)

    def _first_police(self, density: Floats, A: Floats, crime: Floats) -> Floats:
        keys = self._keys
        if keys.strategy == "optimal":
            return self._optimal_police(crime, self._total(density), -np.inf)
        if keys.strategy != "hotspots":
            return density
        # This is −ln d, where d = ½[1 − tanh(κ(A − A_c))] is the share of crime that is left.
        wanted = np.logaddexp(0, 2 * keys.steepness * (A - keys.hot_above))
        wanted = np.clip(wanted, 1e-300, -np.log(_LEAST_LEFT))
        highest = largest(self._comm, np.max([A, wanted], axis=1, initial=0))
        if highest[0] < keys.hot_above and self._comm.rank == 0:
            caution(
                f"police.threshold = {keys.hot_above:g} is above the largest A, {highest[0]:.3g}, "
                "so the police find no hotspot, and go by A alone. Lower it, and raise "
                "police.sharpness."
            )
        wanted /= highest[1]
        return wanted * (self._total(density) / self._total(wanted))

    def _optimal_police(self, crime: Floats, budget: float, level_guess: float) -> Floats:
        heights = preference(crime)
        own = heights if self._areas is None else heights[: len(self._areas)]
        self._level = level_for(self._comm, own, self._areas, budget, level_guess)
        return np.asarray(share_above(heights, self._level))

    def _total(self, values: Floats) -> float:
        if self._areas is None:
            return float(exact_sums(self._comm, values)[0])
        return float(self._comm.allreduce(self._areas @ values[: len(self._areas)]))


class MeshPolice(Deployment):
    """Places the police on a mesh. After that, only the model's equations change them."""

    def __init__(self, keys: Police, mesh: OnMesh) -> None:
        super().__init__(keys, mesh.comm, mesh.areas, 1e-6 * min(mesh.dt, keys.begin))
        self._mesh = mesh

    def _burglary_fields(self) -> list[Floats]:
        A, rho = map(shown_term, PLAIN.state)
        return [self._mesh.values[each] for each in (A, PERCEIVED, rho)]

    def _given_fields(self) -> dict[str, Floats]:
        return self._mesh.own_fields()

    def _set(self, name: str, values: Floats) -> None:
        self._mesh.values[named(name)][:] = values
        self.after_assign()

    def after_assign(self) -> None:
        has_police = int(self._mesh.values[named(POLICE.name)].any())
        self._mesh.set_parameters({ON_DUTY: np.asarray(self._comm.allreduce(has_police) > 0)})

    def restore(self, numbers: Mapping[str, Any], time: float) -> bool:
        self.after_assign()
        return super().restore(numbers, time)
