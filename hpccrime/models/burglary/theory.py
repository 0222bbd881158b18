"""The burglary model's part in the linear stability analysis of `analysis/stability.py`."""

from collections.abc import Sequence
from typing import Any

from hpccrime.arrays import Floats
from hpccrime.equations.definition import Definition
from hpccrime.equations.uniform import Uniform

#: The values of parameters by name, each a single number or one number for each node.
Values = dict[str, Floats]


def uniform_guess(values: Values, unguarded: Any = 1.0) -> tuple[Floats, Floats]:
    """Return the uniform steady B and ρ, at which burglars strike as often as they arrive."""
    B = values["generation"] * unguarded + 1e-50
    return B, values["generation"] / (values["static_attractiveness"] + B)


class Theory:
    """Finds a model's uniform steady states. A model that has more to say overrides methods."""

    def __init__(self, definition: Definition, added_means: Sequence[float]) -> None:
        self._definition, self._added_means = definition, added_means

    def values_at_rest(self, values: Values, own_fields: Values) -> Values:
        """Return the parameters, and whatever else fixes the uniform state at each node."""
        return values

    def wavenumbers(self, rectangle: tuple[float, float] | None, all_of_them: Floats) -> Floats:
        """Return the wavenumbers whose growth is to be examined."""
        return all_of_them

    def uniform(self, values: Values) -> Uniform:
        return Uniform(self._definition, values, [*uniform_guess(values), *self._added_means])

    def conclude(
        self, sentence: str, values: Values, waves: Floats, unstable_share: float
    ) -> tuple[str, dict[str, Any]]:
        """Return the final wording of the sentence on hotspots, and any further figures."""
        return sentence, {}
