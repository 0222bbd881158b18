"""The backward Euler time scheme."""

from hpccrime.pde.schemes.implicit import ImplicitScheme


class BackwardEuler(ImplicitScheme):
    """∂u/∂t ≈ (u − uⁿ)/Δt, which is of first order."""

    levels = 1

    def set_time_derivative(self, dt: float) -> None:
        self.system.c, self.system.past = 1 / dt, self.history.rows[0]

    def record(self, dt: float, own_crime: float, more: list[float]) -> list[float]:
        return self.tally.measure(own_crime, more, weight=dt).tolist()
