"""A model of the user's own."""

import keyword
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from hpccrime.equations.definition import trace
from hpccrime.equations.table import DAMPING, PARAMETERS, with_fields
from hpccrime.errors import InputError, naming, one_line

#: A name becomes a key, a column and a dataset. With `_`, a field's could pass for another's.
FIELD_NAME, PARAMETER_NAME = r"[A-Za-z][A-Za-z0-9]{0,29}", r"[a-z][a-z0-9_]{0,39}"
MOST_FIELDS, MOST_PARAMETERS = 10, 50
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
        label: What maps call it. Its name, if not given.
        initial: Its value at time 0, unless the case sets `initial.NAME`: a number, an
            expression, a function of x and y, or an array at the nodes.
        positive: Whether it must stay above 0, as when something is divided by it. A step that
            breaks this is halved.

    Example:
        `Field("Watchfulness W", initial=0.1)`
    """

    label: str = ""
    _: KW_ONLY
    initial: Any = 0.0
    positive: bool = False


class Variant:
    """The PDE with other terms or more fields. Pass it to `load_case`. See docs/python.md.

    Args:
        equations: A function of `(u, grad, p)`, which gives a dict with a `Balance` for "B",
            "rho" and each added field, and a formula for "crime_rate". `u` holds those fields,
            and `u.A`: Aˢᵗ + B, as burglars perceive it. `p` holds the parameters. It is called
            once, with symbols, and may use arithmetic, comparisons, and NumPy's exp, log, sqrt,
            tanh, sin, cos, abs, minimum and maximum.
        fields: The fields to add, by name.
        parameters: The parameters to add, each with the value that it has unless the case sets
            `parameters.NAME`.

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
            table = with_fields((n, f.label, bool(f.positive)) for n, f in self._fields.items())
            self._definition = trace(equations, table, self._parameters)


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
