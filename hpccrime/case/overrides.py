"""Applies overrides such as `--set time.end=10` to a case, and warns of their side effects."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hpccrime.case.effects import why_no_effect
from hpccrime.case.schema import DOMAIN_FORMS, Case
from hpccrime.case.supplied import is_field
from hpccrime.errors import InputError, caution, one_line
from hpccrime.models.burglary.keys import Agents

Table = dict[str, Any]
_FILE_KEYS = ("boundary", "mesh", "file")


def override(table: Table, path: list[str], value: Any) -> None:
    parent: Any = table
    for depth, part in enumerate(path):
        key: Any = part
        if isinstance(parent, list) and part.isdecimal() and int(part) < len(parent):
            key = int(part)
        elif not isinstance(parent, dict):
            raise InputError(
                f"{'.'.join(path)} cannot be set, because {'.'.join(path[:depth])} holds no "
                f"{part}. Set {'.'.join(path[:depth])} as a whole."
            )
        if depth == len(path) - 1:
            if path[:-1] == ["domain"] and part in DOMAIN_FORMS and part not in parent:
                _drop_other_forms(parent, part)
            if path[:-1] == ["agents"]:
                for other in {"boost": ("gamma", "theta", "omega")}.get(part, ("boost",)):
                    parent.pop(other, None)
            parent[key] = _with_absolute_paths(part, value)
        else:
            is_in_field = depth == 1 and is_field(f"{path[0]}.{part}")
            if is_in_field and isinstance(base := parent.get(part), int | float | str):
                parent[part] = {"base": base}  # Keep the old value, to which data terms are added.
            if key == "tolerance" and isinstance(both := parent.get(key), int | float | str):
                parent[key] = {"attractiveness": both, "density": both}
            parent = parent[key] if isinstance(parent, list) else parent.setdefault(key, {})


def _with_absolute_paths(key: str, value: Any) -> Any:
    """Make an override's paths absolute: they start at the working directory, not the case file."""
    if isinstance(value, dict):
        return {name: _with_absolute_paths(name, inner) for name, inner in value.items()}
    if isinstance(value, list):
        return [_with_absolute_paths(key, item) for item in value]
    is_path = key in _FILE_KEYS and isinstance(value, str | Path)
    if is_path and not str(value).startswith("bundled:"):
        return str(Path.cwd() / Path(value).expanduser())
    return value


def _drop_other_forms(domain: Table, form: str) -> None:
    for other, keys in DOMAIN_FORMS.items():
        if other in domain:
            for key in set(keys) - set(DOMAIN_FORMS[form]):
                domain.pop(key, None)


def warn_of_overrides(before: Table, given: Mapping[str, Any], after: Table, case: Case) -> None:
    """Warn of overrides that have no effect, and of keys lost when a whole table was replaced."""
    old, asked, kept = (dict(_leaves("", each)) for each in (before, given, after))
    for key in asked:
        if not _holds(kept, key):
            caution(f"{key} has no effect: a later override replaces it.")
        elif reason := why_no_effect(case, key):
            caution(f"{key} has no effect: {reason}.")
    settings = case.settings()
    lost = [
        key
        for key, value in old.items()
        if not _holds(kept, key)
        and settings.get(key) != value
        and not _is_expected_loss(key, given, case)
    ]
    if "agents.gamma" in lost:
        lost.remove("agents.gamma")
        caution(_lost_gamma_warning(before["agents"]))
    for whole in given:
        if inner := [key.removeprefix(f"{whole}.") for key in lost if key.startswith(f"{whole}.")]:
            caution(
                f"{whole} is replaced as a whole, which drops its {one_line(', '.join(inner))}. "
                "To keep them, set one key inside it at a time."
            )


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and all(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _leaves(f"{key}.{name}".lstrip("."), inner)
    elif value is not None:
        yield key, value


def _holds(leaves: Table, key: str) -> bool:
    return key in leaves or any(each.startswith(f"{key}.") for each in leaves)


def _is_expected_loss(key: str, given: Mapping[str, Any], case: Case) -> bool:
    """Return whether a key that overrides dropped was removed on purpose, or has an equivalent."""
    section, _, name = key.partition(".")
    return (
        any(key.startswith(f"{whole}.") and value in ({}, []) for whole, value in given.items())
        or any(key.startswith(f"{whole}.") for whole in given if whole.endswith(".region"))
        or (section == "domain" and name not in ("refine", *DOMAIN_FORMS[case.domain.form]))
        or key.endswith(".python")
        or (section == "agents" and name != "gamma")
        or (
            name.startswith("tolerance.")
            and not isinstance(given.get("solver.tolerance", {}), dict)
        )
    )


def _lost_gamma_warning(agents: Table) -> str:
    try:
        factor = f" = {Agents.model_validate(agents).generation_factor:.5g}"
    except ValidationError:
        factor = ""
    return (
        "the override drops agents.gamma, so parameters.generation is no longer multiplied by "
        f"Γθ/ω²{factor}. To keep the generation as it was, multiply it by that too."
    )
