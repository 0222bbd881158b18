"""PETSc's GMRES, and the choice of its preconditioners."""

import ctypes
import itertools
from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from hpccrime import stack
from hpccrime.case.petsc import options_for, refusal
from hpccrime.case.schema import Solver
from hpccrime.equations.table import FieldEntry
from hpccrime.errors import InputError
from hpccrime.parallel.collective import Comm
from hpccrime.pde.assembly.pattern import Matrix
from hpccrime.pde.assembly.space import Space
from hpccrime.pde.solvers import multigrid
from hpccrime.stepper import StepFailed

Options = dict[str, Any]

#: Stiffness (diffusivity × Δt / h²) above which BoomerAMG beats ILU; see docs/performance.md.
HYPRE_PAYS_ABOVE = 80.0
#: The stiffness (diffusivity × Δt / h²) above which geometric multigrid beats ILU.
MULTIGRID_PAYS_ABOVE = 5.0
#: Below this diffusivity × Δt / h², a matrix is near the mass matrix: residuals show the error.
MILD_BELOW = 5.0
#: The stiffnesses at which `choose_methods` may change its choice.
TURNING_POINTS = sorted({MILD_BELOW, MULTIGRID_PAYS_ABOVE, HYPRE_PAYS_ABOVE})
#: `auto` tries LU only on up to this many nodes, since its factors take much memory.
_MOST_NODES_FOR_LU = 200_000

_BOOMERAMG: Options = {
    "pc_type": "hypre",
    "pc_hypre_type": "boomeramg",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_agg_nl": 1,  # Aggressive coarsening saves a third of the time.
    "pc_hypre_boomeramg_strong_threshold": 0.25,
    "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
    "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
    "pc_hypre_boomeramg_no_CF": True,
}
#: One aggressive cycle solves multigrid's coarsest mesh too roughly, and doubles the iterations.
_COARSE_BOOMERAMG = _BOOMERAMG | {"pc_hypre_boomeramg_agg_nl": 0, "pc_hypre_boomeramg_max_iter": 3}
_REASONS = {
    number: name for name, number in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
}
_prefixes = itertools.count()


class SolveFailed(StepFailed):
    pass


@dataclass(frozen=True)
class Method:
    """The preconditioner and PETSc options for one field. `diffusion` is its diffusivity / h²."""

    field: FieldEntry
    preconditioner: str
    diffusion: float
    is_mild: bool
    options: Options
    #: Multigrid's interpolation matrices, which all fields share. Empty for other preconditioners.
    interpolations: list[Any]

    @property
    def name(self) -> str:
        return self.field.solver or f"field_{self.field.name}"

    def attach_levels(self, pc: Any) -> None:
        if self.interpolations:
            multigrid.attach(pc, self.interpolations)

    def understatement(self, dt: float) -> float:
        """Return by what factor (≥ 1) an ILU-preconditioned residual understates a smooth error."""
        return max(1.0, self.diffusion * dt / MILD_BELOW) if self.preconditioner == "ilu" else 1.0


@dataclass(frozen=True)
class Plan:
    """The step that preconditioners are chosen for, and whether `auto` may take hypre, may take
    multigrid, or must take LU. Checkpoints store these under the same names."""

    planned_step: float
    may_take_hypre: bool
    may_coarsen: bool = True
    must_factor: bool = False


def choose_methods(
    diffusions: dict[FieldEntry, float], solver: Solver, plan: Plan, space: Space
) -> list[Method]:
    """Choose each field's preconditioner from its diffusivity / h² and the plan. Collective."""
    methods, shared, dt = [], list[Any](), plan.planned_step
    levels = multigrid.count_levels(space, diffusions.values())
    levels = max(levels, 2) if solver.preconditioner == "multigrid" else levels * plan.may_coarsen
    for field, diffusion in diffusions.items():
        is_free = _is_free(field, solver)
        name = preconditioner_for(solver, diffusion * dt, has_levels=levels > 1 and is_free)
        if name == "hypre" and solver.preconditioner == "auto" and not plan.may_take_hypre:
            name = "ilu"
        if plan.must_factor and may_factor(field, solver, space):
            name = "lu"
        if name == "multigrid":
            shared = shared or multigrid.interpolations(space, levels)
            may_sweep = multigrid.sweeps_converge(levels, diffusions.values())
            stiffness = diffusion * dt / 4 ** (levels - 1) if may_sweep else None
            coarsest = coarse_options(shared[-1].size[1], stiffness, space.comm.size)
            options = _multigrid_options(levels, coarsest, space.comm)
            methods.append(Method(field, name, diffusion, False, options, shared))
        else:
            is_mild = name == "ilu" and diffusion * dt < MILD_BELOW
            options = preconditioner_options(name, space.comm)
            methods.append(Method(field, name, diffusion, is_mild, options, []))
    return methods


def _is_free(field: FieldEntry, solver: Solver) -> bool:
    """Return whether the user's PETSc options leave the choice of the preconditioner to us."""
    return not {"pc_type", "pc_mg_levels"} & set(options_for(field.solver, solver.petsc))


def may_factor(field: FieldEntry, solver: Solver, space: Space) -> bool:
    """Return whether `auto` may turn to LU for this field, when its first choice fails."""
    has_lu = space.comm.size == 1 or PETSc.Sys.hasExternalPackage("mumps")
    is_small = space.layout.total <= _MOST_NODES_FOR_LU
    return solver.preconditioner == "auto" and _is_free(field, solver) and has_lu and is_small


def preconditioner_for(solver: Solver, stiffness: float, *, has_levels: bool = False) -> str:
    if solver.preconditioner == "hypre" and not stack.has_hypre():
        raise InputError(
            'solver.preconditioner = "hypre", but this PETSc was built without hypre. '
            'Use "auto", or a system installation (docs/install.md).'
        )
    if solver.preconditioner != "auto" and (has_levels or solver.preconditioner != "multigrid"):
        return solver.preconditioner
    if has_levels and stiffness > MULTIGRID_PAYS_ABOVE:
        return "multigrid"
    return "hypre" if stiffness > HYPRE_PAYS_ABOVE and stack.has_hypre() else "ilu"


def preconditioner_options(name: str, comm: Comm) -> Options:
    is_shared = comm.size > 1
    if name == "hypre":
        return _BOOMERAMG
    if name == "lu":
        return {"pc_type": "lu"} | ({"pc_factor_mat_solver_type": "mumps"} if is_shared else {})
    if name == "ilu" and is_shared:
        return {"pc_type": "bjacobi", "sub_pc_type": "ilu"}
    return {"pc_type": name}


def coarse_options(nodes: int, stiffness: float | None, ranks: int) -> Options:
    """Choose the solver of multigrid's coarsest mesh. Without its `stiffness`, avoid SOR."""
    factored = {"pc_type": "redundant" if ranks > 1 else "lu"}
    if multigrid.is_best_factored(nodes, ranks):
        return factored
    sweeps = None if stiffness is None else multigrid.sweeps_for(stiffness)
    if not sweeps or sweeps > multigrid.MOST_SWEEPS:
        is_hypre_faster = ranks > multigrid.MOST_RANKS_FACTORING and stack.has_hypre()
        if nodes <= multigrid.MOST_FACTORED and not is_hypre_faster:
            return factored
        if stack.has_hypre():
            return _COARSE_BOOMERAMG
        sweeps = multigrid.MOST_SWEEPS
    return {"ksp_type": "richardson", "ksp_max_it": sweeps, "pc_type": "sor"}


def _multigrid_options(levels: int, coarsest: Options, comm: Comm) -> Options:
    # One symmetric sweep of SOR is enough on one rank. On several it leaves rough errors where the
    # ranks meet, which cost iterations. Two forward sweeps, with an exchange between them, do not.
    sweeps: Options = {"mg_levels_ksp_max_it": 1}
    if comm.size > 1:
        sweeps = {"mg_levels_ksp_max_it": 2, "mg_levels_pc_sor_local_forward": True}
    return {
        "pc_type": "mg",
        "pc_mg_levels": levels,
        "pc_mg_galerkin": "both",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_pc_type": "sor",
        **sweeps,
        **{f"mg_coarse_{name}": value for name, value in coarsest.items()},
    }


def preconditioner_name(options: Options, prefix: str = "") -> str:
    """Return the name of the preconditioner that really runs, after the user's raw options."""
    name = options[f"{prefix}pc_type"]
    if name == "mg" and f"{prefix}pc_mg_galerkin" in options:
        return "multigrid"
    return str(options.get(f"{prefix}sub_pc_type", "ilu") if name == "bjacobi" else name)


class Configuration:
    """Options for one PETSc solver, under a prefix of their own in PETSc's global table."""

    def __init__(self, solver: Any, ours: Options, users: Options) -> None:
        self.users = users
        self._table = PETSc.Options(f"hpccrime{next(_prefixes)}_")
        self.options = ours | users
        for name, value in self.options.items():
            self._table[name] = value
        solver.setOptionsPrefix(self._table.prefix)
        try:
            solver.setFromOptions()
        except PETSc.Error as error:
            self.close()
            raise refusal(error) from None

    def tolerances(self, ksp: Any, rtol: float, atol: float) -> None:
        if "ksp_rtol" not in self.users:
            ksp.setTolerances(rtol=rtol, atol=None if "ksp_atol" in self.users else atol)

    def was_read(self, name: str) -> bool:
        # PetscOptionsUsed is called through ctypes, as only the newest petsc4py wraps it.
        ask, answer = ctypes.CDLL(PETSc.__file__).PetscOptionsUsed, ctypes.c_int(0)
        ask(None, f"{self._table.prefix}{name}".encode(), ctypes.byref(answer))
        return bool(answer.value)

    def close(self) -> None:
        for name in self.options:
            del self._table[name]


def require_converged(ksp: Any, name: str) -> None:
    if (reason := ksp.getConvergedReason()) < 0:
        raise SolveFailed(f"the linear solve for the {name} did not converge ({_REASONS[reason]})")


class LinearSystem:
    """One field's matrix, and GMRES for it. The preconditioner is kept until it is rebuilt."""

    def __init__(self, matrix: Matrix, method: Method, raw: Options, comm: Comm) -> None:
        self.name, self.matrix, self.method = method.name, matrix, method
        self.iterations = self.solves = 0
        #: Whether the last solve was skipped, because 0 already met its tolerance.
        self.gave_zero = False
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOperators(matrix.mat)
        # Flexible GMRES applies the preconditioner once less, which matters in a very short solve.
        is_flexible = method.is_mild or method.interpolations
        ours = {"ksp_type": "fgmres" if is_flexible else "gmres", "ksp_max_it": 500}
        if method.preconditioner in ("hypre", "multigrid"):
            ours["ksp_gmres_restart"] = 6  # Multigrid needs few iterations; this saves memory.
        ours |= method.options | ({"ksp_max_it": 60} if method.interpolations else {})
        self._configuration = Configuration(self._ksp, ours, options_for(self.name, raw))
        self._pc = self._ksp.getPC()
        method.attach_levels(self._pc)
        #: Whether GMRES tests the true residual, and not the preconditioned one.
        self.measures_residual = self._ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED

    def rebuild_preconditioner(self, *work: Any) -> None:
        self._pc.setReusePreconditioner(False)
        try:
            self._ksp.setUp()
            self._pc.setUp()
            # Some preconditioners factor the matrix only when first applied, so apply it now.
            self._pc.apply(*work)
        except PETSc.Error as error:
            if self._configuration.users:
                raise refusal(error) from None
            raise
        self._pc.setReusePreconditioner(True)

    def solve(self, right_side: Any, solution: Any, rtol: float, atol: float) -> float:
        """Solve the system, and return the final norm of the residual that GMRES tests."""
        self._configuration.tolerances(self._ksp, rtol, atol)
        self._ksp.solve(right_side, solution)
        iterations = self._ksp.getIterationNumber()
        self.iterations += iterations
        # A user's options may start the solve from a guess other than 0.
        self.gave_zero = not iterations and not self._configuration.users
        self.solves += 1
        require_converged(self._ksp, self.name)
        return float(self._ksp.getResidualNorm())

    def has_read(self, option: str) -> bool:
        return self._configuration.was_read(option.removeprefix(f"{self.name}_"))

    def preconditioner(self) -> str:
        return preconditioner_name(self._configuration.options)

    def close(self) -> None:
        self._configuration.close()
        for each in (self._pc, self._ksp, self.matrix.mat, *self.method.interpolations):
            each.destroy()
