"""The PDE as the driver sees it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hpccrime.arrays import Array, Floats
from hpccrime.case.advice import after_failure, solver_warnings
from hpccrime.case.effects import warn_before_run
from hpccrime.case.petsc import harmless
from hpccrime.case.schema import Case
from hpccrime.case.supplied import definition_of
from hpccrime.equations.definition import PERCEIVED
from hpccrime.equations.table import ON_DUTY, POLICE
from hpccrime.fields.coefficients import Sampler, empty_regions
from hpccrime.fields.deployment import deployed, first_fields
from hpccrime.fields.inputs import Inputs
from hpccrime.fields.nodes import Nodes
from hpccrime.fields.probe import probed
from hpccrime.fields.schedule import Schedule
from hpccrime.geometry.domain import Geometry
from hpccrime.parallel.collective import Comm, gather_rows, together
from hpccrime.pde.assembly.space import Space, Vector
from hpccrime.pde.schemes.history import LEVELS, History
from hpccrime.pde.solvers import linear
from hpccrime.pde.solvers.convergence import Target, relative
from hpccrime.pde.solvers.monolithic import Monolithic
from hpccrime.pde.solvers.partitioned import Partitioned
from hpccrime.pde.system import System
from hpccrime.pde.tally import Tally
from hpccrime.reuse import reused
from hpccrime.stepper import Phases, State, Statistics, Step, StepFailed, StepRejected
from hpccrime.terms import evaluate, named

#: Under error control, iterating beyond this share of the accuracy gains nothing.
_SHARE_OF_ACCURACY = 0.03


class PdeStepper:
    """Solves the definition of a case, whichever that is."""

    fixed_step: float | None = None

    def __init__(self, case: Case, inputs: Inputs, comm: Comm, phases: Phases) -> None:
        assert isinstance(inputs.place, Geometry)
        solver, definition = case.solver, definition_of(case)
        make = partial(Space, inputs.place, solver.degree, comm)
        is_known = inputs.identity is not None and comm.size == 1
        space = (
            reused("space", lambda: (inputs.identity, solver.degree), make) if is_known else make()
        )
        self._case, self._space, self._phases = case, space, phases
        self.layout, self._table = space.layout, definition.table
        self._sampler, self._schedule = Sampler(case, inputs, space.nodes), Schedule(case, comm)
        with together(comm):
            self._sampler.coefficients(range(len(case.intervention)))
            given = self._sampler.coefficients(self._schedule.interventions)
            initial = self._sampler.initial_state()
            self._sampler.police()
        empty = empty_regions(case, [self._sampler], comm)
        if comm.rank == 0:
            warn_before_run(case, empty)
        fitted = solver.discretization == "fitted"
        self.system = system = System(space, definition, fitted=fitted, phases=phases)
        for array, values in zip(system.arrays, initial, strict=False):
            array[:] = values
        system.use(given | ({ON_DUTY: np.zeros(())} if case.police else {}))
        self._on_duty = False
        self._muster(0.0, anew=True)
        self._coupling = _coupling(case, system, self._schedule.varying, may_coarsen=True)
        self._may_coarsen = True
        self._accelerate = solver.acceleration and solver.coupling != "single-pass"
        self._scheme_order = 2 if case.time.scheme == "bdf2" else 1
        levels = LEVELS if self._accelerate else 2 * self._scheme_order - 1
        self._history = History(system.past.shape, system.weights, levels)
        generation = system.known[named("generation")][: space.owned]
        self._tally = Tally(
            system, probed(comm, self.layout.ids, generation), keeps_slopes=self._scheme_order == 2
        )
        asked = dict(solver.tolerance)
        tolerances = [asked.get(each.solver, min(asked.values())) for each in self._table.state]
        self._tolerance = np.maximum(tolerances, _SHARE_OF_ACCURACY * (case.time.accuracy or 0))
        self._has_stepped = False
        self._unread = list(harmless(solver.petsc))
        self._forget_the_past()
        self._recall()

    def step(self, time: float, dt: float) -> Step:
        system, earlier = self.system, (self._schedule.middle, self._schedule.time)
        if self._move_to(time + dt / 2, time + dt):
            self._forget_the_past()
        lag = self._history.lag(dt, self._scheme_order)
        system.c = self._history.derivative(dt, lag, system.past)
        before = self._coupling.linear_iterations
        try:
            iterations = self._solve(dt)
            with self._phases("bookkeeping"):
                system.totals.restore()
                growth = self._judge(dt, wanted) if (wanted := self._case.time.accuracy) else 1.0
                self._accept(dt, lag)
        except (StepFailed, StepRejected) as failure:
            if isinstance(failure, linear.SolveFailed):
                self._give_up_multigrid()
            if isinstance(failure, StepFailed):
                self._coupling.forget()
            self._move_to(*earlier)
            self._recall()
            raise
        self._has_stepped = True
        if self._muster(time + dt):
            self._forget_the_past()
            self._recall()
        easy = iterations <= max(2, self._case.solver.max_iterations / 3)
        return Step(iterations, self._coupling.linear_iterations - before, easy, growth)

    def _give_up_multigrid(self) -> None:
        """Where `auto` has taken it: a strong drift can defeat it, and not ILU."""
        if self._may_coarsen and self._space.lineage and self._case.solver.preconditioner == "auto":
            self._may_coarsen, varying = False, self._schedule.varying
            self._coupling.close()
            self._coupling = _coupling(self._case, self.system, varying, may_coarsen=False)

    def _move_to(self, middle: float, time: float) -> bool:
        """Take the parameters of a step. Says whether an intervention began or ended."""
        before = self._schedule.interventions
        if given := self._schedule.move(middle, time, self._sampler.coefficients):
            self.system.use(given)
        return before != self._schedule.interventions

    def _muster(self, time: float, *, anew: bool = False) -> bool:
        """Bring the police in if they are due, or `anew` clear them out. Says whether it did."""
        police, system = self._case.police, self.system
        if police is None or self._on_duty:
            return False
        self._on_duty = time >= police.begin - 1e-6 * min(self._case.time.step, police.begin)
        if not (self._on_duty or anew):
            return False
        A, rho = system.fields[:2]
        crime, given, pi = rho * system.known[PERCEIVED], {}, np.zeros_like(A)
        if self._on_duty:
            given = self._sampler.police()
            pi = deployed(police, given, A, crime, system.integrals, self._space.comm)
        fields = first_fields(given, pi, crime)
        for entry, array in zip(self._table.state, system.arrays, strict=True):
            array[:] = fields.get(entry.name, array)
        self._note_the_police()
        return True

    def _note_the_police(self) -> None:
        pi = self.system.fields[self._table.state.index(POLICE)]
        self.system.use({ON_DUTY: np.asarray(self._space.comm.allreduce(int(pi.any())) > 0)})

    def _forget_the_past(self) -> None:
        """The solution has a kink here, so earlier levels say nothing about later ones."""
        self._history.restart(self.system.arrays)
        self._order = 0
        self._coupling.forget()

    def assign(self, name: str, values: Callable[[Nodes], Floats]) -> None:
        with together(self._space.comm):
            wanted = values(self._space.nodes)
        field = self._table.names.index(name)
        unknown = self.system.arrays[field]
        unknown[:] = wanted - (self.system.fields[field] - unknown)
        if self._case.police:
            self._note_the_police()
        if field not in self.system.totals.allocated:
            self.system.all_changed()
            self.system.totals.allocate()
        self._forget_the_past()
        self._recall()

    def _judge(self, dt: float, accuracy: float) -> float:
        """How much longer the step could have been. Raises StepRejected if it was too long."""
        system, history = self.system, self._history
        order, owned = min(history.known - 1, 2), self._space.owned
        missed = system.past  # The step is solved, so this array is free.
        history.extrapolate(dt, order, list(missed))
        for row, unknown in zip(missed, system.arrays, strict=True):
            row -= unknown
        squares = np.square(missed, out=missed)[:, :owned] @ system.weights
        squares[system.totals.allocated] = 0  # They have kinks, and no error of their own.
        errors = relative(gather_rows(self._space.comm, squares).sum(axis=0), self._tally.sizes)
        excess = max(float(errors.max()) * history.error_share(dt, system.c) / accuracy, 1e-9)
        factor: float = 0.9 * excess ** (-1 / (order + 1))
        if excess > 1:
            raise StepRejected(factor)
        return factor

    def _solve(self, dt: float) -> int:
        typical = np.sqrt(self._tally.sizes / self.system.area * self.layout.total)
        target = Target(
            self._tolerance, self._tolerance * typical, self._case.solver.max_iterations
        )
        if self._accelerate:
            try:
                self._start_from(dt, self._order)
                return self._coupling.solve(target, accelerate=True)
            except StepFailed:
                # Extrapolation can overshoot where the plain scheme still converges.
                self._coupling.forget()
        self._start_from(dt, order=0)
        return self._coupling.solve(target, accelerate=False)

    def _start_from(self, dt: float, order: int) -> None:
        with self._phases("acceleration"):
            self._history.extrapolate(dt, order, self.system.arrays)
            self.system.all_changed()
            if dt:
                self.system.totals.allocate()

    def _accept(self, dt: float, lag: float) -> None:
        measured = self._tally.measure()
        if self._case.variant and not np.isfinite(self._space.comm.allreduce(measured[-1])):
            raise StepFailed("the crime rate is not finite")
        misses = self._history.push(dt, self.system.arrays)
        misses[:, self.system.totals.allocated] = 0
        with self._phases("reductions"):
            rows = gather_rows(self._space.comm, [*measured, *misses.ravel()])
        self._statistics = self._tally.combine(rows[:, : len(measured)], dt, lag)
        # The next step extrapolates with the order that would have done best in this one.
        missed = relative(
            rows[:, len(measured) :].sum(axis=0).reshape(misses.shape), self._tally.sizes
        )
        self._order = int((missed / self._tolerance).max(axis=1).argmin())

    def _recall(self) -> None:
        """Make the newest level of the history the current state."""
        self._start_from(0.0, order=0)
        self._statistics = self._tally.combine(gather_rows(self._space.comm, self._tally.measure()))

    def statistics(self) -> Statistics:
        return self._statistics

    def fields(self) -> dict[str, Callable[[], Floats]]:
        arrays = (*self._tally.shown, *self._tally.integrals)
        return self._owned(dict(zip(self._table.saved, arrays, strict=True)))

    def _owned(self, arrays: dict[str, Floats]) -> dict[str, Callable[[], Array]]:
        return {name: partial(np.asarray, u[: self._space.owned]) for name, u in arrays.items()}

    def _stored(self, levels: int) -> dict[str, Floats]:
        """The arrays that make up the state, by their names in a checkpoint."""
        integrals, definition = self._table.integrals, self.system.definition
        arrays: dict[str, Floats] = dict(zip(integrals, self._tally.integrals, strict=True))
        if self._scheme_order == 2 and levels > 1:
            arrays |= {f"{n}_slope": u for n, u in zip(integrals, self._tally.slopes, strict=True)}
        for k, row in enumerate(self._history.rows[:levels]):
            suffix = f"_difference_{k}" if k else ""
            arrays |= {e.unknown + suffix: u for e, u in zip(self._table.state, row, strict=True)}
        for name, snapshot in self._coupling.snapshots.items():
            if snapshot.c:
                arrays |= {f"{name}_{definition.name_of(w)}": u for w, u in snapshot.fields.items()}
        return arrays

    def state(self) -> State:
        numbers = {
            "steps": self._history.steps,
            "order": self._order,
            "may_coarsen": self._may_coarsen,
            "middle": self._schedule.middle,
            "time": self._schedule.time,
            "crime": self._tally.crime,
            "crime_slope": self._tally.crime_slope,
            "lowest_density": self._tally.lowest_density,
            "snapshots": {name: each.c for name, each in self._coupling.snapshots.items()},
        } | ({"on_duty": self._on_duty} if self._case.police else {})
        arrays = self._owned(self._stored(self._history.known))
        return State(arrays, numbers)

    def restore(self, state: State) -> None:
        numbers, history, tally = state.numbers, self._history, self._tally
        if not numbers.get("may_coarsen", True):
            self._give_up_multigrid()
        history.steps = numbers["steps"][: len(history.rows) - 1]
        if self._scheme_order == 2 and f"{self._table.integrals[0]}_slope" not in state.arrays:
            history.steps = []
        self._move_to(numbers["middle"], numbers.get("time", numbers["middle"]))
        tally.crime_slope = numbers["crime_slope"]
        self._order = min(numbers["order"], history.known - 1)
        tally.crime, tally.lowest_density = numbers["crime"], numbers["lowest_density"]
        for name, snapshot in self._coupling.snapshots.items():
            snapshot.c = numbers["snapshots"].get(name, 0.0)
        if not self._stored(history.known).keys() <= state.arrays.keys():
            self._coupling.forget()  # A branch's matrices may read other fields.
        carrier = Vector(self._space)
        for name, array in self._stored(history.known).items():
            if self._case.police and name not in state.arrays:
                continue  # The run that this one branches from had no such field.
            carrier.owned[:] = state.arrays[name]()
            carrier.update_ghosts()
            array[:] = carrier.array[: len(array)]
        carrier.vec.destroy()
        self._recall()
        self._on_duty = bool(numbers.get("on_duty"))
        if self._muster(self._schedule.time, anew=numbers.get("on_duty") is None):
            self._forget_the_past()
        if self._case.police:
            self._note_the_police()
            self._recall()
        self._coupling.rebuild()

    def remedy(self) -> str:
        return after_failure(self._case, self._tally.lowest_density)

    def _unused_options(self) -> list[str]:
        """PETSc reads some options only in a solve, and some only on the ranks that need them."""
        if not (names := self._unread) or not self._has_stepped:
            return []
        rows = gather_rows(self._space.comm, [float(self._coupling.has_read(n)) for n in names])
        self._unread = [
            n for n, is_read in zip(names, rows.any(axis=0), strict=True) if not is_read
        ]
        return self._unread

    def facts(self) -> dict[str, Any]:
        warnings = solver_warnings(self._case, self._unused_options(), self._tally.lowest_density)
        own, halo = self._space.owned, self._space.local - self._space.owned
        return self._coupling.facts() | {"warnings": warnings, "own_nodes": own, "halo_nodes": halo}

    def close(self) -> None:
        if vars(self):
            self._coupling.close()
            self.system.close()
            vars(self).clear()


def _coupling(
    case: Case, system: System, varying: list[str], *, may_coarsen: bool
) -> Partitioned | Monolithic:
    space, definition = system.space, system.definition
    with np.errstate(all="ignore"):
        factors = evaluate(
            (definition.flux_factor(e, e.unknown) for e in system.equations), system.known
        )
    mine = [np.max(-each, initial=0, where=np.isfinite(each)) for each in factors]
    diffusions = gather_rows(space.comm, mine).max(axis=0) * space.layout.total / system.area
    fields = dict(zip(definition.table.state, diffusions.tolist(), strict=True))
    methods = linear.choose(fields, case.solver, case.time.step, space, may_coarsen=may_coarsen)
    if case.solver.coupling == "monolithic":
        return Monolithic(system, case.solver, methods)
    return Partitioned(system, case.solver, methods, [*definition.unknowns, *map(named, varying)])
