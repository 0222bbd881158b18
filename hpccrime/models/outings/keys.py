"""The table `[burglars]` of a case file."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from hpccrime.models.burglary.keys import ModelTable
from hpccrime.settings.data_fields import FieldValue
from hpccrime.settings.values import ModelTime, is_bare_number, number

GIVING_UP, RETURNING, REST = "giving_up", "returning", "rest"
RESTING = "resting"
#: The end of the warning of a run whose outings multiply.
UNBOUNDED = "While that is above 1, crime grows without bound."
#: The advice when crime grows without bound.
REMEDY = "Lower burglars.returning, or raise burglars.giving_up."
#: The bound on n. It keeps one step of the agents from multiplying their number beyond counting.
MOST_RETURNING = 1000.0
#: For each key that is a field, the test that its values must pass, and the advice if they do not.
RANGES: dict[str, tuple[Any, str]] = {
    GIVING_UP: (
        lambda values: (values >= 0) & (values <= 1e12),
        "It is a rate from 0 to 1e12. Give one such as 1.",
    ),
    RETURNING: (
        lambda values: (values >= 0) & (values <= MOST_RETURNING),
        f"It is a mean number of outings, from 0 to {MOST_RETURNING:g}. Give one such as 0.6.",
    ),
}


class Burglars(ModelTable):
    """Burglars who give up, and who come back after a burglary. The table is optional."""

    ranges: ClassVar = RANGES
    parameters: ClassVar = (GIVING_UP, RETURNING, REST)
    adjustable: ClassVar = parameters
    starts_from_earlier_crime: ClassVar = True
    #: These burglars are there from time 0, so no time step has to end at their start.
    start: ClassVar = None

    giving_up: FieldValue = Field(
        0.0, description="μ ≥ 0, a field: the rate at which a burglar goes home with nothing."
    )
    returning: FieldValue = Field(
        0.0, description="n ≥ 0, a field: the outings that each burglary brings later."
    )
    rest: Annotated[ModelTime, Field(ge=1e-9, le=1e9)] | None = Field(
        None,
        description='τ: the mean wait before such an outing, such as "14 days". '
        "`returning` needs it.",
    )

    @property
    def has_giving_up(self) -> bool:
        return not is_bare_number(self.giving_up) or number(self.giving_up) > 0

    @property
    def has_returns(self) -> bool:
        return not is_bare_number(self.returning) or number(self.returning) > 0

    @property
    def may_run_away(self) -> bool:
        """Whether n may reach 1 somewhere, without which crime cannot grow without bound."""
        return not is_bare_number(self.returning) or number(self.returning) >= 1

    @property
    def wait(self) -> float:
        """τ. Without `rest` nobody ever rests, and any number will do."""
        return self.rest or 1.0

    def why_no_effect(self, key: str, kind: str) -> str | None:
        if key == REST and not self.has_returns:
            return "burglars.returning is 0, so no burglary brings a later outing"
        return None

    @model_validator(mode="after")
    def _has_a_rest(self) -> Self:
        if self.has_returns and self.rest is None:
            raise ValueError(
                "has burglars who return, so it needs burglars.rest, their mean wait. Set it, "
                'such as 0.3, or "14 days" if the case has units.time.'
            )
        return self
