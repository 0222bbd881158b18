"""Handles what no case file can hold: a user's Python functions, arrays and own equations.

The case's settings hold only a placeholder for each, and the object itself is attached to the case.
"""

import inspect
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from hpccrime.case.schema import MODEL_TABLES, Case
from hpccrime.equations.definition import Definition
from hpccrime.equations.table import FieldTable
from hpccrime.errors import InputError, one_line
from hpccrime.models.burglary.model import Model
from hpccrime.models.outings.model import OutingsModel
from hpccrime.models.police.model import PoliceModel
from hpccrime.models.variant import Variant, variant_table
from hpccrime.settings.data_fields import ARRAY, OF_PLACE, OF_TIME, FromPython, depends_on_time

_BURGLARY_FIELD = re.compile(r"(parameters|initial)\.(?!noise$)\w+")
_MODEL_FIELDS = {f"{table}.{name}" for table, keys in MODEL_TABLES.items() for name in keys.ranges}
#: Prefixes of the keys whose fields must still be evaluated after a restart from a checkpoint.
NEEDED_LATER = ("parameters.", *(f"{table}." for table in MODEL_TABLES))


@dataclass(frozen=True, eq=False)
class Supplied:
    """A case's Python objects: the user's own equations, and functions and arrays by dotted key."""

    variant: Variant | None = None
    values: dict[str, Any] = field(default_factory=dict)


def is_field(key: str) -> bool:
    """Return whether a dotted key is a field, which can take a value at each node."""
    return key in _MODEL_FIELDS or bool(_BURGLARY_FIELD.fullmatch(key))


def supplied(case: Case) -> Supplied:
    found: Supplied = case._supplied or Supplied()
    return found


def carrying(case: Case, things: Supplied) -> Case:
    """Return a copy of the case with those Python objects attached that it has placeholders for."""
    kinds = python_kinds(case)
    values = {
        key: value
        for key, value in things.values.items()
        if key in kinds and callable(value) == (kinds[key] != ARRAY)
    }
    variant, copy = things.variant if case.variant else None, case.model_copy()
    copy._supplied = Supplied(variant, values) if values or variant else None
    return copy


def python_kinds(case: Case) -> dict[str, str]:
    """Return the kind (array or function) of each setting given in Python, by its dotted key."""
    return {k: v.python for k, v in case.field_values().items() if isinstance(v, FromPython)}


def plain(value: Any, found: dict[str, Any], key: str = "") -> Any:
    """Convert a value to TOML's types, moving a field's function or array into the dict `found`."""
    if isinstance(value, Mapping):
        return {
            k: plain(v, found, f"{key}.{str(k).strip().lower()}".lstrip("."))
            for k, v in value.items()
        }
    if isinstance(value, np.floating):
        return float(str(value))  # Going through text keeps float32(0.1) equal to 0.1.
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[s]").item()
    if isinstance(value, np.generic):
        return value.item()
    is_array = hasattr(value, "__array__")
    if is_array and not np.ndim(value):
        return plain(np.asarray(value)[()], found, key)
    # No mesh has fewer than 4 nodes, so a shorter list is left for validation to refuse.
    is_long_list = isinstance(value, list | tuple) and len(value) > 3
    if is_field(key) and (callable(value) or is_array or is_long_list):
        kind, found[key] = classified(key, value)
        return {"python": kind}
    if is_array or isinstance(value, list | tuple):
        items = np.asarray(value) if is_array else value
        return [plain(item, found, f"{key}.item") for item in items]
    return value


def classified(key: str, value: Any) -> tuple[str, Any]:
    """Return ("array", the value as floats), or ("function of …", the function itself)."""
    if callable(value):
        return _kind_of_function(key, value), value
    try:
        if np.iscomplexobj(value) or np.ma.is_masked(value):
            raise TypeError
        values = np.array(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{key} holds more than real numbers. Give one for each node.") from None
    if values.ndim != 1:
        raise InputError(
            f"{key} has the shape {values.shape}. Give one value for each row of `points`."
        )
    return ARRAY, values


def _kind_of_function(key: str, function: Any) -> str:
    try:
        arguments = inspect.signature(getattr(function, "pyfunc", function)).parameters.values()
    except (TypeError, ValueError):
        return OF_PLACE
    named = [a for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)]
    needed = [each.name for each in named if each.default is each.empty]
    takes_any = any(each.kind is each.VAR_POSITIONAL for each in arguments)
    is_third_time = len(named) > 2 and named[2].name in ("t", "time")
    is_t_astray = any(each.name in ("t", "time") for each in arguments) and not is_third_time
    if len(needed) > 3 or (len(named) < 2 and not takes_any) or is_t_astray:
        raise InputError(
            f"{key} is a function of ({one_line(', '.join(map(str, arguments)), 60)}). "
            "Give it the arguments (x, y), or (x, y, t)."
        )
    return OF_TIME if len(needed) == 3 or is_third_time else OF_PLACE


def note_of(variant: Variant) -> dict[str, Any]:
    """Return the table `[variant]`, by which a case file identifies the user's own equations."""
    fields = [
        {"name": name, "label": each.label, "positive": bool(each.positive)}
        for name, each in variant._fields.items()
    ]
    return {
        "name": variant._name,
        "digest": variant._definition.digest,
        "fields": fields,
        "parameters": list(variant._parameters),
        "defaults": [default_note(key, value) for key, value in defaults(variant).items()],
    }


def defaults(variant: Variant) -> dict[str, Any]:
    initial = {f"initial.{name.lower()}": each.initial for name, each in variant._fields.items()}
    return {f"parameters.{name}": value for name, value in variant._parameters.items()} | initial


def default_note(key: str, value: Any) -> str:
    """Describe a default value of a user's `Variant` as text, so that a later change is noticed."""
    found: dict[str, Any] = {}
    value = plain(value, found, key)
    if isinstance(found.get(key), np.ndarray):
        value = f"an array with the checksum {zlib.crc32(found[key]):08x}"
    return f"{key} = {float(value) if isinstance(value, int) else value}"


def default_functions(variant: Variant | None) -> dict[str, Any]:
    given = variant._parameters.items() if isinstance(variant, Variant) else ()
    return {f"parameters.{name}": value for name, value in given if callable(value)}


def model_of(case: Case) -> Model:
    """Return a case's model: burglary, police or a user's variant, with burglars who give up and
    come back if the case has them. No other code selects one."""
    if note := case.variant:
        table = variant_table((each.name, each.label, each.positive) for each in note.fields)
        model = Model(table, partial(_variant_definition, note.name, supplied(case).variant))
    else:
        model = PoliceModel(case.police) if case.police else Model()
    if not case.burglars:
        return model
    is_lumped = case.solver.discretization == "fitted"
    return OutingsModel(model, case.burglars, is_lumped=is_lumped, is_variant=bool(note))


def table_of(case: Case | None) -> FieldTable:
    """Return the names and properties of a case's fields; for None, of A, ρ and the crime rate."""
    return (model_of(case) if case else Model()).table


def _variant_definition(name: str, variant: Variant | None) -> Definition:
    if variant is None:
        raise InputError(
            f"it is of the variant {name}, and no file holds code. In Python, pass "
            "the definition again, as `variant=` to `resume` or `load_case`."
        )
    return variant._definition


def lacking(case: Case, section: str | tuple[str, ...] = "") -> list[str]:
    """Return the keys starting with `section` whose Python function or array the case lacks."""
    return [
        k for k in python_kinds(case) if k.startswith(section) and k not in supplied(case).values
    ]


def functions_lacking(case: Case) -> list[str]:
    """Return the keys whose Python functions a resumed run needs but the case does not carry."""
    return [key for key in lacking(case, NEEDED_LATER) if python_kinds(case)[key] != ARRAY]


def has_its_python_code(case: Case) -> bool:
    """Return whether the case holds the user's Python code that it needs to continue a run: the
    `Variant` with their own equations, and their functions. A case read from a file has neither."""
    return not functions_lacking(case) and bool(case.variant) == bool(supplied(case).variant)


def require_supplied(case: Case, keys: list[str]) -> None:
    """Raise InputError if the case lacks the `Variant` with the user's equations that it names, or
    if there are any `keys`: the settings whose Python function or array is missing."""
    model_of(case).definition()
    if keys:
        raise InputError(
            f"{keys[0]} needs its Python {python_kinds(case)[keys[0]]} again, which the case does "
            f'not hold. In Python, pass {{"{keys[0]}": ...}} as the overrides of `resume` or '
            "`load_case`."
        )


def varying(case: Case) -> list[str]:
    return [name for name, value in case.parameters if depends_on_time(value)]
