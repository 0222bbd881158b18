"""Turns a pydantic validation error into one line that names the case's key and the fix."""

import re
import typing
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic import BaseModel, ValidationError

from hpccrime.case.schema import MODEL_TABLES
from hpccrime.errors import one_line, suggestion
from hpccrime.settings.values import is_date

#: Matches the keys that only hpccrime itself writes, which are never suggested to the user.
_NOT_TYPED = re.compile(r"^variant\b|\.python$")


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


def explain(error: ValidationError, root: type[BaseModel]) -> str:
    # Report an unknown key first: a misspelt key also causes a "missing" error for the right one.
    problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    path = [str(part) for part in problem["loc"]]
    key = one_line(".".join(path), 80)
    given = one_line(repr(problem["input"]), 60)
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
        case "greater_than" | "greater_than_equal" if is_date(problem["input"]):
            return f"{key} = {problem['input']} is not after units.start. Give a later date."
        case "model_type" | "dict_type":
            return f"{key} = {given} must be a table, such as [{key}] with its keys below."
        case "tuple_type" | "too_long":
            return f"{key} = {given} has the wrong shape. Give a list, as in docs/case-file.md."
    return f"{key} = {given} {problem['msg'].replace('Input should', 'must', 1)}."
