"""Reads a case from a file, a bundled case's name or a dictionary, and writes a case as TOML."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from hpccrime.case.messages import explain, toml_fix, unknown_key
from hpccrime.case.overrides import Table, override, warn_of_overrides
from hpccrime.case.schema import FORMAT_VERSION, Case
from hpccrime.case.schemes import drop_unusable_accuracy, settle_scheme
from hpccrime.case.supplied import (
    Supplied,
    carrying,
    default_note,
    defaults,
    note_of,
    plain,
    supplied,
)
from hpccrime.case.text import read_text
from hpccrime.errors import InputError, caution, naming, one_line, suggestion
from hpccrime.models.burglary.keys import Initial, Parameters
from hpccrime.models.variant import Variant, VariantNote
from hpccrime.settings.values import BUNDLED


def bundled_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"), key=lambda p: p.stem)}


def load_case(
    source: str | Path | Mapping[str, Any] | Case,
    overrides: Mapping[str, Any] | None = None,
    *,
    variant: Variant | None = None,
) -> Case:
    """Read and check a case. Raises InputError if anything is wrong.

    Args:
        source: A TOML file, the name of a bundled case, a dictionary of tables, or another case.
        overrides: Values by their dotted keys, as with `--set`. A parameter or an initial value
            may also be a function of arrays (x, y) or (x, y, t), or an array at the nodes.
        variant: A `Variant`, whose equations are solved instead of the standard ones.

    Example:
        `load_case("case2", {"time.end": 10, "parameters.eta": lambda x, y: 0.1 + 0.01 * x})`
    """
    folder, values = Path.cwd(), {}
    if not isinstance(variant, Variant | None):
        raise InputError("variant must be a Variant. Wrap the function in hpccrime.Variant(...).")
    is_new_variant = variant is not None
    if isinstance(source, Case):
        name, table = source.source, as_table(source)
        variant, values = variant or supplied(source).variant, dict(supplied(source).values)
    elif isinstance(source, Mapping):
        name, table = "case", dict(source)
    else:
        path = _locate(str(source))
        name, folder = str(source), path.resolve().parent
        table = _read(path, name)
        if not table and not overrides:
            raise InputError(f"{name} holds no settings. `hpccrime cases case2` prints an example.")
    with naming(name):
        table = _lower_keys(plain(table, values))
        before = copy.deepcopy(table)
        given = plain(dict(overrides or {}), values)
        given = {key.strip().lower(): _lower_keys(value) for key, value in given.items()}
        for key, value in given.items():
            override(table, key.split("."), value)
        drop_unusable_accuracy(table, given)
        version = table.get("format_version", FORMAT_VERSION)
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"format_version {version} is newer than this release reads ({FORMAT_VERSION}). "
                "Upgrade hpccrime."
            )
        if variant and is_new_variant:
            _add_variant(table, variant, values, given)
        _refuse_unknown_keys(table)
        try:
            units = table.get("units")
            context = {"folder": folder, "units": units if isinstance(units, dict) else {}}
            case = Case.model_validate(table, context=context)
        except ValidationError as error:
            raise InputError(explain(error, Case)) from None
        case = settle_scheme(carrying(case, Supplied(variant, values)), given)
    if given:
        warn_of_overrides(before, given, table, case)
    case._source = name
    return case


def _read(path: Path, name: str) -> Table:
    return _parse(read_text(path, most_bytes=2**20), name)


def read_table(path: Path) -> Table:
    table = _read(path, str(path))
    with naming(path):
        return _lower_keys(table)


def _added_keys(table: Table) -> list[str]:
    try:
        return VariantNote.model_validate(table["variant"]).added_keys()
    except (KeyError, ValidationError):
        return []


def _add_variant(table: Table, variant: Variant, values: dict[str, Any], given: Table) -> None:
    """Record the user's own equations in the case's `table`, and fill in their default values."""
    old_keys = _added_keys(table)
    old_defaults = table["variant"].get("defaults", ()) if old_keys else ()
    table["variant"], wanted = note_of(variant), defaults(variant)
    for key in dict.fromkeys([*old_keys, *wanted]):
        name, inner = key.split(".")
        if isinstance(section := table.setdefault(name, {}), dict):
            if key not in wanted:
                section.pop(inner, None)
            elif inner not in section:
                section[inner] = _lower_keys(plain(wanted[key], values, key))
            elif (
                key in old_keys
                and key not in given
                and default_note(key, wanted[key]) not in old_defaults
            ):
                caution(
                    f"the variant's new default for {key} has no effect: the case has a value of "
                    "its own. To change that, give an override."
                )


def _refuse_unknown_keys(table: Table) -> None:
    added = _added_keys(table)
    for name, kind in (("parameters", Parameters), ("initial", Initial)):
        for key in table[name] if isinstance(table.get(name), dict) else ():
            if key not in kind.model_fields and f"{name}.{key}" not in added:
                raise InputError(unknown_key(Case, [name, key], added))


def as_table(case: Case) -> Table:
    return case.model_dump(mode="json", exclude_none=True)


def as_toml(case: Case) -> str:
    return tomli_w.dumps({key: value for key, value in as_table(case).items() if value != []})


def parse_value(text: str) -> Any:
    """Parse a value from the command line as TOML. If it is not TOML, return it as a string."""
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
        if "\xa0" in text:  # Text pasted from a web page has no-break spaces, which TOML refuses.
            return _parse(text.replace("\xa0", " "), name)
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        fix = toml_fix(line, str(error))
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
