"""The table `[police]` of a case file."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from hpccrime.models.burglary.keys import ModelTable
from hpccrime.settings.data_fields import FieldValue
from hpccrime.settings.values import AnyCase, ModelTime, Number, has_unit, model_time

DELAY = "delay"
#: Beyond this density π, the factor e^(−π) is too small to compute with.
MOST_DENSITY = 100.0
#: For each key that is a field, the test that its values must pass, and the advice if they do not.
RANGES: dict[str, tuple[Any, str]] = {
    "density": (
        lambda values: (values >= 0) & (values <= MOST_DENSITY),
        f"The budget cannot be negative, nor π above {MOST_DENSITY:g}. Give one such as 0.5.",
    ),
    "delay": (lambda values: values > 0, "The delay must be greater than 0, such as 5."),
    "known_crime": (lambda values: values >= 0, "It must not be negative."),
}
#: Defaults of optional keys. The table itself keeps None for an omitted key, so that a warning can
#: tell which keys the user gave although they have no effect.
DEFAULTS = {"start": 0.0, "threshold": 1.5, "sharpness": 5.0, "unit": 0.1, "linger": False}
#: For each strategy, the keys that no other strategy uses.
_KEYS_OF_STRATEGY = {
    "hotspots": ("threshold", "sharpness"),
    "delayed": ("delay", "known_crime", "unit", "linger"),
}


def _in_model_time(value: object, info: ValidationInfo) -> object:
    units = (info.context or {}).get("units", {})
    return model_time(value, units) if has_unit(value) else value


class Police(ModelTable):
    """Police of density π multiply burglaries and new burglars by e^(−π). The table is optional."""

    ranges: ClassVar = RANGES
    defaults: ClassVar = DEFAULTS
    parameters: ClassVar = (DELAY,)
    adjustable: ClassVar = (DELAY, "linger")

    strategy: Annotated[Literal["fixed", "hotspots", "optimal", "delayed"], AnyCase] = Field(
        description="`fixed` stays as given, `hotspots` goes to the initial hotspots, `optimal` "
        "minimises the current crime, and `delayed` follows known crime."
    )
    density: FieldValue = Field(
        description="The initial density π, a field from 0 to 100. Its integral is the budget."
    )
    start: Annotated[ModelTime, Field(ge=0)] | None = Field(
        None, description="When the police begin; at the start of the run or branch if not given."
    )
    delay: Annotated[FieldValue, BeforeValidator(_in_model_time)] | None = Field(
        None,
        description='The lag τ > 0 of known crime, a field or "75 days". `delayed` needs it.',
    )
    known_crime: FieldValue | None = Field(
        None, description="For `delayed`: the initial known crime H; the crime rate if not given."
    )
    threshold: Number | None = Field(
        None,
        description="For `hotspots`: A_c, above which A counts as a hotspot; 1.5 if not given.",
    )
    sharpness: Annotated[Number, Field(gt=0, le=1e6)] | None = Field(
        None, description="For `hotspots`: κ, how steeply π rises with A near A_c; 5 if not given."
    )
    unit: Annotated[Number, Field(gt=0, le=MOST_DENSITY)] | None = Field(
        None, description="For `delayed` agents: the density π of one officer; 0.1 if not given."
    )
    linger: bool | None = Field(
        None,
        description="For `delayed` on a lattice: if true, officers tend to stay where crime is.",
    )

    @property
    def begin(self) -> float:
        return self.start or 0.0

    @property
    def hot_above(self) -> float:
        return DEFAULTS["threshold"] if self.threshold is None else self.threshold

    @property
    def steepness(self) -> float:
        return self.sharpness or DEFAULTS["sharpness"]

    @property
    def officer(self) -> float:
        return self.unit or DEFAULTS["unit"]

    def reads(self, key: str) -> bool:
        return all(
            key not in keys for name, keys in _KEYS_OF_STRATEGY.items() if name != self.strategy
        )

    def why_no_effect(self, key: str, kind: str) -> str | None:
        if not self.reads(key):
            return f'the strategy "{self.strategy}" does not use it'
        if key == "unit" and kind != "agents":
            return f'it is for the agents, and the model is "{kind}"'
        if key == "linger" and kind == "pde":
            return "the PDE has no term for it"
        return None

    @model_validator(mode="after")
    def _has_a_delay(self) -> Self:
        if self.strategy == "delayed" and self.delay is None:
            raise ValueError('is "delayed", so it needs police.delay, such as 5. Set it.')
        return self
