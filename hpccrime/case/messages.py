"""Turns an error in a case's TOML or in its values into one line that names the fix."""

import datetime
import re
import typing
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic import BaseModel, ValidationError

from hpccrime.case.schema import MODEL_TABLES
from hpccrime.errors import one_line, suggestion
from hpccrime.settings.slips import likely_slip
from hpccrime.settings.values import is_date

#: Matches the keys that only hpccrime itself writes, which are never suggested to the user.
_NOT_TYPED = re.compile(r"^variant\b|\.python$")

#: What a line that is not TOML may look like, each with its fix. The first that matches is taken.
_TOML_SLIPS = {
    r"^\s*```": "Remove the lines of ``` that were copied with the case.",
    r"=\s*\d\d?[-/.]\d\d?[-/.]\d{2,4}\b": "Write dates year first, like 2013-01-31.",
    r"=\s*\d{4}[-/.]\d\d?[-/.]\d": "Write a day of the calendar like 2013-01-31.",
    r"=\s*(True|TRUE|False|FALSE)\b": "Write true and false in small letters.",
    r"[=\[,]\s*-?(\.\d|\d+\.(?!\d))": "Write a digit on both sides of a decimal point, like 0.5.",
    r"(^|\s)(;|//)": "Begin a comment with #.",
    r"\{[^}]*$": "Keep a table in { } on one line.",
    r"=[^\[]*[,;]\s*$": "Remove the comma or semicolon at the end of the line.",
}


def toml_fix(line: str, error: str) -> str:
    """Return how to mend the line at which the TOML parser stopped with `error`."""
    if re.match("Cannot (overwrite|declare)|Duplicate", error):
        return "That key or table is given twice. Keep one."
    if "\\" in line:
        return "Write paths with / or in 'single quotes'."
    # Quoted text and comments may hold any character, so they show no slip.
    bare = re.sub(r""" "[^"]*" | '[^']*' | \#.* """, '""', line[:1000], flags=re.X)
    fixes = (fix for pattern, fix in _TOML_SLIPS.items() if re.search(pattern, bare))
    usual = 'Write key = value, with text and formulas in plain "quotes".'
    return next(fixes, None) or likely_slip(bare) or usual


def sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """Yield the pydantic models (tables of the case file) found anywhere in a type annotation."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from sections_in(inner)


def _all_keys(section: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in section.model_fields.items():
        yield prefix + name
        for inner in sections_in(field.annotation):
            yield from _all_keys(inner, f"{prefix}{name}.")


def unknown_key(root: type[BaseModel], path: list[str], added: Iterable[str] = ()) -> str:
    """Return the message for an unknown key, which suggests a key of `root` or of `added`."""
    problem = f"{one_line('.'.join(path), 80)} is not a setting."
    parent = "".join(f"{part}." for part in path[:-1] if not part.isdigit())
    keys = [key for key in _all_keys(root) if not _NOT_TYPED.search(key)] + list(added)
    if misplaced := [key for key in keys if key.rpartition(".")[2] == path[-1]]:
        return f"{problem} Did you mean {' or '.join(misplaced[:2])}?"
    below = (key.removeprefix(parent) for key in keys if key.startswith(parent))
    return f"{problem} {suggestion(path[-1], [key for key in below if '.' not in key], parent)}"


def explain(error: ValidationError, root: type[BaseModel], *, as_options: bool = False) -> str:
    """Return the message for a table's first problem. With `as_options` its keys were typed as
    options of a command, and are named so."""
    # Report an unknown key first: a misspelt key also causes a "missing" error for the right one.
    problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    path = [str(part) for part in problem["loc"]]
    key = one_line(".".join(path), 80)
    if as_options and path:
        key = f"--{path[0].replace('_', '-')}"
    value = problem["input"]
    given = one_line(value if isinstance(value, datetime.date | datetime.time) else repr(value), 60)
    match problem["type"]:
        case "extra_forbidden":
            return unknown_key(root, path)
        case "missing" if path[-1].isdigit():
            return f"{'.'.join(path[:-1])} = {given} is too short. Give two values."
        case "missing":
            example = f"{path[0]}-case2" if path[0] in MODEL_TABLES else "case2"
            return f"{key} is missing. Add it; `hpccrime cases {example}` prints an example."
        case "value_error":
            return f"{key} {problem['ctx']['error']}".strip()
        case "greater_than" | "greater_than_equal" if is_date(value):
            return f"{key} = {value} is not after units.start. Give a later date."
        case "model_type" | "dict_type":
            return f"{key} = {given} must be a table, such as [{key}] with its keys below."
        case "string_type" if not isinstance(value, dict | list):
            return f"""{key} = {given} must be text. Put it in quotes, in a shell as '"{given}"'."""
        case "tuple_type" if isinstance(value, dict):
            return f"{key} must be a list of tables. Head each with [[{key}]], in double brackets."
        case "tuple_type":
            return f"{key} = {given} must be a list. Write it in square brackets, such as [20, 10]."
        case "too_long":
            return f"{key} = {given} has over {problem['ctx']['max_length']} values. Give fewer."
    return f"{key} = {given} {problem['msg'].replace('Input should', 'must', 1)}."
