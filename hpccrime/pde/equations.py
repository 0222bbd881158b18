"""The nonlinear system of one implicit step, and the current guess at its solution."""

from enum import IntEnum

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.geometry.coefficients import Coefficients
from hpccrime.jit import kernel
from hpccrime.model import Phases
from hpccrime.pde.fitted import Fitted
from hpccrime.pde.galerkin import Galerkin, node_integrals
from hpccrime.pde.kernels import Block, Load
from hpccrime.pde.pattern import Matrix, Pattern
from hpccrime.pde.space import Space, Vector


class Field(IntEnum):
    B = 0
    RHO = 1


@kernel
def _source(past: Floats, weight: float, u: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = past[i] - weight * u[i]


@kernel
def _add_and_perceive(
    B: Floats, static: Floats, damping: Floats, A: Floats, perceived: Floats
) -> None:
    for i in range(len(A)):
        A[i] = B[i] + static[i]
        perceived[i] = A[i] * damping[i]


class Equations:
    """With ∂u/∂t ≈ c·u − past for u = B and ρ, the residuals of the two equations in `forms.py`.

    Burglars act on the attractiveness that they perceive, `damping` times A.
    """

    def __init__(self, space: Space, given: Coefficients, *, fitted: bool, phases: Phases) -> None:
        self.space = space
        self.phases = phases
        self.pattern = Pattern(space, with_edges=fitted)
        self.eta = np.full(space.local, given.eta)
        self.static, self.generation, self.damping = np.empty((3, space.local))
        self.use(given)
        self._assembly = (Fitted if fitted else Galerkin)(space, self.pattern, self.eta)
        self.unknowns = (Vector(space), Vector(space))
        self.B, self.rho = (vector.array for vector in self.unknowns)
        self.A, self.perceived = np.zeros((2, space.local))
        self.c = 0.0
        self.past = np.zeros((2, space.local))
        self._source = np.zeros(space.local)
        self._load = Vector(space)
        #: ∫φᵢ, and positive weights for norms. The two differ for quadratic elements.
        self.integrals = self._summed(node_integrals(space)).owned.copy()
        self.weights = self._summed(node_integrals(space, squared=True)).owned.copy()
        self.area: float = space.comm.allreduce(float(self.weights.sum()))

    def use(self, given: Coefficients) -> None:
        """Take the coefficients that interventions change."""
        self.static[:], self.generation[:] = given.static, given.generation
        self.damping[:] = given.damping

    def changed(self, field: Field, *, ghosts_too: bool = False) -> None:
        """Call after writing to an unknown. Unless `ghosts_too` were written, they are fetched."""
        if not ghosts_too:
            with self.phases("halo"):
                self.unknowns[field].update_ghosts()
        if field == Field.B:
            _add_and_perceive(self.B, self.static, self.damping, self.A, self.perceived)

    def residual(self, field: Field) -> Vector:
        """Right side minus left side. The next call that gives a vector overwrites it."""
        with self.phases("assembly"):
            if field == Field.B:
                _source(self.past[field], self.c + 1, self.B, self._source)
            else:
                _source(self.past[field], self.c, self.rho, self._source)
                self._source += self.generation
            load = Load.ATTRACTIVENESS if field == Field.B else Load.DENSITY
            self._assembly.load(
                load, self._source, self.rho, self.perceived, self.B, self._load.array
            )
        return self._summed()

    def product(self, first: Floats, second: Floats) -> Vector:
        """∫(first)(second)φᵢ."""
        with self.phases("assembly"):
            self._assembly.load(Load.PRODUCT, first, first, second, first, self._load.array)
        return self._summed()

    def assemble(
        self, block: Block, matrix: Matrix, c: float, rho: Floats, perceived: Floats
    ) -> None:
        with self.phases("assembly"):
            self._assembly.matrix(block, c, rho, perceived, self.damping, matrix.values)
            self.pattern.complete(matrix)

    def close(self) -> None:
        for vector in (*self.unknowns, self._load):
            vector.vec.destroy()

    def _summed(self, contributions: Floats | None = None) -> Vector:
        if contributions is not None:
            self._load.array[:] = contributions
        with self.phases("halo"):
            self._load.sum_to_owners()
        return self._load
