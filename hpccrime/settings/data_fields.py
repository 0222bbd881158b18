"""The settings that bring a city's data into a case: fields from files, and interventions."""

import difflib
import zoneinfo
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from hpccrime.equations.table import DAMPING
from hpccrime.errors import one_line
from hpccrime.settings.expression import Expression
from hpccrime.settings.quantities import metres
from hpccrime.settings.values import (
    AnyCase,
    Day,
    File,
    Formula,
    Length,
    ModelTime,
    Number,
    RealLength,
    Section,
    Whole,
    formula,
)

_LAYER = ("layer", "where", "crs")
_COLUMNS = ("x_column", "y_column", "date_column", "offence_column", "number_column")
_ROWS = ("offence", "exclude", "homes", "start", "end", "timezone", "merge")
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


def _time_zone(name: str) -> str:
    known = {each.lower(): each for each in zoneinfo.available_timezones()}
    if found := known.get(wanted := name.strip().lower().replace(" ", "_")):
        return found
    cities = [each for key, each in known.items() if key.endswith(f"/{wanted}")]
    nearest = [*sorted(cities), *difflib.get_close_matches(name, known.values(), 1, 0.8)]
    example = next(iter(nearest), "America/Detroit")
    raise ValueError(f'= "{one_line(name, 40)}" is no time zone. Give one such as "{example}".')


def _merging_distance(length: str) -> str:
    if metres(length) > 2000:
        raise ValueError('is over 2 km, the limit. Give the size of a block, such as "150 m".')
    return length


class LayerChoice(Section):
    layer: str | None = Field(None, description="The layer or sheet, if the file has several.")
    where: str | None = Field(None, description="An SQL filter on rows: `\"community = 'LOOP'\"`.")
    crs: str | None = Field(
        None, description='The coordinate system, if the file has none or a wrong one: "EPSG:3435".'
    )


class IncidentChoice(LayerChoice):
    """Which rows of an incident file are kept, and which columns hold their values."""

    offence: Words | None = Field(
        None,
        description='Keeps offences that contain one of these words, or "all". The default is '
        "burglary by any of its usual names, but not from vehicles.",
    )
    exclude: Words | None = Field(
        None, description="Leaves out rows whose offence or premises contain one of these words."
    )
    homes: bool | None = Field(
        None, description="If true, keeps only rows whose offence or premises name a home."
    )
    start: Day | None = Field(None, description="The first day of incidents to keep.")
    end: Day | None = Field(None, description="The last day of incidents to keep.")
    date_order: Annotated[Literal["dmy", "mdy"], AnyCase] | None = Field(
        None, description="How to read a date such as 03/04/2013, if the file does not show it."
    )
    timezone: Annotated[str, AfterValidator(_time_zone)] | None = Field(
        None,
        description="The city's time zone, which turns times in UTC into local days: "
        '"America/Detroit".',
    )
    merge: Annotated[RealLength, AfterValidator(_merging_distance)] | None = Field(
        None, description='Counts rows of one day within this distance as one incident: "150 m".'
    )
    x_column: str | None = Field(None, description="The column of longitudes or eastings.")
    y_column: str | None = Field(None, description="The column of latitudes or northings.")
    date_column: str | None = Field(None, description="The column of dates.")
    offence_column: str | None = Field(None, description="The column of offences.")
    number_column: str | None = Field(
        None, description='The column of incident numbers, or "none" to count every row.'
    )


class DataTerm(IncidentChoice):
    """One term of a field from data: `weight` times a field that is made from a file."""

    kind: Annotated[Literal["distance", "polygons", "raster", "incidents"], AnyCase] = Field(
        description="`distance` is nearness to lines or points (1 on them), `polygons` an "
        "attribute, `raster` a GeoTIFF, and `incidents` a kernel density with mean 1."
    )
    file: File = Field(description="The data file. For incidents, * in its name joins several.")
    weight: Number = Field(1.0, description="The factor by which the term is multiplied.")
    width: Length | None = Field(
        None, description="How far a line, a point or an incident reaches: w, the σ of a Gaussian."
    )
    profile: Annotated[Literal["gaussian", "exponential", "step"], AnyCase] | None = Field(
        None,
        description="How nearness falls with the distance d: `gaussian` (if not given) is "
        "exp(−d²/2w²), `exponential` is exp(−d/w), and `step` is 1 up to d = w.",
    )
    column: str | None = Field(
        None, description="The attribute to use; without it, each polygon has the value 1."
    )
    values: dict[str, Number] | None = Field(
        None, description="A number for each text in `column`: `{ residential = 1, park = 0 }`."
    )
    default: Number | None = Field(
        None, description="The value to use where the file has none; 0 if not given."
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

    base: Formula = Field(0.0, description="The number or expression that terms are added to.")
    terms: Annotated[tuple[DataTerm, ...], OneOrMore] = Field(
        max_length=50, description="A list of up to 50 terms, each a table as described below."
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
        None, description="A GIS file of polygons. They are extended to the mesh's smoothed edge."
    )
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = Field(
        None, description="The longitude of a circle's centre."
    )
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = Field(
        None, description="The latitude of a circle's centre."
    )
    centre: tuple[Number, Number] | None = Field(
        None, description="A circle's centre in model coordinates."
    )
    radius: Length | None = Field(None, description="The radius of the circle.")
    expression: Formula | None = Field(
        None, description='A formula such as "x < 8": 1 inside, 0 outside, or a partial strength.'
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
    """A change to a parameter in a region for a time. Overlapping interventions multiply."""

    name: str = Field("", max_length=200, description="The name that reports show.")
    kind: Annotated[Literal["investment", "deterrence"], AnyCase] = Field(
        description="`investment` multiplies its target by 1 − strength. `deterrence` multiplies "
        "the attractiveness that burglars perceive by exp(−strength)."
    )
    strength: Number = Field(
        ge=-10, le=10, description="0 changes nothing, and a negative strength reverses the effect."
    )
    target: Annotated[Literal["generation", "static_attractiveness"], AnyCase] | None = Field(
        None, description="The parameter that an investment lowers; `generation` if not given."
    )
    region: Region
    start: ModelTime = Field(0.0, ge=0, description="When the intervention begins.")
    end: ModelTime | None = Field(None, description="When it ends; never, if not given.")

    @property
    def parameter(self) -> str:
        return DAMPING if self.kind == "deterrence" else self.target or "generation"

    def holds_at(self, time: float) -> bool:
        return bool(self.strength) and self.start <= time and (self.end is None or time < self.end)

    @model_validator(mode="before")
    @classmethod
    def _has_no_fall(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and "fall" in table:
            raise ValueError(
                "has a fall, which only a plan for `hpccrime scenario` may have, as it takes "
                "several runs to find the strength. Give a strength, or use `scenario`."
            )
        return table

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
