"""The burglary model's tables in a case file: `[parameters]`, `[initial]` and `[agents]`."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import ConfigDict, Field, ValidationInfo, field_validator, model_validator

from hpccrime.settings.data_fields import FieldValue, depends_on_time
from hpccrime.settings.expression import Expression
from hpccrime.settings.values import Number, Positive, Section, number

_NOT_NEGATIVE = (lambda values: values >= 0, "It must not be negative.")
#: For each parameter, the test that its values must pass, and the advice if they do not.
RANGES: dict[str, tuple[Any, str]] = {
    "eta": (lambda values: (values >= 0) & (values <= 1), "It must lie in [0, 1]."),
    "static_attractiveness": _NOT_NEGATIVE,
    "generation": _NOT_NEGATIVE,
}


class Extensible(Section):
    """A table to which a variant may add keys. `Case` refuses any other unknown key."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, FieldValue]


class ModelTable(Section):
    """The base of an optional table that extends the model, such as `[police]`."""

    #: For each key that is a field, the test that its values must pass, and the advice otherwise.
    ranges: ClassVar[dict[str, tuple[Any, str]]] = {}
    #: The meanings of the optional keys that are None if omitted.
    defaults: ClassVar[dict[str, Any]] = {}
    #: The keys that enter the equations as parameters.
    parameters: ClassVar[tuple[str, ...]] = ()
    #: A run branched from a checkpoint may change these keys and keep the model's own fields.
    adjustable: ClassVar[tuple[str, ...]] = ()
    #: Whether the model's own fields start from the crime before time 0.
    starts_from_earlier_crime: ClassVar[bool] = False

    @property
    def begin(self) -> float:
        return 0.0

    def reads(self, key: str) -> bool:
        return True

    def fields(self) -> dict[str, Any]:
        """Return the given keys that may vary in space and that the model uses, with values."""
        return {k: v for k, v in self if k in self.ranges and v is not None and self.reads(k)}

    def why_no_effect(self, key: str, kind: str) -> str | None:
        """Return why a key has no effect, or None. `kind` is "pde", "agents" or "lattice"."""
        return None

    @field_validator("*")
    @classmethod
    def _in_range(cls, value: Any, info: ValidationInfo) -> Any:
        if info.field_name not in cls.ranges:
            return value
        if depends_on_time(value):
            raise ValueError("cannot vary with t. To change it at a time, branch there.")
        is_number = isinstance(value, float) or (
            isinstance(value, str) and Expression(value).is_constant
        )
        holds, fix = cls.ranges[info.field_name]
        if is_number and not holds(number(value)):
            raise ValueError(f"is {number(value):g}. {fix}")
        return value


class Parameters(Extensible):
    """Each parameter is a number, an expression in x, y and t, or a table (a field from data)."""

    eta: FieldValue = Field(description="η in [0, 1]: the strength of the neighbourhood effect.")
    static_attractiveness: FieldValue = Field(
        "1/30",
        description="Aˢᵗ ≥ 0: the part of the attractiveness A that burglaries do not change.",
    )
    generation: FieldValue = Field(1.0, description="g ≥ 0: the rate at which burglars appear.")


class Noise(Section):
    """Gaussian noise on `dynamic_attractiveness` or on `density`."""

    sigma: Number = Field(0.0, ge=0, description="The standard deviation of the noise.")
    fraction: Number = Field(1.0, ge=0, le=1, description="The share of nodes that get noise.")


class InitialNoise(Section):
    dynamic_attractiveness: Noise = Noise()
    density: Noise = Noise()


class Initial(Extensible):
    """The state at time 0, plus Gaussian noise at the nodes."""

    dynamic_attractiveness: FieldValue = Field(
        1.0, description="B₀: the part of A that burglaries raise. Aˢᵗ + B₀ must be positive."
    )
    density: FieldValue = Field(0.8, description="ρ₀ ≥ 0: the density of burglars.")
    noise: InitialNoise = InitialNoise()


class Agents(Section):
    """What one burglary adds to B on a lattice. Give `boost`, or else `theta` and `omega`."""

    boost: Positive | None = Field(
        None, description="θ/ω: what one burglary adds to B; 3.5 if this table is empty."
    )
    gamma: Annotated[Number, Field(ge=0)] | None = Field(
        None, description="Γ: the burglars' arrival rate per site. It scales `generation` by Γθ/ω²."
    )
    theta: Positive | None = Field(None, description="θ: the rise in attractiveness per burglary.")
    omega: Positive | None = Field(None, description="ω: the rate at which that rise fades.")

    @property
    def grain(self) -> float:
        """The amount θ/ω that one burglary adds to B, from whichever keys were given."""
        return self.theta / self.omega if self.theta and self.omega else self.boost or 3.5

    @property
    def generation_factor(self) -> float:
        return 1.0 if self.gamma is None or not self.omega else self.gamma * self.grain / self.omega

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {key for key, value in self if value is not None}
        if given not in (set(), {"boost"}, {"theta", "omega"}, {"gamma", "theta", "omega"}):
            raise ValueError("needs either boost, or theta and omega with an optional gamma.")
        return self
