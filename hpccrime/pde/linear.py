"""PETSc's GMRES, and the choice of its preconditioners."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from hpccrime import stack
from hpccrime.case.schema import Solver
from hpccrime.errors import InputError, one_line
from hpccrime.model import StepFailed
from hpccrime.parallel.collective import Comm
from hpccrime.pde.pattern import Matrix

Options = dict[str, Any]

SOLVER_NAMES = ("attractiveness", "density", "newton")
#: Stiffness (diffusivity × Δt / h²) above which BoomerAMG beats ILU; see docs/performance.md.
HYPRE_PAYS_ABOVE = 80.0
#: Stiffness up to which a system is close to its mass matrix: a residual then shows its error.
MILD_BELOW = 5.0

_BOOMERAMG: Options = {
    "pc_type": "hypre",
    "pc_hypre_type": "boomeramg",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_agg_nl": 1,
    "pc_hypre_boomeramg_strong_threshold": 0.25,
    "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
    "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
    "pc_hypre_boomeramg_no_CF": True,
}
_REASONS = {
    number: name for name, number in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
}
_prefixes = itertools.count()


@dataclass(frozen=True)
class Method:
    """How one field's systems are solved. `diffusion` is diffusivity / h²."""

    preconditioner: str
    diffusion: float
    is_mild: bool

    def doubt(self, dt: float) -> float:
        """ILU's residual understates smooth errors, the more so the stiffer the system."""
        return max(1.0, self.diffusion * dt / MILD_BELOW) if self.preconditioner == "ilu" else 1.0


def choose(solver: Solver, diffusion: float, dt: float) -> Method:
    name = _preconditioner(solver, diffusion * dt)
    return Method(name, diffusion, name == "ilu" and diffusion * dt < MILD_BELOW)


def _preconditioner(solver: Solver, stiffness: float) -> str:
    if solver.preconditioner == "hypre" and not stack.has_hypre():
        raise InputError(
            'solver.preconditioner = "hypre", but this PETSc was built without hypre. '
            'Use "auto", or a system installation (docs/install.md).'
        )
    if solver.preconditioner != "auto":
        return solver.preconditioner
    if stiffness > HYPRE_PAYS_ABOVE and stack.has_hypre():
        return "hypre"
    return "ilu"


def preconditioner_options(name: str, comm: Comm) -> Options:
    if name == "hypre":
        return _BOOMERAMG
    if name == "lu":
        return {"pc_type": "lu"} | ({"pc_factor_mat_solver_type": "mumps"} if comm.size > 1 else {})
    if name == "ilu" and comm.size > 1:
        return {"pc_type": "bjacobi", "sub_pc_type": "ilu"}
    return {"pc_type": name}


def preconditioner_name(options: Options, prefix: str = "") -> str:
    """What PETSc really runs, which raw options may have changed."""
    name = options[f"{prefix}pc_type"]
    return str(options.get(f"{prefix}sub_pc_type", "ilu") if name == "bjacobi" else name)


def options_for(name: str, raw: Mapping[str, Any]) -> Options:
    """The user's options for one solver: those for all, then those that name it."""
    general = {key: value for key, value in raw.items() if not key.startswith(SOLVER_NAMES)}
    own = {
        key.removeprefix(f"{name}_"): value for key, value in raw.items() if key.startswith(name)
    }
    return general | own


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

    def close(self) -> None:
        for name in self.options:
            del self._table[name]


def refusal(error: Exception) -> InputError:
    reason = str(error).strip().splitlines()[-1].partition("] ")[2]
    return InputError(
        f"PETSc refused solver.petsc ({one_line(reason or error)}). Check the options."
    )


def require_converged(ksp: Any, name: str) -> None:
    if (reason := ksp.getConvergedReason()) < 0:
        raise StepFailed(f"the linear solve for the {name} did not converge ({_REASONS[reason]})")


class LinearSystem:
    """One field's matrix, and GMRES for it. The preconditioner is kept until it is rebuilt."""

    def __init__(self, name: str, matrix: Matrix, method: Method, raw: Options, comm: Comm) -> None:
        self.name = name
        self.matrix = matrix
        self.iterations = self.solves = 0
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOperators(matrix.mat)
        # Flexible GMRES applies the preconditioner once less a solve, of one or two iterations.
        ours = {"ksp_type": "fgmres" if method.is_mild else "gmres", "ksp_max_it": 500}
        if (
            method.preconditioner == "hypre"
        ):  # It needs few iterations, and each vector costs memory.
            ours["ksp_gmres_restart"] = 6
        ours |= preconditioner_options(method.preconditioner, comm)
        self._configuration = Configuration(self._ksp, ours, options_for(name, raw))
        self._pc = self._ksp.getPC()
        #: Otherwise it measures the preconditioned residual, which estimates the error.
        self.measures_residual = self._ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED

    def rebuild_preconditioner(self, work: tuple[Any, Any]) -> None:
        self._pc.setReusePreconditioner(False)
        try:
            self._ksp.setUp()
            self._pc.setUp()
            # Some preconditioners read the matrix only when first applied, and it may change.
            self._pc.apply(*work)
        except PETSc.Error as error:
            if self._configuration.users:
                raise refusal(error) from None
            raise
        self._pc.setReusePreconditioner(True)

    def solve(self, right_side: Any, solution: Any, rtol: float, atol: float) -> float:
        """Gives the norm that the tolerances are on, at the end."""
        self._configuration.tolerances(self._ksp, rtol, atol)
        self._ksp.solve(right_side, solution)
        self.iterations += self._ksp.getIterationNumber()
        self.solves += 1
        require_converged(self._ksp, self.name)
        return float(self._ksp.getResidualNorm())

    def preconditioner(self) -> str:
        return preconditioner_name(self._configuration.options)

    def close(self) -> None:
        self._configuration.close()
        for each in (self._pc, self._ksp, self.matrix.mat):
            each.destroy()
