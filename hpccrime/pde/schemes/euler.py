"""The backward Euler time scheme."""

from hpccrime.pde.schemes.implicit import ImplicitScheme


class BackwardEuler(ImplicitScheme):
    """∂u/∂t ≈ (u − uⁿ)/Δt, which is of first order."""

    levels = 1

    def derivative_weights(self, dt: float) -> list[float]:
        return [1 / dt]

    def integrate(self, dt: float) -> None:
        self.tally.integrate(dt)
