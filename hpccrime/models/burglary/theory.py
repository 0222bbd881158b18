"""The burglary model's part in the linear stability analysis of `analysis/stability.py`."""

from collections.abc import Callable, Sequence
from typing import Any

from hpccrime.arrays import Floats
from hpccrime.equations.definition import Definition
from hpccrime.equations.uniform import Uniform

#: The values of parameters by name, each a single number or one number for each node.
Values = dict[str, Floats]


def uniform_guess(values: Values, unguarded: Any = 1.0) -> tuple[Floats, Floats]:
    """Return the uniform steady B and ρ, at which burglaries balance the burglars' arrivals."""
    B = values["generation"] * unguarded + 1e-50
    return B, values["generation"] / (values["static_attractiveness"] + B)


class Theory:
    """Gives the stability analysis a model's uniform steady states. Models may subclass it."""

    def __init__(self, definition: Definition, added_means: Sequence[float]) -> None:
        self._definition, self._added_means = definition, added_means

    def values_at_rest(self, values: Values, own_fields: Values) -> Values:
        """Return the parameter `values`, plus the steady value of any field that a model adds."""
        return values

    def wavenumbers(self, rectangle: tuple[float, float] | None, all_of_them: Floats) -> Floats:
        """Return which of the candidate wavenumbers to test for stability: by default all."""
        return all_of_them

    def unguarded(self, values: Values) -> Any:
        """Return the factor on the rates of burglary and of arrival in the uniform state."""
        return 1.0

    def guess(self, values: Values) -> list[Any]:
        """Return each unknown's value in the uniform state, or a first guess of it."""
        return [*uniform_guess(values), *self._added_means]

    def uniform(self, values: Values) -> Uniform:
        return Uniform(self._definition, values, self.guess(values))

    def runaway_share(self, values: Values) -> float:
        """Return the share of nodes at whose parameters crime would grow without bound."""
        return 0.0

    def runaway_sentence(self, share: float) -> str:
        """Say why crime grows without bound on that share of the area, which is above 0."""
        return "Crime grows without bound."

    def conclude(
        self,
        sentence: str,
        values: Values,
        waves: Floats,
        unstable_share: float,
        uniform: Callable[[Values], Uniform],
    ) -> tuple[str, dict[str, Any]]:
        """Let a model amend the `sentence` that predicts hotspots, and add results by name.

        `uniform` is the method of the whole model's theory, of which this one may be a part.
        """
        return sentence, {}
