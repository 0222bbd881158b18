"""Variants: models that users write in Python, with other terms or more fields."""

import keyword
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from itertools import cycle
from typing import Any, Self

import pydantic

from hpccrime.equations.table import DAMPING, FieldEntry, FieldTable
from hpccrime.errors import InputError, naming, one_line
from hpccrime.models.burglary.equations import define
from hpccrime.models.burglary.fields import PARAMETERS, PLAIN
from hpccrime.settings.values import Section

#: Patterns for added names. A field's name has no "_", so it cannot clash with "A_integral".
FIELD_NAME, PARAMETER_NAME = r"[A-Za-z][A-Za-z0-9]{0,29}", r"[a-z][a-z0-9_]{0,39}"
MOST_FIELDS, MOST_PARAMETERS = 10, 50
#: A variant cannot add these names: they are already keys, columns or datasets in stored files.
_TAKEN = {
    *("a", "b", "rho", "crime", "crime_rate", "density", "noise", DAMPING, *PARAMETERS),
    *("x", "y", "time", "date", "days", "area", "longitude", "latitude", "burglaries"),
    *("node", "cells", "corner", "geometry", "geom", "fid", "file", "mesh", "boundary"),
    *("petsc", "values", "python"),
}


@dataclass(frozen=True)
class Field:
    """A field that a `Variant` adds.

    Args:
        label: The field's title on maps. The default is its name.
        initial: Its value at time 0, unless the case sets `initial.NAME`: a number, an
            expression, a function of x and y, or an array at the nodes.
        positive: Whether the field must stay above 0, as when a term divides by it. A time step
            that breaks this is retried at half the length.

    Example:
        `Field("Watchfulness W", initial=0.1)`
    """

    label: str = ""
    _: KW_ONLY
    initial: Any = 0.0
    positive: bool = False


class Variant:
    """A user's own PDE, with other terms or more fields, for `load_case`. See docs/python.md.

    Args:
        equations: A function of `(u, grad, p)`, which gives a dict with a `Balance` for "B",
            "rho" and each added field, and a formula for "crime_rate". `u` holds those fields,
            and `u.A`: Aˢᵗ + B, as burglars perceive it. `p` holds the parameters. The function is
            called once, with symbols, and may use arithmetic, comparisons, and NumPy's exp, log,
            sqrt, tanh, sin, cos, abs, minimum and maximum.
        fields: The fields to add, by name.
        parameters: The parameters to add, with their defaults. `parameters.NAME` overrides one.

    Example:
        def saturating(u, grad, p):
            crime = u.rho * u.A
            climb = 2 * u.rho * grad(u.A) / u.A - grad(u.rho)
            return {
                "B": Balance(source=crime * (1 - u.B / p.most) - u.B, flux=-p.eta * grad(u.B)),
                "rho": Balance(source=p.generation - crime, flux=climb),
                "crime_rate": crime,
            }

        case = load_case("chicago", variant=Variant(saturating, parameters={"most": 5}))
    """

    def __init__(
        self,
        equations: Callable[..., Mapping[str, Any]],
        *,
        fields: Mapping[str, Field] | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._name = one_line(getattr(equations, "__name__", "variant"), 80)
        with naming(f"variant {self._name}"):
            if not isinstance(fields or {}, Mapping) or not isinstance(parameters or {}, Mapping):
                raise InputError('fields and parameters must be dicts, such as {"W": Field()}.')
            self._fields, self._parameters = dict(fields or {}), dict(parameters or {})
            check_names(self._fields, self._parameters)
            for name, field in self._fields.items():
                if not isinstance(field, Field) or not isinstance(field.label, str):
                    raise InputError(f'field {name} is not like Field("its label", initial=0).')
            table = variant_table((n, f.label, bool(f.positive)) for n, f in self._fields.items())
            self._definition = define(equations, table, self._parameters)


def check_names(fields: Iterable[str], parameters: Iterable[str]) -> None:
    taken = set(_TAKEN)
    for kind, names, form, most, fix in (
        ("field", list(fields), FIELD_NAME, MOST_FIELDS, "letters and digits"),
        ("parameter", list(parameters), PARAMETER_NAME, MOST_PARAMETERS, "a to z, digits and _"),
    ):
        if len(names) > most:
            raise InputError(f"it adds {len(names)} {kind}s, and the limit is {most}.")
        for name in names:
            if not re.fullmatch(form, str(name)) or keyword.iskeyword(name):
                raise InputError(f'"{one_line(name, 50)}" cannot name a {kind}. Use {fix}.')
            if name.lower() in taken:
                raise InputError(f"the name {name} is taken, in any letter case. Use another.")
            taken.add(name.lower())


def variant_table(added: Iterable[tuple[str, str, bool]]) -> FieldTable:
    """Return a variant's table of fields, given (name, label, positive) for each added field."""
    entries = (
        FieldEntry(
            *(name, name, label or name, colours),
            unknown=name,
            initial=name.lower(),
            positive=positive,
            is_added=True,
        )
        for (name, label, positive), colours in zip(added, cycle(("cividis", "plasma")))
    )
    crime = FieldEntry("crime_rate", "S", "Crime rate", "magma")
    return FieldTable((*PLAIN.state, *entries), crime)


class AddedField(Section):
    name: str
    label: str = ""
    positive: bool = False


class VariantNote(Section):
    """What a case file records of a variant: enough to recognise it and to show its results."""

    name: str = pydantic.Field(max_length=100)
    digest: str = pydantic.Field(max_length=100)
    fields: tuple[AddedField, ...] = ()
    parameters: tuple[str, ...] = ()
    defaults: tuple[str, ...] = ()

    def added_keys(self) -> list[str]:
        initial = (f"initial.{each.name.lower()}" for each in self.fields)
        return [*(f"parameters.{name}" for name in self.parameters), *initial]

    @pydantic.model_validator(mode="after")
    def _has_good_names(self) -> Self:
        try:
            check_names((each.name for each in self.fields), self.parameters)
        except InputError as error:
            raise ValueError(f"is damaged: {error}") from None
        return self
