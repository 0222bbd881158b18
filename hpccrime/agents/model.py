"""The agents, or their mean, as the driver sees them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hpccrime.agents import rules
from hpccrime.agents.decomposition import decompose, rank_grid
from hpccrime.agents.halo import Halo
from hpccrime.agents.patch import Patch
from hpccrime.arrays import Array, Floats
from hpccrime.case.schema import Case
from hpccrime.errors import InputError
from hpccrime.geometry.coefficients import Sampler, acting
from hpccrime.geometry.inputs import Inputs
from hpccrime.geometry.lattice import Lattice
from hpccrime.geometry.noise import Stream, uniforms
from hpccrime.model import INTEGRALS, Phases, Spread, State, Statistics, Step
from hpccrime.parallel.collective import Comm, gather_rows, together
from hpccrime.parallel.layout import Layout

#: Every burglar is followed alone. Counts are 64 bits wide, so it is time that sets this limit.
MOST_BURGLARS_A_SITE = 1e6


class LatticeModel:
    """The rules of `rules.py`, with results in the PDE's units: ρ = boost·n and Δt = h²/4."""

    def __init__(self, case: Case, inputs: Inputs, comm: Comm, phases: Phases) -> None:
        lattice = inputs.place
        assert isinstance(lattice, Lattice)
        self._case, self._lattice, self._phases = case, lattice, phases
        self._stochastic, self._boost = case.model == "agents", case.agents.grain
        self._dt = lattice.step
        self.fixed_step: float | None = lattice.step
        ranks = rank_grid(lattice.grid.shape, comm.size)
        blocks = decompose(lattice, ranks)
        self._patch = patch = Patch(case, inputs, lattice, blocks[comm.rank])
        self._middle = 0.0
        self._given: list[Floats] = []
        with together(comm):
            if case.intervention:
                patch.sample(partial(self._coefficients, list(range(len(case.intervention)))))
            self._intervene(0.0)
            self.B, self.n = self._initial_state()
        self._comm = comm.Create_cart(list(ranks), reorder=False)
        self._halo = Halo(self._comm, blocks)
        self.layout = Layout(comm, patch.ids(), lattice.grid.size)
        self._sums = np.zeros((len(INTEGRALS), *patch.block.shape))
        width = patch.outer.shape[1]
        self._work = (
            np.zeros((7, width)),
            np.zeros((3, width), self.n.dtype),
            np.zeros((3, width), np.uint64),
        )
        # The site left of and below the block has a negative number, which wraps around and back.
        nx = lattice.grid.shape[1]
        corner = (patch.outer.rows.start * nx + patch.outer.columns.start) % 2**64
        self._keys = (np.uint64(case.seed), np.uint64(corner), np.uint64(nx))
        self._kernel = rules.step_kernel(self._stochastic)
        #: On this rank, since time 0.
        self.strikes = self.arrivals = 0.0

    def _coefficients(self, interventions: list[int], sampler: Sampler) -> list[Floats]:
        given = sampler.coefficients(interventions)
        self._require_few(given.generation / self._boost)
        return [
            given.eta,
            given.static,
            given.damping,
            np.asarray(given.generation * self._dt / self._boost),
        ]

    def _intervene(self, time: float) -> None:
        """Apply the interventions that hold at the middle of a step."""
        interventions = acting(self._case, time)
        if not self._given or interventions != acting(self._case, self._middle):
            self._given = []  # Freed before their successors are made.
            self._given = self._patch.sample(partial(self._coefficients, interventions))
        self._middle = time

    def _require_few(self, burglars: Floats) -> None:
        if self._stochastic and (most := np.max(burglars, initial=0)) > MOST_BURGLARS_A_SITE:
            raise InputError(
                f"agents.boost = {self._boost:g} puts {most:.2g} burglars on one site, and the "
                f"limit is {MOST_BURGLARS_A_SITE:,.0f}. Raise it, or use "
                'model = "lattice" for their mean.'
            )

    def _initial_state(self) -> tuple[Floats, Array]:
        def state(sampler: Sampler) -> list[Floats]:
            B, rho = sampler.initial_state()
            ids, n = sampler.nodes.ids, np.maximum(rho, 0) / self._boost
            self._require_few(n)
            if self._stochastic:
                n = np.floor(n + uniforms(self._case.seed, Stream.BURGLARS, ids)[0])
            return [np.broadcast_to(each, ids.shape) for each in (B, n)]

        B, everywhere = self._patch.sample(state)
        n = np.zeros(B.shape, np.int64 if self._stochastic else float)
        n[self._patch.inner] = everywhere[self._patch.inner]
        return B, n

    def step(self, now: float, dt: float) -> Step:
        self._intervene(now + dt / 2)
        outer = self._phases.switch("update")
        strikes, arrivals = self._kernel(
            *(self.B, self.n, self._patch.houses, *self._given, self._sums, dt, self._boost),
            *(*self._work, *self._keys, np.uint64(round(now / dt))),
        )
        self._phases.switch("halo")
        self._halo.exchange(self.B, self.n)
        self._phases.switch(outer)
        self.strikes += strikes
        self.arrivals += arrivals
        return Step()

    def _totals(self) -> Floats:
        mine = rules.spreads(self.B, self.n, self._patch.houses, self._given[1])
        return gather_rows(self._comm, [*mine, self.strikes, self.arrivals])

    def statistics(self) -> Statistics:
        rows, lattice = self._totals(), self._lattice
        A, rho = (
            Spread(*(float(unit * v) for v in (low.min(), high.max(), total.sum() / lattice.size)))
            for unit, (low, high, total) in ((1.0, rows.T[:3]), (self._boost, rows.T[3:6]))
        )
        return Statistics(A, rho, float(rows[:, 6].sum()) * self._boost * lattice.spacing**2)

    def _inner(self, array: Array) -> Array:
        return np.broadcast_to(array, self.B.shape)[self._patch.inner]

    def _field(self, name: str) -> Floats:
        _, static, damping, _ = self._given
        if name in INTEGRALS:
            values = self._sums[INTEGRALS.index(name)].copy()
        elif name == "rho":
            values = self._inner(self.n) * self._boost
        else:
            values = self._inner(self.B) + self._inner(static)
        if name == "crime_rate":  # The expected strikes of the next step: ρp/Δt.
            values *= self._inner(damping)
            values *= -self._dt
            np.expm1(values, out=values)
            values *= self._inner(self.n)
            values *= -self._boost / self._dt
        values[~self._inner(self._patch.houses)] = np.nan
        return values.ravel()

    def fields(self) -> dict[str, Callable[[], Floats]]:
        return {name: partial(self._field, name) for name in ("A", "rho", "crime_rate", *INTEGRALS)}

    def _stored(self) -> dict[str, Array]:
        inner = self._patch.inner
        return {
            "B": self.B[inner],
            "burglars": self.n[inner],
            **dict(zip(INTEGRALS, self._sums, strict=True)),
        }

    def state(self) -> State:
        strikes, arrivals = self._totals()[:, 6:].sum(axis=0).tolist()
        numbers = {"strikes": strikes, "arrivals": arrivals, "middle": self._middle}
        return State({name: array.ravel for name, array in self._stored().items()}, numbers)

    def restore(self, state: State) -> None:
        for name, array in self._stored().items():
            array[:] = state.arrays[name]().reshape(array.shape)
        self._halo.exchange(self.B, self.n)
        self._intervene(state.numbers["middle"])
        if self._comm.rank == 0:
            self.strikes, self.arrivals = state.numbers["strikes"], state.numbers["arrivals"]

    def remedy(self) -> str:
        return "Check the parameters."

    def facts(self) -> dict[str, Any]:
        kind = int if self._stochastic else float
        burglars, strikes, arrivals = map(kind, self._totals()[:, 5:].sum(axis=0))
        return {
            "warnings": [],
            "own_nodes": int(self._inner(self._patch.houses).sum()),
            "halo_nodes": self._halo.size,
            "boost": self._boost,
            "burglars": {"at_large": burglars, "strikes": strikes, "arrivals": arrivals},
        }

    def close(self) -> None:
        self._halo.close()
        self._comm.Free()
