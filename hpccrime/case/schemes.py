"""Decides whether a case can have explicit time steps, and says why if it cannot."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from hpccrime.case.schema import Case
from hpccrime.case.supplied import has_its_python_code, model_of
from hpccrime.equations.definition import Definition
from hpccrime.errors import InputError, caution
from hpccrime.terms import ZERO

_USE_FITTED = 'solver.discretization = "fitted" (in a new run, or a branch with `run --from`)'


class Obstacle(NamedTuple):
    """The case's table that rules out explicit steps, the reason, and what would allow them."""

    table: str
    reason: str
    remedy: str = ""


def _fields_that_drive_each_other(definition: Definition) -> list[str]:
    """Return the fields on any cycle of cross-diffusion. Without one, the stiff eigenvalues are
    nearly real, as Chebyshev's polynomials need."""
    unknowns = definition.unknowns
    factors = [[definition.flux_factor(e, u) for u in unknowns] for e in definition.equations]
    follows = np.array([[each is not ZERO for each in row] for row in factors])
    np.fill_diagonal(follows, False)
    for middle in range(len(unknowns)):
        follows |= np.outer(follows[:, middle], follows[middle])
    return [definition.table.state[k].symbol for k in np.flatnonzero(follows.diagonal())]


def obstacle_to_chebyshev(case: Case) -> Obstacle | None:
    """Return what rules out the scheme, other than a discretization that could be changed."""
    if case.solver.degree != 1:
        reason = "solver.degree = 2 has no lumped mass, so each stage would need a solve"
        return Obstacle("solver", reason, "solver.degree = 1")
    if has_its_python_code(case):
        definition = model_of(case).definition()
        for entry, equation in zip(definition.table.state, definition.equations, strict=True):
            if equation.preference is not None:
                reason = f"the {entry.name} have no rate of change to step: at every moment they "
                return Obstacle(entry.name, reason + "are shared out anew over the whole domain")
        if names := _fields_that_drive_each_other(definition):
            reason = f"{' and '.join(names)} move along each other's gradients, which can make "
            return Obstacle("variant", reason + "fast waves that explicit steps would amplify")
    return None


def drop_unusable_accuracy(table: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Let an override choose backward Euler for a case, such as a fitted one, with an accuracy."""
    is_euler = str(overrides.get("time.scheme")).lower() == "euler" and "time" not in overrides
    if is_euler and "time.accuracy" not in overrides and table["time"].pop("accuracy", None):
        caution('time.accuracy is dropped: time.scheme = "euler" takes steps of time.step.')


def settle_scheme(case: Case, overridden: Collection[str]) -> Case:
    """Return the case with a scheme and a discretization that go together, or raise InputError.

    A fit writes its case with explicit steps. So if only an override rules those out, the scheme
    gives way, and whatever could be run on a fitted case can still be run.
    """
    if case.model != "pde" or case.time.scheme != "chebyshev":
        return case
    obstacle, solver = obstacle_to_chebyshev(case), case.solver
    if not obstacle and solver.discretization != "fitted":
        if "discretization" not in solver.model_fields_set:
            caution(
                'time.scheme = "chebyshev" needs solver.discretization = "fitted", so it is used.'
            )
            fitted = solver.model_copy(update={"discretization": "fitted"})
            return case.model_copy(update={"solver": fitted})
        reason = (
            'solver.discretization = "galerkin" has no lumped mass, so each stage would need a '
        )
        obstacle = Obstacle("solver", reason + "solve", _USE_FITTED)
    if not obstacle:
        return case
    tables = {key.partition(".")[0] for key in overridden}
    if obstacle.table in tables and not {"time", "time.scheme"}.intersection(overridden):
        caution(f'time.scheme = "bdf2" is used in place of "chebyshev", as {obstacle.reason}.')
        return case.model_copy(update={"time": case.time.model_copy(update={"scheme": "bdf2"})})
    remedy = f"{obstacle.remedy}, or " * bool(obstacle.remedy)
    raise InputError(
        f'time.scheme = "chebyshev" cannot be used, as {obstacle.reason}. '
        f'Set {remedy}time.scheme = "bdf2".'
    )
