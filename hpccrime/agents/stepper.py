"""The agents, or their mean, as the driver sees them."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hpccrime.agents import even, mean, rules
from hpccrime.agents.decomposition import decompose, rank_grid
from hpccrime.agents.force import Force
from hpccrime.agents.halo import Halo
from hpccrime.agents.patch import Patch
from hpccrime.agents.rows import count_walls
from hpccrime.agents.spreads import spreads_of
from hpccrime.arrays import Array, Floats, Ints
from hpccrime.case.effects import warn_before_run, writes_strikes
from hpccrime.case.schema import Case
from hpccrime.case.supplied import table_of
from hpccrime.equations.table import CRIME_RATE, DAMPING, DENSITY, PLAIN, SPREAD
from hpccrime.errors import InputError
from hpccrime.fields.coefficients import Coefficients, Sampler, empty_regions
from hpccrime.fields.inputs import Inputs
from hpccrime.fields.nodes import Nodes
from hpccrime.fields.noise import Stream, uniforms
from hpccrime.fields.probe import probed
from hpccrime.fields.schedule import Schedule
from hpccrime.geometry.lattice import Lattice
from hpccrime.jit.rowwise import aligned_zeros
from hpccrime.parallel.collective import Comm, gather_rows, together
from hpccrime.parallel.layout import Layout
from hpccrime.stepper import Phases, Spread, State, Statistics, Step

#: Every burglar is followed alone. Counts are 64 bits wide, so it is time that sets this limit.
MOST_BURGLARS_A_SITE = 1e6
_TAKEN = ("eta", "static_attractiveness", DAMPING, "generation")
_STEP = Step()


class _Totals(NamedTuple):
    """Over all ranks. `spreads` has each field's least value, its largest, and its sum."""

    spreads: dict[str, tuple[float, float, float]]
    strikes: float
    arrivals: float


class LatticeStepper:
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
        self._schedule = Schedule(case, comm)
        #: The kernel's coefficients, by the parameter that each comes from.
        self._given: Coefficients = {}
        with together(comm):
            if case.intervention:
                patch.sample(
                    partial(self._coefficients, range(len(case.intervention)), 0.0, _TAKEN)
                )
            self._take(self._schedule.interventions, 0.0, _TAKEN)
            self.B, self.n = self._initial_state()
        empty = empty_regions(case, patch.samplers(), comm)
        if comm.rank == 0:
            warn_before_run(case, empty, lattice.step)
        self._comm = comm.Create_cart(list(ranks), reorder=False)
        self._halo = Halo(self._comm, blocks)
        self.layout = Layout(comm, patch.ids(), lattice.grid.size)
        self._sums = aligned_zeros((len(PLAIN.integrals), *patch.block.shape))
        width = patch.outer.shape[1]
        self._work = (
            np.zeros((7, width)),
            np.zeros((3, width), self.n.dtype),
            np.zeros((4, width), np.uint64),
            np.zeros((1 + self.n.size if writes_strikes(case) else 0, 2), np.int64),
        )
        self._struck: list[Ints] = []
        # The site left of and below the block has a negative number, which wraps around and back.
        nx = lattice.grid.shape[1]
        corner = (patch.outer.rows.start * nx + patch.outer.columns.start) % 2**64
        self._keys = (np.uint64(case.seed), np.uint64(corner), np.uint64(nx))
        self._walls = count_walls(patch.houses)
        if not self._stochastic:
            self._scratch = mean.scratch_for(width)
            self._rim = np.zeros(self.B.shape if comm.size > 1 else (1, width))
        self._table, self._force, self._probed = table_of(case), None, np.zeros(0, int)
        self._police = (np.ones((1, width)), np.zeros((0, 0)))
        if case.police:
            self._force = Force(case, patch, self._halo, self._comm, self._dt, self._scene)
            self._police = (self._force.unguarded, self._force.strikes)
            generation = np.where(patch.houses, self._given["generation"], -1.0)
            self._probed = probed(comm, self.layout.ids, generation[patch.inner].ravel())
        #: On this rank, since time 0.
        self.strikes = self.arrivals = 0.0

    def _coefficients(
        self, interventions: Iterable[int], time: float, names: Iterable[str], sampler: Sampler
    ) -> list[Floats]:
        given = sampler.coefficients(interventions, time, names)
        if "generation" in given:  # The kernel takes it as the arrivals of a step.
            self._require_few(given["generation"] / self._boost)
            given["generation"] = np.asarray(given["generation"] * self._dt / self._boost)
        return list(given.values())

    def _take(self, interventions: list[int], time: float, names: Sequence[str]) -> None:
        for name in () if self._schedule.varying else names:
            self._given.pop(name, None)  # It cannot fail now, so it may be freed first.
        sampled = self._patch.sample(partial(self._coefficients, interventions, time, names))
        self._arriving: float | None = None
        self._even: bool | None = None
        self._given |= dict(zip(names, sampled, strict=True))

    def _require_few(self, burglars: Floats) -> None:
        if self._stochastic and (most := np.max(burglars, initial=0)) > MOST_BURGLARS_A_SITE:
            raise InputError(
                f"agents.boost = {self._boost:g} puts {most:.2g} burglars on one site, and the "
                f"limit is {MOST_BURGLARS_A_SITE:,.0f}. Raise it, or use "
                'model = "lattice" for their mean.'
            )

    def _burglars(self, rho: Floats, ids: Ints) -> Floats:
        n = np.maximum(rho, 0) / self._boost
        self._require_few(n)
        if self._stochastic:
            n = np.floor(n + uniforms(self._case.seed, Stream.BURGLARS, ids)[0])
        return np.broadcast_to(n, ids.shape)

    def _initial_state(self) -> tuple[Floats, Array]:
        def state(sampler: Sampler) -> list[Floats]:
            (B, rho), ids = sampler.initial_state(), sampler.nodes.ids
            return [np.broadcast_to(B, ids.shape), self._burglars(rho, ids)]

        B, everywhere = self._patch.sample(state)
        n = np.zeros(B.shape, np.int64 if self._stochastic else float)
        n[self._patch.inner] = everywhere[self._patch.inner]
        return B, n

    def assign(self, name: str, values: Callable[[Nodes], Floats]) -> None:
        def wanted(sampler: Sampler) -> list[Floats]:
            found, ids = values(sampler.nodes), sampler.nodes.ids
            return [
                self._burglars(found, ids)
                if name == DENSITY.name
                else np.broadcast_to(found, ids.shape)
            ]

        with together(self._comm):
            (found,) = self._patch.sample(wanted)
        self._even = None
        if name == DENSITY.name:
            self.n[self._patch.inner] = found[self._patch.inner]
        elif self._force and self._table[name].is_added:
            self._force.assign(name, found)
        else:
            self.B[:] = (found - self._given["static_attractiveness"]) * self._patch.houses
        if self._force and not self._table[name].is_added:
            self._force.allocate()

    def step(self, time: float, dt: float) -> Step:
        number = round(time / dt)  # `time` is rounded where a run stops, and this is not.
        self._schedule.move(time + dt / 2, (number + 0.5) * dt, self._take)
        outer = self._phases.switch("update")
        if self._force:
            self._force.before_step()
        strikes, arrivals = self._step_agents(number) if self._stochastic else self._step_mean()
        self._phases.switch("halo")
        self._halo.exchange(self.B, self.n if self._stochastic else None)
        if self._force:
            self._phases.switch("police")
            self._force.after_step(time + dt, (*self._keys, np.uint64(number)))
        self._phases.switch(outer)
        self.strikes += strikes
        self.arrivals += arrivals
        return _STEP

    def _step_agents(self, number: int) -> tuple[float, float]:
        police, given = self._police, (self._given[name] for name in _TAKEN)
        strikes, arrivals = rules.step(
            *(self.B, self.n, self._patch.houses, self._walls, *given, *police, self._sums),
            *(self._dt, self._boost, *self._work, *self._keys, np.uint64(number)),
        )
        if len(listed := self._work[-1]) and strikes:
            sites = np.repeat(*listed[1 : 1 + listed[0, 0]].T)
            self._struck.append(np.stack([np.full(len(sites), number + 1), sites]))
            listed[0, 0] = 0
        return strikes, arrivals

    def _step_mean(self) -> tuple[float, float]:
        given = _, static, damping, arrivals = [self._given[name] for name in _TAKEN]
        state, force = (self.B, self.n, self._patch.houses, self._walls), self._force
        police = self._police
        work, is_shared = (self._scratch, self._rim), len(self._rim) > 1
        if not (force and force.is_out) and self._is_even():
            if force:
                force.expect_strikes()
            numbers = [each[0, 0] for each in given]
            if is_shared:
                even.offer_rim(self.B, self.n, self._walls, *numbers[1:3], self._dt, self._rim)
                self._halo.exchange(self._rim)
            even.step(*state, *numbers, self._sums, self._dt, self._boost, *work)
        else:
            if is_shared:
                mean.offer_rim(*state, static, damping, police[0], self._dt, *work)
                self._halo.exchange(self._rim)
            mean.step(*state, *given, *police, self._sums, self._dt, self._boost, *work)
        if force or self._arriving is None:
            arriving = self._inner(arrivals) * self._inner(police[0])
            arriving *= self._inner(self._patch.houses)
            self._arriving = float(arriving.sum())
        return 0.0, self._arriving  # Its strikes are counted only when asked for.

    def _is_even(self) -> bool:
        """Whether all ranks may use `even.py`. It follows from the state, so a restart agrees."""
        if self._even is None:
            varies = any(len(each) > 1 for each in self._given.values())
            mine = [float(varies), float(not varies and self.B[self._patch.inner].min() < 0)]
            anywhere, is_negative = gather_rows(self._comm, mine).max(axis=0)
            if anywhere or not is_negative:  # A B that is not negative stays so.
                self._even = not anywhere
        return bool(self._even)

    def _scene(self) -> tuple[Floats, Floats, Floats]:
        A = self.B + self._given["static_attractiveness"]
        return A, np.maximum(A * self._given[DAMPING], 0), self.n * self._boost

    def take_strikes(self) -> Ints:
        taken, self._struck = np.concatenate([np.zeros((2, 0), np.int64), *self._struck], 1), []
        return taken

    def _totals(self) -> _Totals:
        mine = spreads_of(self.B, self.n, self._patch.houses, self._given["static_attractiveness"])
        if not self._stochastic:
            self.strikes = float(self._sums[-1].sum()) / self._boost
        *columns, strikes, arrivals = gather_rows(
            self._comm, [*mine, self.strikes, self.arrivals]
        ).T
        by_field = np.reshape(columns, (len(PLAIN.state), len(SPREAD), -1))
        spreads = {
            entry.name: (float(low.min()), float(high.max()), float(total.sum()))
            for entry, (low, high, total) in zip(PLAIN.state, by_field, strict=True)
        }
        return _Totals(spreads, float(strikes.sum()), float(arrivals.sum()))

    def statistics(self) -> Statistics:
        totals, lattice, found = self._totals(), self._lattice, {}
        for name, (low, high, total) in totals.spreads.items():
            unit = self._boost if name == DENSITY.name else 1.0
            found[name] = Spread(unit * low, unit * high, unit * (total / lattice.size))
        crime = totals.strikes * self._boost * lattice.spacing**2
        if not self._force:
            return Statistics(found, crime)
        place = np.unravel_index(self._probed, self._patch.block.shape)
        A = self._inner(self.B)[place] + self._inner(self._given["static_attractiveness"])[place]
        return Statistics(
            found | self._force.spreads(), crime, self._comm.allreduce(float(A.sum()))
        )

    def _inner(self, array: Array) -> Array:
        return np.broadcast_to(array, self.B.shape)[self._patch.inner]

    def _field(self, name: str) -> Floats:
        static, damping = self._given["static_attractiveness"], self._given[DAMPING]
        if name in PLAIN.integrals:
            values = self._sums[PLAIN.integrals.index(name)].copy()
        elif self._force and name not in PLAIN.names:
            values = self._force.field(name)
        elif name == DENSITY.name:
            values = self._inner(self.n) * self._boost
        else:
            values = self._inner(self.B) + self._inner(static)
        if name == CRIME_RATE.name:  # The expected strikes of the next step: ρp/Δt.
            values *= self._inner(damping)
            values *= self._inner(self._police[0])
            values *= -self._dt
            np.expm1(values, out=values)
            values *= self._inner(self.n)
            values *= -self._boost / self._dt
        values[~self._inner(self._patch.houses)] = np.nan
        return values.ravel()

    def fields(self) -> dict[str, Callable[[], Floats]]:
        return {name: partial(self._field, name) for name in self._table.saved}

    def _stored(self) -> dict[str, Array]:
        inner = self._patch.inner
        return {
            "B": self.B[inner],
            "burglars": self.n[inner],
            **dict(zip(PLAIN.integrals, self._sums, strict=True)),
            **(self._force.stored() if self._force else {}),
        }

    def state(self) -> State:
        _, strikes, arrivals = self._totals()
        numbers = {"strikes": strikes, "arrivals": arrivals, "middle": self._schedule.middle}
        numbers |= self._force.numbers() if self._force else {}
        return State({name: array.ravel for name, array in self._stored().items()}, numbers)

    def restore(self, state: State) -> None:
        for name, array in self._stored().items():
            if name in state.arrays or not self._force:  # A branch may be the first with police.
                array[:] = state.arrays[name]().reshape(array.shape)
        self._halo.exchange(self.B)
        self._even = None
        self._schedule.move(middle := state.numbers["middle"], middle, self._take)
        if self._force:
            self._force.restore(state.numbers, middle and middle + self._dt / 2)
        if self._comm.rank == 0:
            self.strikes, self.arrivals = state.numbers["strikes"], state.numbers["arrivals"]

    def remedy(self) -> str:
        return "Check the parameters."

    def facts(self) -> dict[str, Any]:
        kind = int if self._stochastic else float
        spreads, strikes, arrivals = self._totals()
        *_, burglars = spreads[DENSITY.name]
        counts = {"at_large": burglars, "strikes": strikes, "arrivals": arrivals}
        return {
            "warnings": [],
            "own_nodes": int(self._inner(self._patch.houses).sum()),
            "halo_nodes": self._halo.size,
            "boost": self._boost,
            "burglars": {name: kind(count) for name, count in counts.items()},
        }

    def close(self) -> None:
        if vars(self):
            self._halo.close()
            self._comm.Free()
            vars(self).clear()
