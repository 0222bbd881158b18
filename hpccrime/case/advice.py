"""Messages that tell the user which settings to change when the PDE solver has had trouble."""

from collections.abc import Iterable, Mapping
from typing import Literal

from hpccrime.case.schema import Case

#: Why a density went negative.
Cause = Literal[
    "coarse",
    "skewed",
    "overshoot",
    "tolerance",
    "start",
    "sink",
    "flux",
    "decay",
    "unknown",
    "coarse or overshoot",
]
_EXPLANATIONS: dict[Cause, str] = {
    "coarse": "The mesh is too coarse for the sharpest hotspots or edges, and a smaller step will "
    'not help. Start again with a finer mesh (domain.refine), or solver.discretization = "fitted".',
    "skewed": "The mesh has obtuse triangles or stretched cells there, on which even "
    '"fitted" cannot keep a density positive. Start again with a mesh that has none.',
    "overshoot": "Steps of second order can overshoot where a density falls steeply. "
    'Use time.scheme = "euler", or a smaller time.step or time.accuracy.',
    "coarse or overshoot": "The mesh is probably too coarse for the sharpest hotspots. Start again "
    'with a finer mesh (domain.refine), or solver.discretization = "fitted". If that does not '
    'help, the steps of time.scheme = "bdf2" are too long.',
    "tolerance": "That is an error of the solves. Use a smaller solver.tolerance or time.accuracy.",
    "start": "It was negative in the values that it was given. Use less noise, or a larger "
    "initial value.",
    "sink": "Its equation removes some of it even where there is none. Check the variant's source.",
    "flux": "Its equation may move some of it even where there is none. Check the variant's flux.",
    "decay": "A has decayed to nothing, and burglars who follow ∇A/A then crowd together without "
    "bound. Set parameters.static_attractiveness above 0, or end the run earlier.",
    "unknown": "That was before the run was resumed, and its cause was not recorded.",
}
_FEW_STEPS = 20
#: What failed in a step: a linear solve, the sign of A or of an added field, or anything else.
Failure = Literal["linear solve", "sign of A", "added sign", "iteration"]


def after_failure(case: Case, failure: Failure, causes: Iterable[Cause]) -> str:
    """Advise on a step that failed however short it was. `causes` are those of the faults that the
    fields have now, and not of any from which they have recovered."""
    for cause in causes:
        if cause in ("decay", "coarse", "coarse or overshoot", "sink"):
            return _EXPLANATIONS[cause]
    if failure == "added sign":
        return "Check that the variant's equation keeps that field above 0."
    advice = (
        "Resume with a smaller time.step, or with a larger solver.max_halvings, "
        "solver.max_iterations or solver.tolerance."
    )
    if case.time.scheme == "chebyshev":
        control = "a smaller time.accuracy" if case.time.accuracy else "time.accuracy = 1e-4"
        advice = f'Resume with {control}, time.scheme = "bdf2" or a larger solver.max_halvings.'
    if failure == "linear solve":
        other = "other solver.petsc options" if case.solver.petsc else "a smaller time.step"
        advice = f"Resume with another solver.preconditioner, or with {other}."
    if failure == "sign of A" and case.solver.discretization != "fitted":
        advice = f"{advice} If A still falls to 0, start again with a finer mesh (domain.refine), "
        advice += 'or with solver.discretization = "fitted".'
    if case.variant:
        return f"{advice} But first see that the variant divides by no 0, nor takes a root below 0."
    return advice


def explicit_warnings(inaccurate_steps: int, has_hit_most_stages: bool) -> list[str]:
    """Warn of what explicit steps have found. A few inaccurate ones follow any sudden change."""
    inaccurate = (
        f"the steps are too long for this case (over {_FEW_STEPS} had errors above 1%), so its "
        "patterns may be false. Set time.accuracy, or a smaller time.step."
    )
    stiff = 'the case is so stiff that "chebyshev" shortens its steps. "bdf2" is probably faster.'
    return [inaccurate] * (inaccurate_steps > _FEW_STEPS) + [stiff] * has_hit_most_stages


def solver_warnings(
    unused_options: list[str], lowest: Mapping[str, tuple[float, Cause]]
) -> list[str]:
    """Warn of unused options, and of each density's `lowest` negative value, by its symbol."""
    warnings = [
        f"solver.petsc.{name} has no effect: PETSc did not use it. Check its spelling, and "
        "that it belongs to the solver and the preconditioner that ran."
        for name in unused_options
    ]
    return warnings + [
        f"{symbol} went negative (down to {value:.3g}). {_EXPLANATIONS[cause]}"
        for symbol, (value, cause) in lowest.items()
    ]
