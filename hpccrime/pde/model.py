"""The PDE as the driver sees it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hpccrime.arrays import Array, Floats
from hpccrime.case.schema import Case
from hpccrime.geometry.coefficients import Sampler, acting
from hpccrime.geometry.domain import Geometry
from hpccrime.geometry.inputs import Inputs
from hpccrime.model import INTEGRALS, Phases, State, Statistics, Step, StepFailed, StepRejected
from hpccrime.parallel.collective import Comm, gather_rows, together
from hpccrime.pde import linear
from hpccrime.pde.convergence import Target, relative
from hpccrime.pde.equations import Equations, Field
from hpccrime.pde.history import LEVELS, History
from hpccrime.pde.monolithic import Monolithic
from hpccrime.pde.partitioned import Partitioned
from hpccrime.pde.space import Space, Vector
from hpccrime.pde.tally import Tally

#: Under error control, iterating beyond this share of the accuracy gains nothing.
_SHARE_OF_ACCURACY = 0.03


class PdeModel:
    """∂B/∂t = ∇·(η∇B) − B + ρA and ∂ρ/∂t = ∇·(∇ρ − 2ρ∇A/A) − ρA + g, with A = Aˢᵗ + B."""

    fixed_step: float | None = None

    def __init__(self, case: Case, inputs: Inputs, comm: Comm, phases: Phases) -> None:
        assert isinstance(inputs.place, Geometry)
        solver = case.solver
        space = Space(inputs.place, solver.degree, comm)
        self._case, self._space, self._phases = case, space, phases
        self.layout = space.layout
        self._sampler = Sampler(case, inputs, space.nodes)
        #: The middle of the last step: its interventions are the ones that hold.
        self._middle = 0.0
        with together(comm):
            self._sampler.coefficients(range(len(case.intervention)))
            given = self._sampler.coefficients(acting(case, 0.0))
            B, rho = self._sampler.initial_state()
        fitted = solver.discretization == "fitted"
        self.equations = equations = Equations(space, given, fitted=fitted, phases=phases)
        self._coupling = _coupling(case, equations)
        self._accelerate = solver.acceleration and solver.coupling != "single-pass"
        self._scheme_order = 2 if case.time.scheme == "bdf2" else 1
        levels = LEVELS if self._accelerate else 2 * self._scheme_order - 1
        self._history = History(space.local, equations.weights, levels)
        self._tally = Tally(equations)
        self._tolerance = np.array([solver.tolerance.attractiveness, solver.tolerance.density])
        self._tolerance = np.maximum(
            self._tolerance, _SHARE_OF_ACCURACY * (case.time.accuracy or 0)
        )
        self._order = 0
        self._history.restart(np.full(space.local, B), np.full(space.local, rho))
        self._recall()

    def step(self, now: float, dt: float) -> Step:
        equations = self.equations
        if self._intervene(now + dt / 2):
            # The solution has a kink here, so earlier levels say nothing about later ones.
            self._history.restart(equations.B, equations.rho)
            self._order = 0
            self._coupling.forget()
        lag = self._history.lag(dt, self._scheme_order)
        equations.c = self._history.derivative(dt, lag, equations.past)
        before = self._coupling.linear_iterations
        try:
            iterations = self._solve(dt)
        except StepFailed:
            self._coupling.forget()
            self._start_from(0.0, order=0)
            raise
        with self._phases("bookkeeping"):
            growth = self._judge(dt, accuracy) if (accuracy := self._case.time.accuracy) else 1.0
            self._accept(dt, lag)
        easy = iterations <= max(2, self._case.solver.max_iterations / 3)
        return Step(iterations, self._coupling.linear_iterations - before, easy, growth)

    def _intervene(self, time: float) -> bool:
        """Apply the interventions that hold at a time. Says whether that changed anything."""
        before, after = acting(self._case, self._middle), acting(self._case, time)
        self._middle = time
        if before != after:
            self.equations.use(self._sampler.coefficients(after))
        return before != after

    def _judge(self, dt: float, accuracy: float) -> float:
        """How much longer the step could have been. Raises StepRejected if it was too long."""
        now, history = self.equations, self._history
        order, owned = min(history.known - 1, 2), self._space.owned
        missed = now.past  # It has served its purpose.
        history.extrapolate(dt, order, *missed)
        missed[0] -= now.B
        missed[1] -= now.rho
        squares = np.square(missed, out=missed)[:, :owned] @ now.weights
        errors = relative(gather_rows(self._space.comm, squares).sum(axis=0), self._tally.sizes)
        excess = max(float(errors.max()) * history.error_share(dt, now.c) / accuracy, 1e-9)
        factor: float = 0.9 * excess ** (-1 / (order + 1))
        if excess > 1:
            self._start_from(0.0, order=0)
            raise StepRejected(factor)
        return factor

    def _solve(self, dt: float) -> int:
        typical = np.sqrt(self._tally.sizes / self.equations.area * self.layout.total)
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
            self._history.extrapolate(dt, order, self.equations.B, self.equations.rho)
            self.equations.changed(Field.B, ghosts_too=True)

    def _accept(self, dt: float, lag: float) -> None:
        misses = self._history.push(dt, self.equations.B, self.equations.rho)
        measured = self._tally.measure()
        with self._phases("reductions"):
            rows = gather_rows(self._space.comm, [*measured, *misses.ravel()])
        self._statistics = self._tally.combine(rows, dt, lag)
        # The next step extrapolates with the order that would have done best in this one.
        missed = relative(rows[:, len(measured) :].sum(axis=0).reshape(-1, 2), self._tally.sizes)
        self._order = int((missed / self._tolerance).max(axis=1).argmin())

    def _recall(self) -> None:
        """Make the newest level of the history the current state."""
        self._start_from(0.0, order=0)
        self._statistics = self._tally.combine(gather_rows(self._space.comm, self._tally.measure()))

    def statistics(self) -> Statistics:
        return self._statistics

    def fields(self) -> dict[str, Callable[[], Floats]]:
        now, tally = self.equations, self._tally
        arrays = {"A": now.A, "rho": now.rho, "crime_rate": tally.crime_rate}
        return self._owned(arrays | dict(zip(INTEGRALS, tally.integrals, strict=True)))

    def _owned(self, arrays: dict[str, Floats]) -> dict[str, Callable[[], Array]]:
        return {name: partial(np.asarray, u[: self._space.owned]) for name, u in arrays.items()}

    def _stored(self, levels: int) -> dict[str, Floats]:
        """The arrays that make up the state, by their names in a checkpoint."""
        arrays = dict(zip(INTEGRALS, self._tally.integrals, strict=True))
        if self._scheme_order == 2 and levels > 1:
            arrays |= {f"{n}_slope": u for n, u in zip(INTEGRALS, self._tally.slopes, strict=True)}
        for k, row in enumerate(self._history.rows[:levels]):
            suffix = f"_difference_{k}" if k else ""
            arrays[f"B{suffix}"], arrays[f"rho{suffix}"] = row
        for name, snapshot in self._coupling.snapshots.items():
            if snapshot.c:
                arrays[f"{name}_rho"], arrays[f"{name}_A"] = snapshot.fields
        return arrays

    def state(self) -> State:
        numbers = {
            "steps": self._history.steps,
            "order": self._order,
            "middle": self._middle,
            "crime": self._tally.crime,
            "crime_slope": self._tally.crime_slope,
            "lowest_density": self._tally.lowest_density,
            "snapshots": {name: each.c for name, each in self._coupling.snapshots.items()},
        }
        arrays = self._owned(self._stored(self._history.known))
        return State(arrays, numbers, self._space.function_space)

    def restore(self, state: State) -> None:
        numbers, history, tally = state.numbers, self._history, self._tally
        history.steps = numbers["steps"][: len(history.rows) - 1]
        if self._scheme_order == 2 and f"{INTEGRALS[0]}_slope" not in state.arrays:
            history.steps = []
        self._intervene(numbers["middle"])
        tally.crime_slope = numbers["crime_slope"]
        self._order = min(numbers["order"], history.known - 1)
        tally.crime, tally.lowest_density = numbers["crime"], numbers["lowest_density"]
        for name, snapshot in self._coupling.snapshots.items():
            snapshot.c = numbers["snapshots"].get(name, 0.0)
        carrier = Vector(self._space)
        for name, array in self._stored(history.known).items():
            carrier.owned[:] = state.arrays[name]()
            carrier.update_ghosts()
            array[:] = carrier.array[: len(array)]
        carrier.vec.destroy()
        self._recall()
        self._coupling.rebuild()

    def remedy(self) -> str:
        if self._tally.lowest_density < 0 and self._case.solver.discretization != "fitted":
            return (
                "The mesh is too coarse for the sharpest hotspots. Start again with a finer one "
                '(domain.refine), or with solver.discretization = "fitted".'
            )
        return (
            "Resume with a smaller time.step, or with a larger solver.max_halvings, "
            "solver.max_iterations or solver.tolerance."
        )

    def facts(self) -> dict[str, Any]:
        warnings = []
        if (lowest := self._tally.lowest_density) < 0:
            remedy = 'a finer mesh (domain.refine), or solver.discretization = "fitted"'
            if self._case.solver.discretization == "fitted":
                remedy = "a mesh without obtuse triangles or stretched cells"
            warnings.append(
                f"ρ went negative (down to {lowest:.3g}): the mesh is too coarse for the sharpest "
                f"hotspots, and a smaller step will not help. Use {remedy}."
            )
        own, halo = self._space.owned, self._space.local - self._space.owned
        return self._coupling.facts() | {"warnings": warnings, "own_nodes": own, "halo_nodes": halo}

    def close(self) -> None:
        self._coupling.close()
        self.equations.close()


def _coupling(case: Case, equations: Equations) -> Partitioned | Monolithic:
    space = equations.space
    spacing_squared = equations.area / space.layout.total
    eta = float(gather_rows(space.comm, [equations.eta.max(initial=0)]).max())
    methods = [
        linear.choose(case.solver, each / spacing_squared, case.time.step) for each in (eta, 1.0)
    ]
    if case.solver.coupling == "monolithic":
        return Monolithic(equations, case.solver, methods)
    return Partitioned(equations, case.solver, methods)
