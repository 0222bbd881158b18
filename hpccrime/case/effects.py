"""Finds the settings of a case that are valid but have no effect, and warns about them."""

import math
from collections.abc import Iterable

from hpccrime.case.petsc import is_harmless
from hpccrime.case.schema import Case, Solver, model_tables
from hpccrime.case.supplied import model_of
from hpccrime.errors import caution, one_line

_PDE_ONLY = ("solver.", "time.step.", "time.scheme.", "time.accuracy.", "domain.cell.")
_IMPLICIT_ONLY = (
    "coupling",
    "tolerance",
    "max_iterations",
    "acceleration",
    "preconditioner",
    "petsc",
)


def why_no_effect(case: Case, key: str) -> str | None:
    """Return why a key has no effect on this case's results, or None if no reason is known."""
    if case.model != "pde" and f"{key}.".startswith(_PDE_ONLY):
        return f'it is for the PDE, and the model is "{case.model}"'
    if key.startswith("agents.") and case.model != "agents":
        is_read = case.agents.gamma is not None or case.units.houses_per_km2
        return None if is_read else f'it is for the agents, and the model is "{case.model}"'
    for table, keys in model_tables(case).items():
        if key.startswith(f"{table}."):
            return keys.why_no_effect(key.split(".")[1], case.model)
    if key == "domain.size" and case.domain.mesh and case.model == "pde":
        return "the PDE takes domain.mesh as it is"
    if case.time.scheme == "chebyshev" and key.startswith(
        tuple(f"solver.{k}" for k in _IMPLICIT_ONLY)
    ):
        return 'time.scheme = "chebyshev" solves no equations'
    if key == "solver.acceleration" and case.solver.coupling == "single-pass":
        return "a single pass has no iteration"
    if key.startswith("initial.noise.") and key.endswith(".fraction"):
        return None if case.settings()[key.replace("fraction", "sigma")] else "its sigma is 0"
    if key == "seed" and not _is_random(case):
        return "nothing in the case is random"
    return None


def writes_strikes(case: Case) -> bool:
    return bool(case.output.strikes) and case.model == "agents"


def _is_random(case: Case) -> bool:
    return (
        case.model == "agents"
        or any(noise.sigma for _, noise in case.initial.noise)
        or any("bernoulli" in str(value).lower() for value in case.settings().values())
    )


def warn_before_run(case: Case, empty_regions: Iterable[int], step: float | None = None) -> None:
    """Warn of unsafe PETSc options, and of interventions, police, parameters and outputs that will
    have no effect.

    `empty_regions` lists the interventions that cover no node; `step` is a lattice's time step.
    """
    for name, value in case.solver.petsc.items() if case.model == "pde" else ():
        if not is_harmless(name, value):
            caution(
                f"solver.petsc.{one_line(name, 80)} = {one_line(repr(value), 60)} is dropped: it "
                "may run code, write a file or reach the network. Only numbers, the names of "
                "methods and printing to the terminal are passed on."
            )
    for name in _IMPLICIT_ONLY if case.model == "pde" and case.time.scheme == "chebyshev" else ():
        if getattr(case.solver, name) != Solver.model_fields[name].default:
            caution(f"solver.{name} has no effect: {why_no_effect(case, f'solver.{name}')}.")
    if case.output.strikes and not writes_strikes(case):
        caution(
            f'output.strikes has no effect: only agents strike, and the model is "{case.model}".'
        )
    for table, keys in model_tables(case).items():
        for name, value in keys:
            if value is not None and (reason := keys.why_no_effect(name, case.model)):
                caution(f"{table}.{name} has no effect: {reason}.")
        if keys.begin >= case.time.end:
            caution(
                f"{table}.start = {keys.begin:g} is not before time.end = {case.time.end:g}, so "
                f"the {table} have no effect unless the run is continued."
            )
    parameter_of = {f"parameters.{name}": name for name, _ in case.parameters}
    parameter_of |= {
        f"intervention.{k}": each.parameter for k, each in enumerate(case.intervention)
    }
    for key, name in parameter_of.items():
        if case.variant and not model_of(case).definition().reads(name):
            caution(f"{key} has no effect: the equations of the variant do not use what it sets.")
    for index in empty_regions:
        caution(
            f"intervention.{index}.region holds no node, so the intervention has no effect. "
            "Check where it lies, widen it, or make the mesh finer."
        )
    for index, each in enumerate(case.intervention):
        if each.strength and each.start >= case.time.end:
            caution(
                f"intervention.{index}.start = {each.start:g} is not before time.end = "
                f"{case.time.end:g}, so it has no effect unless the run is continued."
            )
        elif each.strength and step and each.end and each.end <= _next_midstep(each.start, step):
            caution(
                f"intervention.{index} has no effect: it covers the middle of no step, and this "
                f"lattice's steps take {step:g}. Make it last longer, or the lattice finer."
            )
    if late := [time for time in case.output.at or () if time > case.time.end * (1 + 1e-9)]:
        caution(
            f"output.at = {min(late):g} is after time.end = {case.time.end:g}, so it has no "
            "effect unless the run is continued."
        )


def _next_midstep(time: float, step: float) -> float:
    return (math.ceil(time / step - 0.5) + 0.5) * step
