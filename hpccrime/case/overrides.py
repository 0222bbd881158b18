"""Changing the table of a case by dotted keys, as `--set` does, and saying what that cost."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hpccrime.case.effects import why_idle
from hpccrime.case.schema import DOMAIN_FORMS, Agents, Case
from hpccrime.case.supplied import is_field
from hpccrime.cautions import caution
from hpccrime.errors import InputError, one_line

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
            parent[key] = _anchored(part, value)
        else:
            if depth == 1 and is_field(f"{path[0]}.{part}"):
                _make_table(parent, part)
            if key == "tolerance" and isinstance(both := parent.get(key), int | float | str):
                parent[key] = {"attractiveness": both, "density": both}
            parent = parent[key] if isinstance(parent, list) else parent.setdefault(key, {})


def _anchored(key: str, value: Any) -> Any:
    """Paths in an override start from the working directory, not from the case file."""
    if isinstance(value, dict):
        return {name: _anchored(name, inner) for name, inner in value.items()}
    if isinstance(value, list):
        return [_anchored(key, item) for item in value]
    if (
        key in _FILE_KEYS
        and isinstance(value, str | Path)
        and not str(value).startswith("bundled:")
    ):
        return str(Path.cwd() / Path(value).expanduser())
    return value


def _make_table(section: Table, key: str) -> None:
    """Terms that are added to a plain value keep it as their base."""
    if isinstance(section.get(key), int | float | str):
        section[key] = {"base": section[key]}


def _drop_other_forms(domain: Table, form: str) -> None:
    """Giving a case another kind of domain replaces the one that it had."""
    for other, keys in DOMAIN_FORMS.items():
        if other in domain:
            for key in set(keys) - set(DOMAIN_FORMS[form]):
                domain.pop(key, None)


def warn_of_overrides(before: Table, given: Mapping[str, Any], after: Table, case: Case) -> None:
    """Name the overrides that do nothing, and the keys that went with what they replaced."""
    old, asked, kept = (dict(_leaves("", each)) for each in (before, given, after))
    for key in asked:
        if not _holds(kept, key):
            caution(f"{key} has no effect: a later override replaces it.")
        elif reason := why_idle(case, key):
            caution(f"{key} has no effect: {reason}.")
    settings = case.settings()
    lost = [
        key
        for key, value in old.items()
        if not _holds(kept, key) and settings.get(key) != value and not _had_to_go(key, given, case)
    ]
    if "agents.gamma" in lost:
        lost.remove("agents.gamma")
        caution(_without_gamma(before["agents"]))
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


def _had_to_go(key: str, given: Mapping[str, Any], case: Case) -> bool:
    """Whether a key was removed on purpose, or is another way to say what is now set."""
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


def _without_gamma(agents: Table) -> str:
    try:
        factor = f" = {Agents.model_validate(agents).generation_factor:.5g}"
    except ValidationError:
        factor = ""
    return (
        "the override drops agents.gamma, so parameters.generation is no longer multiplied by "
        f"Γθ/ω²{factor}. To keep the generation as it was, multiply it by that too."
    )
