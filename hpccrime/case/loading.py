"""Reading a case from a file, a bundled name or a dictionary, and writing it back."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from hpccrime.case.messages import explain
from hpccrime.case.schema import DOMAIN_FORMS, FORMAT_VERSION, Case
from hpccrime.case.text import read_text
from hpccrime.case.values import BUNDLED
from hpccrime.errors import InputError, naming, one_line, suggestion

Table = dict[str, Any]
_FILE_KEYS = ("boundary", "mesh", "file")


def bundled_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"), key=lambda p: p.stem)}


def load_case(
    source: str | Path | Mapping[str, Any] | Case, overrides: Mapping[str, Any] | None = None
) -> Case:
    """A validated case from a TOML file, a bundled name, a dictionary or another case.

    `overrides` maps dotted keys to values, as `--set` does: `{"time.end": 10}`.
    Raises InputError if anything is wrong.
    """
    folder = Path.cwd()
    if isinstance(source, Case):
        name, table = source.source, as_table(source)
    elif isinstance(source, Mapping):
        name, table = "case", copy.deepcopy(dict(source))
    else:
        path = _locate(str(source))
        name, folder = str(source), path.resolve().parent
        table = _parse(read_text(path, most_bytes=2**20, every_word_matters=True), name)
    with naming(name):
        table = _lower_keys(table)
        for key, value in (overrides or {}).items():
            _override(table, key.strip().lower().split("."), _lower_keys(value))
        version = table.get("format_version", FORMAT_VERSION)
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"format_version {version} is newer than this release reads ({FORMAT_VERSION}). "
                "Upgrade hpccrime."
            )
        try:
            units = table.get("units")
            context = {"folder": folder, "units": units if isinstance(units, dict) else {}}
            case = Case.model_validate(table, context=context)
        except ValidationError as error:
            raise InputError(explain(error, Case)) from None
    case._source = name
    return case


def as_table(case: Case) -> Table:
    return case.model_dump(mode="json", exclude_none=True)


def as_toml(case: Case) -> str:
    return tomli_w.dumps({key: value for key, value in as_table(case).items() if value != []})


def parse_value(text: str) -> Any:
    """A value from the command line: TOML, and anything else is a string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(
                f"--set {one_line(assignment, 60)} is not KEY=VALUE. Write it like time.end=10."
            )
        overrides[key.strip()] = parse_value(text)
    return overrides


def _locate(source: str) -> Path:
    bundled = bundled_cases()
    is_name = bool(re.fullmatch(r"[\w-]{1,80}", source))
    if not is_name or Path(source).is_file():
        return Path(source)
    if source.lower() not in bundled:
        raise InputError(
            f"{source} is neither a file nor a bundled case. {suggestion(source, bundled)}"
        )
    return bundled[source.lower()]


def _parse(text: str, name: str) -> Table:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if "\xa0" in text:  # Text that is pasted from a page has no-break spaces.
            return _parse(text.replace("\xa0", " "), name)
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        if "\\" in line:
            fix = "Write paths with / or in 'single quotes'."
        elif re.search(r"=\s*-?\d+,\d", line):
            fix = "Write decimals with a point."
        else:
            fix = 'Write key = value, with text and formulas in plain "quotes".'
        quoted = f" in `{one_line(line, 60)}`" if line.strip() and line.isprintable() else ""
        raise InputError(f"{name}: not valid TOML: {one_line(error)}{quoted}. {fix}") from None


def _lower_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    lowered: Table = {}
    for key, inner in value.items():
        if (name := str(key).lower()) in lowered:
            raise InputError(f"{name} is given twice, in different letter case. Remove one.")
        lowered[name] = inner if name in ("petsc", "values") else _lower_keys(inner)
    return lowered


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


def _override(table: Table, path: list[str], value: Any) -> None:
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
            if depth == 1 and path[0] in ("parameters", "initial") and part != "noise":
                _make_table(parent, part)
            if key == "tolerance" and isinstance(both := parent.get(key), int | float | str):
                parent[key] = {"attractiveness": both, "density": both}
            parent = parent[key] if isinstance(parent, list) else parent.setdefault(key, {})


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
