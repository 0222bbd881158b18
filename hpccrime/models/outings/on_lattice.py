"""Burglars who give up and come back on a lattice, singly or as their mean. In each step:

1. An outing ends with the probability 1 − exp(−(A + μ)Δt). The share A/(A + μ) of those that end
   are burglaries, and the others are given up.
2. Each resting outing starts, at its site, with the probability Δt/τ. So the mean wait is τ.
3. Each burglary leaves a Poisson number of resting outings at its site, with the mean n.
"""

from itertools import count
from typing import Any

import numpy as np

from hpccrime.arrays import Array, Floats
from hpccrime.errors import InputError
from hpccrime.models.hooks import MOST_BURGLARS_A_SITE, LatticeHooks, OnLattice
from hpccrime.models.outings.equations import RESTING
from hpccrime.models.outings.keys import GIVING_UP, RETURNING, Burglars
from hpccrime.models.outings.resting import MOST_RESTING, Resting
from hpccrime.parallel.collective import together

#: Which of each site's fixed random numbers rounds R to whole outings. The police use the first.
_ROUNDING = 1
#: A step takes as long as there are burglars, so agents whose number runs away would crawl for
#: hours before any site is full. They stop once it has grown this much, from at least one a step.
_MOST_GROWTH, _STEPS_BETWEEN_LOOKS = 1000, 100


class LatticeResting(Resting, LatticeHooks):
    """Holds each site's count of resting outings. R is that times what one burglary adds to B."""

    _base: LatticeHooks
    leaving: Floats

    def __init__(self, base: LatticeHooks, keys: Burglars, lattice: OnLattice) -> None:
        super().__init__(base, keys, lattice.comm)
        self._lattice, shape = lattice, lattice.houses.shape
        self.phase, self.unguarded = base.phase, base.unguarded
        self.leaving, self._returning = lattice.own_fields[GIVING_UP], lattice.own_fields[RETURNING]
        self.strikes = base.strikes if len(base.strikes) else np.zeros(shape)
        self._pace = min(lattice.dt / keys.wait, 1.0)
        self._counts: Array = np.zeros(shape, np.int64 if lattice.is_stochastic else float)
        self._integral = np.zeros(shape)
        self._most = self._first_ended = 0.0
        self._steps = count()

    @property
    def is_guarding(self) -> bool:  # type: ignore[override]
        return self._base.is_guarding

    def start(self) -> None:
        self._base.start()
        # Whole burglars are sparse, and the outings of their own crime rate would come in lumps.
        self._settle(self._lattice.initial_burglars())

    def _settle(self, burglars: Floats | None = None) -> None:
        strikes = self._lattice.expected_strikes(burglars=burglars)
        self._set(strikes * self._returning / self._pace)

    def assign(self, name: str, values: Floats) -> None:
        if name == RESTING.name:
            self._set(values / self._lattice.boost)
        else:
            self._base.assign(name, values)

    def _set(self, counts: Floats) -> None:
        lattice = self._lattice
        counts = (np.maximum(counts, 0) * lattice.houses)[lattice.inner]
        if lattice.is_stochastic:
            with together(self._comm):
                if (most := counts.max(initial=0)) > min(1e15, MOST_BURGLARS_A_SITE / self._pace):
                    raise InputError(
                        f"agents.boost = {lattice.boost:g} puts {most:.2g} resting outings on one "
                        'site, which is too many. Raise it, or use model = "lattice".'
                    )
            counts = np.floor(counts + lattice.uniforms(_ROUNDING).reshape(counts.shape))
        self._counts[lattice.inner] = counts

    def after_step(self, time: float) -> bool:
        # This comes first, since `optimal` police go by the burglars who are then at large.
        given = (self.strikes, self._returning, self._pace, self._integral)
        self._most = self._lattice.release(self._counts, *given)
        return self._base.after_step(time)

    def _excess(self) -> str:
        lattice, most = self._lattice, self._largest(self._most)
        if not lattice.is_stochastic:
            return f"ρ has grown past {MOST_RESTING:g}" * (most * lattice.boost > MOST_RESTING)
        if most > MOST_BURGLARS_A_SITE:
            return f"one site has over {MOST_BURGLARS_A_SITE:,.0f} burglars"
        if next(self._steps) % _STEPS_BETWEEN_LOOKS:
            return ""
        brood, ended = self._growth()
        self._first_ended = self._first_ended or max(ended, lattice.boost / lattice.dt)
        is_over = bool(brood and ended > _MOST_GROWTH * self._first_ended)
        return f"the outings have multiplied by {_MOST_GROWTH:,}, and still multiply" * is_over

    def _outing_rates(self) -> list[float]:
        lattice, unguarded = self._lattice, self.unguarded
        _, A, rho = lattice.burglary_fields()
        rates = (self._returning * rho * A * unguarded, rho * (A * unguarded + self.leaving))
        return [float((each * lattice.houses)[lattice.inner].sum()) for each in rates]

    def _margin(self) -> float:
        lattice = self._lattice
        if not lattice.is_stochastic:
            return 0.0
        rho = lattice.burglary_fields()[-1][lattice.inner]
        return float(3 / np.sqrt(1 + self._comm.allreduce(rho.sum()) / lattice.boost))

    def field(self, name: str) -> Floats:
        own: dict[str, Any] = {RESTING.name: self._counts, RESTING.integral: self._integral}
        if name not in own:
            return self._base.field(name)
        values: Floats = own[name][self._lattice.inner] * self._lattice.boost
        return values

    def stored(self) -> dict[str, Array]:
        inner = self._lattice.inner
        own = {"outings": self._counts[inner], "outings_integral": self._integral[inner]}
        return self._base.stored() | own
