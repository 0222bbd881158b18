"""Compares two cases by what their settings mean, and not by how they were typed."""

import datetime
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hpccrime.case.effects import why_no_effect
from hpccrime.case.schema import MODEL_TABLES, Case
from hpccrime.case.supplied import is_field
from hpccrime.settings import quantities
from hpccrime.settings.expression import Expression
from hpccrime.settings.values import FileName

Digests = Mapping[str, str | None]
Measures = dict[int, dict[str, object]]

#: Prefixes of the keys that set the run's length, its output and its labels, but not the dynamics.
_LABELS = (
    *("title", "format_version", "time.end", "output.", "checkpoint.", "fit."),
    *("units.time", "units.start", "units.houses_per_km2", "units.burglaries_per_year"),
)
_LENGTHS = ("size", "length", "width", "radius")
_FORMULAS = ("base", "expression")
_IF_NOT_GIVEN = {"target": "generation", "cell": "quadrilateral", "profile": "gaussian", "band": 1}


@dataclass(frozen=True)
class Difference:
    """A key whose value differs between two cases. The value is None in a case that lacks it."""

    key: str
    first: Any
    second: Any
    affects_results: bool


def meaning(key: str, value: object) -> object:
    """Return a canonical form of a key's value, so that "1 km" and "1000 m" compare equal."""
    table, _, name = key.rpartition(".")
    if value is None:
        defaults = MODEL_TABLES[table].defaults if table in MODEL_TABLES else _IF_NOT_GIVEN
        return None if is_field(key) else defaults.get(name)
    with suppress(ValueError):
        if isinstance(value, str) and name in _LENGTHS and not is_field(key):
            return f"{quantities.metres(value):.12g} m"
        if isinstance(value, str) and (name in _FORMULAS or is_field(key)):
            expression = Expression(value)
            return expression.constant() if expression.is_constant else "".join(value.split())
    return value


def _meanings(case: Case, digests: Digests) -> dict[str, object]:
    """Return every setting in canonical form. A file or function is represented by its digest."""
    return {
        key: (digests.get(key) or value) if _has_content(key, value) else meaning(key, value)
        for key, value in flat_settings(case.settings()).items()
    }


def _has_content(key: str, value: object) -> bool:
    return isinstance(value, FileName) or (key.endswith(".python") and value is not None)


def flat_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings with the table `solver.petsc` expanded to one key per PETSc option."""
    raw = {f"solver.petsc.{k.lower()}": v for k, v in settings.get("solver.petsc", {}).items()}
    return {key: value for key, value in settings.items() if key != "solver.petsc"} | raw


def canonical_interventions(case: Case, digests: Digests) -> Measures:
    """Return the canonical settings, without the name, of each intervention of nonzero strength."""
    meant = _meanings(case, digests)
    found: Measures = {}
    for index, each in enumerate(case.intervention):
        if each.strength:
            prefix = f"intervention.{index}."
            own = {k.removeprefix(prefix): v for k, v in meant.items() if k.startswith(prefix)}
            found[index] = {"target": _IF_NOT_GIVEN["target"]} | own | {"name": None}
    return found


def unmatched(these: Measures, those: Measures) -> list[int]:
    """Pair off equal interventions one to one, and return the indices left over in `these`."""
    left, lone = list(those.values()), []
    for index, each in these.items():
        if each in left:
            left.remove(each)
        else:
            lone.append(index)
    return lone


def differences(cases: tuple[Case, Case], digests: tuple[Digests, Digests]) -> list[Difference]:
    """Return every key that differs between two cases. A file may differ in name or content."""
    given = [flat_settings(case.settings()) for case in cases]
    meant = [_meanings(*each) for each in zip(cases, digests, strict=True)]
    ours, theirs = (canonical_interventions(*each) for each in zip(cases, digests, strict=True))
    measures_differ = bool(unmatched(ours, theirs) or unmatched(theirs, ours))
    found = []
    for key in given[0] | given[1]:
        first, second = (each.get(key) for each in given)
        differs = meant[0].get(key, meaning(key, None)) != meant[1].get(key, meaning(key, None))
        are_files = _has_content(key, first) and _has_content(key, second)
        if are_files and first == second and differs:
            first, second = (f"{first} (content {str(each[key])[:8]})" for each in meant)
        if key.startswith("intervention."):
            matters = measures_differ and not key.endswith(".name")
        else:
            matters = affects_results(key, *cases)
        if differs or (are_files and first != second):
            found.append(Difference(key, _for_json(first), _for_json(second), differs and matters))
    return found


def _for_json(value: object) -> object:
    if isinstance(value, datetime.date) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    return value


def affects_results(key: str, first: Case, second: Case) -> bool:
    if key.startswith("agents."):
        ours, theirs = first.agents, second.agents
        return not math.isclose(ours.generation_factor, theirs.generation_factor) or (
            "agents" in (first.model, second.model) and not math.isclose(ours.grain, theirs.grain)
        )
    if key.startswith("variant."):
        return key == "variant.digest"
    table = key.partition(".")[0]
    if table in MODEL_TABLES and not (getattr(first, table) and getattr(second, table)):
        return True
    return not key.startswith(_LABELS) and not (
        why_no_effect(first, key) and why_no_effect(second, key)
    )
