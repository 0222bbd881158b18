"""The terms for burglars who give up and come back, which are added to another model's equations.

    ∂ρ/∂t = … − μρ + R/τ
    ∂R/∂t = nS − R/τ

S is that model's crime rate, so with police it is the guarded rate. R counts the outings that are
still to come, at the place of the burglary that brought them.
"""

from dataclasses import replace

from hpccrime.equations.balance import Equation
from hpccrime.equations.definition import Definition
from hpccrime.equations.table import FieldEntry, FieldTable
from hpccrime.models.burglary.fields import DENSITY
from hpccrime.models.outings import keys
from hpccrime.terms import Term, named, nodal

RESTING = FieldEntry(
    *(keys.RESTING, "R", "Resting outings R", "plasma"),
    unknown=keys.RESTING,
    is_density=True,
    is_added=True,
    starts_at_rest=True,
)
_R, _MU, _N, _TAU = map(named, (keys.RESTING, keys.GIVING_UP, keys.RETURNING, keys.REST))


def with_resting(table: FieldTable, *, has_rest: bool) -> FieldTable:
    limit = None if has_rest else (0.0, "Nobody can rest in a case without burglars.rest.")
    return replace(table, state=(*table.state, replace(RESTING, limit=limit)))


def with_outings(base: Definition, table: FieldTable, *, at_nodes: bool) -> Definition:
    """Add giving up and returning to a model's equations. `table` has its fields and R.

    With `at_nodes`, R is found node by node, which needs no linear solve. That counts the same
    burglaries as ρ's equation only where the mass is lumped, as in the discretization `fitted`.
    """
    rho, returns, brought = named(DENSITY.unknown), nodal(_R / _TAU), _N * base.crime_rate
    equations = [
        replace(each, source=each.source - _MU * rho + returns) if each.unknown is rho else each
        for each in base.equations
    ]
    resting = Equation((nodal(brought) if at_nodes else brought) - returns, (), _R)
    return replace(base, table=table, equations=(*equations, resting))


def resting_at_rest(crime_rate: Term) -> Term:
    return _N * _TAU * crime_rate
