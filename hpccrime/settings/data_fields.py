"""The settings that bring a city's data into a case: fields from files, and interventions."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, WrapValidator, model_validator

from hpccrime.equations.table import DAMPING
from hpccrime.settings.expression import Expression
from hpccrime.settings.values import (
    AnyCase,
    Day,
    File,
    Formula,
    Length,
    ModelTime,
    Number,
    Section,
    Whole,
    formula,
)

_LAYER = ("layer", "where", "crs")
_COLUMNS = ("x_column", "y_column", "date_column", "offence_column")
_ROWS = ("offence", "exclude", "homes", "start", "end")
#: The keys that each kind of `DataTerm` accepts, besides `kind`, `file` and `weight`.
TERM_KEYS = {
    "distance": (*_LAYER, "width", "profile"),
    "polygons": (*_LAYER, "column", "values", "default"),
    "raster": ("crs", "band", "default"),
    "incidents": (*_LAYER, *_COLUMNS, *_ROWS, "width", "date_order"),
}
#: The sets of keys by which a `Region` can be given.
REGION_FORMS = (
    ("file", *_LAYER),
    ("centre", "radius"),
    ("longitude", "latitude", "radius"),
    ("expression",),
)
OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
Words = Annotated[tuple[str, ...], OneOrMore]


class LayerChoice(Section):
    layer: str | None = Field(None, description="The layer or sheet, if the file has several.")
    where: str | None = Field(None, description="An SQL filter: `\"community = 'LOOP'\"`.")
    crs: str | None = Field(
        None, description='The coordinate system, if the file has none or a wrong one: "EPSG:3435".'
    )


class IncidentChoice(LayerChoice):
    """Which rows of an incident file count, and where their values are."""

    offence: Words | None = Field(
        None,
        description='Keeps offences that hold one of these words, or "all". If not given: '
        "burglary by any of its usual names, but not from vehicles.",
    )
    exclude: Words | None = Field(
        None, description="Leaves out rows whose offence or premises hold one of these words."
    )
    homes: bool | None = Field(
        None, description="true keeps only rows whose offence or premises name a home."
    )
    start: Day | None = Field(None, description="The first day of incidents to keep.")
    end: Day | None = Field(None, description="The last day of incidents to keep.")
    date_order: Annotated[Literal["dmy", "mdy"], AnyCase] | None = Field(
        None, description="How to read a date such as 03/04/2013, if the file does not show it."
    )
    x_column: str | None = Field(None, description="The column of longitudes or eastings.")
    y_column: str | None = Field(None, description="The column of latitudes or northings.")
    date_column: str | None = Field(None, description="The column of dates.")
    offence_column: str | None = Field(None, description="The column of offences.")


class DataTerm(IncidentChoice):
    """`weight` times a field made from a file."""

    kind: Annotated[Literal["distance", "polygons", "raster", "incidents"], AnyCase] = Field(
        description="Nearness to lines or points (1 on them), an attribute of polygons, a "
        "GeoTIFF, or the kernel density of incidents (with mean 1 over the domain)."
    )
    file: File = Field(description="The data. For incidents, * in its name joins several files.")
    weight: Number = Field(1.0, description="Multiplies the field.")
    width: Length | None = Field(
        None, description="How far a line, a point or an incident reaches: σ of the Gaussian."
    )
    profile: Annotated[Literal["gaussian", "exponential", "step"], AnyCase] | None = Field(
        None, description="exp(−d²/2w²) (if not given), exp(−d/w), or 1 within the width w."
    )
    column: str | None = Field(None, description="The attribute; without it, 1 in every polygon.")
    values: dict[str, Number] | None = Field(
        None, description="Numbers for an attribute that is text: `{ residential = 1, park = 0 }`."
    )
    default: Number | None = Field(
        None, description="The field where the file has no value; 0 if not given."
    )
    band: Annotated[Whole, Field(ge=1)] | None = Field(
        None, description="The raster's band; 1 if not given."
    )

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        for key, value in self:
            if value is not None and key not in ("kind", "file", "weight", *TERM_KEYS[self.kind]):
                raise ValueError(f'is of kind "{self.kind}", so {key} does not apply. Remove it.')
        if "width" in TERM_KEYS[self.kind] and self.width is None:
            raise ValueError('needs a width, such as "250 m".')
        if self.values is not None and self.column is None:
            raise ValueError("has values, so it needs the column that they stand for.")
        return self


class DataField(Section):
    """A parameter or an initial value made from data: `base` plus the sum of its terms."""

    base: Formula = Field(0.0, description="A number or an expression.")
    terms: Annotated[tuple[DataTerm, ...], OneOrMore] = Field(
        max_length=50, description="Up to 50 tables, as below."
    )


ARRAY, OF_PLACE, OF_TIME = "array", "function of x and y", "function of x, y and t"


class FromPython(Section):
    """A placeholder in the case for an array or a function that was passed in from Python."""

    python: Literal["array", "function of x and y", "function of x, y and t"]


def _field(value: object, _handler: Any, info: ValidationInfo) -> object:
    if isinstance(value, FromPython) or (isinstance(value, Mapping) and "python" in value):
        return FromPython.model_validate(value)
    if isinstance(value, Mapping | DataField):
        return DataField.model_validate(value, context=info.context)
    return formula(value)


FieldValue = Annotated[float | str | DataField | FromPython, WrapValidator(_field)]


class Region(LayerChoice):
    """Where an intervention acts: polygons from a file, a circle, or an expression."""

    file: File | None = Field(
        None, description="A GIS file of polygons. They reach out to the smoothed shore."
    )
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = Field(
        None, description="Of a circle's centre."
    )
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = Field(
        None, description="Of a circle's centre."
    )
    centre: tuple[Number, Number] | None = Field(
        None, description="A circle's centre in model coordinates."
    )
    radius: Length | None = Field(None, description="Of the circle.")
    expression: Formula | None = Field(
        None, description='1 inside and 0 outside, such as "x < 8"; values between act in part.'
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {key for key, value in self if value is not None}
        if isinstance(self.expression, str) and Expression(self.expression).uses_time:
            raise ValueError("cannot move with t. Give several interventions, each with its times.")
        for keys in REGION_FORMS:
            if set(keys) - set(_LAYER) <= given <= set(keys):
                return self
        raise ValueError(
            "needs one of: file; longitude, latitude and radius; centre and radius; expression."
        )


class Intervention(Section):
    """A change that holds in a region for a time. Those that overlap multiply."""

    name: str = Field("", max_length=200, description="Shown in reports.")
    kind: Annotated[Literal["investment", "deterrence"], AnyCase] = Field(
        description="`investment` multiplies its target by 1 − strength. `deterrence` multiplies "
        "the attractiveness that burglars perceive by exp(−strength)."
    )
    strength: Number = Field(
        ge=-10, le=10, description="0 changes nothing; below 0 is the reverse."
    )
    target: Annotated[Literal["generation", "static_attractiveness"], AnyCase] | None = Field(
        None, description="What an investment lowers; `generation` if not given."
    )
    region: Region
    start: ModelTime = Field(0.0, ge=0, description="When it begins.")
    end: ModelTime | None = Field(None, description="When it ends; never, if not given.")

    @property
    def parameter(self) -> str:
        """The name of the model parameter that this intervention multiplies."""
        return DAMPING if self.kind == "deterrence" else self.target or "generation"

    def holds_at(self, time: float) -> bool:
        return bool(self.strength) and self.start <= time and (self.end is None or time < self.end)

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.end is not None and self.end <= self.start:
            raise ValueError("must end after it starts. Check start and end.")
        if self.kind == "investment" and self.strength > 1:
            raise ValueError("cannot remove more than all. Give a strength up to 1, such as 0.3.")
        if self.kind == "deterrence" and self.target:
            raise ValueError("is a deterrence, so target does not apply. Remove it.")
        return self


def depends_on_time(value: object) -> bool:
    value = value.base if isinstance(value, DataField) else value
    if isinstance(value, FromPython):
        return value.python == OF_TIME
    return isinstance(value, str) and Expression(value).uses_time
