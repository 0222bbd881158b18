"""The ways of stepping in time, one class for each. `base.py` has their common interface."""

from hpccrime.pde.schemes.base import Scheme
from hpccrime.pde.schemes.bdf2 import Bdf2
from hpccrime.pde.schemes.chebyshev import Chebyshev
from hpccrime.pde.schemes.euler import BackwardEuler

SCHEMES: dict[str, type[Scheme]] = {"euler": BackwardEuler, "bdf2": Bdf2, "chebyshev": Chebyshev}
