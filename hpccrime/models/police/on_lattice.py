"""Police on a lattice: individual officers for stochastic `delayed` police, otherwise a density.

In each step of the strategy `delayed`:
1. Each officer moves to a neighbour r with the probability H_r / ΣH, unless it lingers.
2. The known crime H relaxes towards the site's burglary rate, over the delay τ.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpccrime.arrays import Array, Floats
from hpccrime.errors import InputError, caution
from hpccrime.jit import exact_kernel, inlined
from hpccrime.jit.rowwise import row
from hpccrime.models.burglary.equations import crime_rate
from hpccrime.models.hooks import LatticeHooks, OnLattice
from hpccrime.models.police.deployment import Deployment
from hpccrime.models.police.equations import (
    KNOWN_CRIME,
    LEAST_KNOWN,
    POLICE,
    police_table,
    unguarded_share,
)
from hpccrime.models.police.keys import DELAY, Police
from hpccrime.parallel.collective import together

#: Officers are moved one by one, so more than this on one site would take too long.
MOST_OFFICERS_A_SITE = 1e6
_unguarded_share = inlined(unguarded_share)


@exact_kernel
def _learn(H: Floats, strikes: Floats, rate_of_one: float, pace: Floats) -> None:
    """Move the known crime H the fraction `pace` of the way to this step's crime rate."""
    for j in range(1, len(H) - 1):
        share = row(pace, j)
        for i in range(1, H.shape[1] - 1):
            H[j, i] = max(H[j, i] + share[i] * (rate_of_one * strikes[j, i] - H[j, i]), LEAST_KNOWN)


@exact_kernel
def _guard(officers: Array, unit: float, unguarded: Floats) -> None:
    for j in range(1, len(officers) - 1):
        for i in range(1, officers.shape[1] - 1):
            unguarded[j, i] = _unguarded_share(unit * officers[j, i])


class LatticePolice(Deployment, LatticeHooks):
    """Holds each site's police: a density π, or whole officers who each add `police.unit` to π."""

    phase = "police"

    def __init__(self, keys: Police, lattice: OnLattice) -> None:
        super().__init__(keys, lattice.comm, None, lattice.dt / 2)
        self._lattice, shape, inner = lattice, lattice.houses.shape, lattice.inner
        self._is_whole = self._follows_crime and lattice.is_stochastic
        self._unit = keys.officer if self._is_whole else 1.0
        self._own_houses = np.zeros_like(lattice.houses)
        self._own_houses[inner] = lattice.houses[inner]
        self._require_few(lattice.own_fields["density"])
        self._officers: Array = np.zeros(shape, np.int64 if self._is_whole else float)
        self._H, self._budget = np.zeros(shape), 0.0
        self.unguarded = np.ones(shape)
        self.strikes = np.zeros(shape if self._follows_crime else (0, 0))
        self._linger_chances = np.zeros((1, shape[1]))
        with np.errstate(divide="ignore"):
            self._pace = -np.expm1(-lattice.dt / lattice.own_fields.get(DELAY, np.ones(1)))
        self._entries = [each for each in police_table(keys.strategy).state if each.is_added]
        self._integrals = {each.integral: np.zeros(self._H[inner].shape) for each in self._entries}

    def _require_few(self, density: Floats) -> None:
        most = density.max(initial=0) / self._unit
        with together(self._comm):
            if self._is_whole and most > MOST_OFFICERS_A_SITE:
                raise InputError(
                    f"police.unit = {self._unit:g} puts {most:.2g} officers on one site, and the "
                    f'limit is {MOST_OFFICERS_A_SITE:,.0f}. Raise it, or use model = "lattice".'
                )

    def _at_houses(self, values: Array) -> Floats:
        return np.broadcast_to(values, self._own_houses.shape)[self._own_houses]

    def _burglary_fields(self) -> list[Floats]:
        return [self._at_houses(each) for each in self._lattice.burglary_fields()]

    def _given_fields(self) -> dict[str, Floats]:
        return {name: self._at_houses(each) for name, each in self._lattice.own_fields.items()}

    def assign(self, name: str, values: Floats) -> None:
        self._set(name, self._at_houses(values))

    def _set(self, name: str, values: Floats) -> None:
        if name == KNOWN_CRIME.name:
            self._H[self._own_houses] = values
            self._lattice.exchange(self._H)
            return
        self._require_few(values)
        self._budget = self._total(values)
        self._officers[self._own_houses] = self._rounded(values) if self._is_whole else values
        self._update_guard()

    def _update_guard(self) -> None:
        self.is_guarding = self._budget > 0
        _guard(self._officers, self._unit, self.unguarded)

    def _rounded(self, density: Floats) -> Floats:
        """Return whole officers per site for a density π, rounded at random to meet the budget."""
        is_house = self._own_houses[self._lattice.inner].ravel()
        drawn = density / self._unit + self._lattice.uniforms(0)[is_house]
        total, low, high = round(self._budget / self._unit), -1.0, 1.0
        if abs(total * self._unit - self._budget) > 0.01 * self._budget and self._comm.rank == 0:
            caution(
                f"police.unit = {self._unit:g} is coarse: the budget of "
                f"{self._budget / self._unit:.3g} officers is rounded to {total}. Lower it."
            )
        for _ in range(60):
            shift = (low + high) / 2
            officers: Floats = np.floor(np.maximum(drawn + shift, 0)) * (density > 0)
            if (count := self._comm.allreduce(int(officers.sum()))) == total:
                break
            low, high = (shift, high) if count < total else (low, shift)
        return officers

    def before_step(self) -> None:
        for entry in self._entries:
            self._integrals[entry.integral] += self._lattice.dt * self._values(entry.name)
        if self._follows_crime and self._keys.linger:
            self._linger_chances = -np.expm1(-self._lattice.expected_strikes())

    def after_step(self, time: float) -> bool:
        if self._follows_crime:
            lattice = self._lattice
            self._officers = lattice.move(self._officers, self._H, self._linger_chances)
            _learn(self._H, self.strikes, lattice.boost / lattice.dt, self._pace)
            lattice.exchange(self._H, self._officers if self._is_whole else None)
            self._update_guard()
        self.after_assign()
        return super().after_step(time)

    def after_assign(self) -> None:
        if self._keys.strategy == "optimal" and self._budget:
            _, perceived, rho = self._lattice.burglary_fields()
            crime = self._at_houses(crime_rate(rho, perceived))
            pi = self._optimal_police(crime, self._budget, self._level)
            self._officers[self._own_houses] = pi
            self._update_guard()

    def _values(self, name: str) -> Floats:
        inner = self._lattice.inner
        return self._officers[inner] * self._unit if name == POLICE.name else self._H[inner]

    def field(self, name: str) -> Floats:
        return np.array(self._integrals[name] if name in self._integrals else self._values(name))

    def stored(self) -> dict[str, Array]:
        inner = self._lattice.inner
        known = {KNOWN_CRIME.name: self._H[inner]} if self._follows_crime else {}
        return {"officers": self._officers[inner], **known, **self._integrals}

    def numbers(self) -> dict[str, Any]:
        return super().numbers() | {"budget": self._budget}

    def restore(self, numbers: Mapping[str, Any], time: float) -> bool:
        self._budget = numbers.get("budget", 0.0)
        self._lattice.exchange(self._H)
        self._update_guard()
        return super().restore(numbers, time)
