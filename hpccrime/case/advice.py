"""Messages that tell the user which settings to change when the PDE solver has had trouble."""

from hpccrime.case.schema import Case
from hpccrime.case.supplied import table_of


def after_failure(case: Case, lowest_density: float) -> str:
    if lowest_density < 0 and case.solver.discretization != "fitted":
        return (
            "The mesh is too coarse for the sharpest hotspots. Start again with a finer one "
            '(domain.refine), or with solver.discretization = "fitted".'
        )
    advice = (
        "Resume with a smaller time.step, or with a larger solver.max_halvings, "
        "solver.max_iterations or solver.tolerance."
    )
    if case.variant:
        return f"{advice} But first see that the variant divides by no 0, nor takes a root below 0."
    return advice


def _why_negative(case: Case) -> str:
    is_fitted = case.solver.discretization == "fitted"
    regular = "a mesh without obtuse triangles or stretched cells"
    if is_fitted and case.time.scheme == "bdf2":
        return (
            'time.scheme = "bdf2" can overshoot where a density falls steeply. Use "euler" or a '
            f"smaller step, on {regular}."
        )
    finer = 'a finer mesh (domain.refine), or solver.discretization = "fitted"'
    return (
        "the mesh is too coarse for the sharpest hotspots, and a smaller step will not help. "
        f"Use {regular if is_fitted else finer}."
    )


def solver_warnings(case: Case, unused_options: list[str], lowest_density: float) -> list[str]:
    warnings = [
        f"solver.petsc.{name} has no effect: PETSc did not use it. Check its spelling, and "
        "that it belongs to the solver and the preconditioner that ran."
        for name in unused_options
    ]
    if lowest_density < 0:
        symbols = " or ".join(each.symbol for each in table_of(case).state if each.is_density)
        warnings.append(
            f"{symbols} went negative (down to {lowest_density:.3g}): {_why_negative(case)}"
        )
    return warnings
