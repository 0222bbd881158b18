"""Keeps a fitted city stable, in the model whose burglars give up and come back.

A lasting rise of crime raises B, which draws burglars and so raises crime again. The "feedback" is
the largest factor by which that loop returns a small rise, of any shape. Above 1 the city grows
hotspots that its records do not have. B̄/A is highest in the hottest cells, so they set the factor.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs

from hpccrime.arrays import Floats
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.parameters import Values

#: The margin below 1 is for rises that are not small, such as those that a plan causes.
MOST_FEEDBACK = 0.7
_TOLERANCE = 1e-7


def feedback(mesh: CellMesh, values: Values, rate: Floats) -> float:
    """Return the feedback in the steady state whose crime map is `rate`, of mean 1."""
    solve, a, start = mesh.stencil.solve, np.cbrt(rate), np.zeros(len(rate))
    e, q = values["giving_up_share"], values["returning_share"]

    def returned(rise: Floats) -> Floats:
        # Since ρ ∝ A², crime rises three times as much as A, until the burglars nearby run short.
        pull = rate * solve(values["reach"], 1.0, rise, start, _TOLERANCE) / a
        lacking = (3 * (1 - q) - e) * pull
        return 3 * pull - a * solve(values["journey"], (1 - q) * a, lacking, start, _TOLERANCE, a)

    loop = LinearOperator((len(rate), len(rate)), returned, dtype=float)
    largest = eigs(loop, 1, which="LR", v0=rate**2, tol=1e-4, return_eigenvectors=False)
    return values["strength"] * float(largest[0].real)


def kept_stable(mesh: CellMesh, rate: Floats, values: Values) -> Values:
    """Return `values`, with `strength` lowered if the feedback is above `MOST_FEEDBACK`."""
    if not values["strength"]:
        return values
    most = values["strength"] * MOST_FEEDBACK / feedback(mesh, values, rate)
    # Rounding lets a scenario that resumes on another CPU draw the same members.
    return {**values, "strength": min(values["strength"], float(f"{most:.3g}"))}
