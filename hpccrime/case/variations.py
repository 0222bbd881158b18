"""Reads the options `--vary KEY=A,B` of a sweep."""

import datetime
import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from itertools import islice

from hpccrime.case.supplied import plain
from hpccrime.errors import InputError, caution, naming, one_line
from hpccrime.settings.values import has_unit, is_bare_number

MOST_MEMBERS = 10_000
SYNTAX = "Commas separate the values, as in 0.03,0.3, and 1..10 is a range of whole numbers."


def parse_variations(variations: Iterable[str]) -> dict[str, list[str]]:
    """Return each varied key with its values, all as the user typed them."""
    varied: dict[str, list[str]] = {}
    for variation in variations:
        key, _, text = variation.partition("=")
        option = f"--vary {one_line(variation, 60)}"
        if not (values := _split(text)) or key.strip().lower() in map(str.lower, varied):
            raise InputError(f"{option} needs a key of its own and values. {SYNTAX}")
        if _may_be_miscut(text, values):
            caution(
                f"{option} is read as the values {one_line(' | '.join(values), 80)}. Write each "
                "with its own unit and with a decimal point, since every comma starts a new value."
            )
        varied[key.strip()] = values
    if math.prod(map(len, varied.values())) > MOST_MEMBERS:
        raise InputError(f"--vary gives more than {MOST_MEMBERS:,} members. Split the sweep.")
    return varied


def as_variations(vary: Mapping[str, object]) -> list[str]:
    """Write lists of Python values as `--vary` options, which name their members alike."""
    variations = []
    for key, values in vary.items():
        with naming(f"vary {key}"):
            if not isinstance(values, Iterable) or isinstance(values, str | Mapping):
                raise InputError("its values must be in a list, such as [0.03, 0.3].")
            texts = [as_text(each) for each in islice(values, MOST_MEMBERS + 1)]
        whole = (text if _split(text) == [text] else _as_toml(text) for text in texts)
        variations.append(f"{key}={','.join(whole)}")
    return variations


def as_text(value: object) -> str:
    """Write a Python value as it would be typed in an option: text as it is, the rest as TOML."""
    return os.fspath(value) if isinstance(value, str | os.PathLike) else _as_toml(plain(value, {}))


def _as_toml(value: object) -> str:
    """Write a value as TOML on one line, which tomli_w does not offer."""
    match value:
        case str() | os.PathLike():
            return json.dumps(os.fspath(value), ensure_ascii=False)
        case int() | float() | datetime.date():
            return str(value).lower()
        case list():
            return f"[{','.join(map(_as_toml, value))}]"
        case dict():
            pairs = (f"{_as_toml(str(key))}={_as_toml(each)}" for key, each in value.items())
            return f"{{{','.join(pairs)}}}"
    raise InputError(
        f"a value of type {type(value).__name__} cannot be written in a case. Give numbers, "
        "texts, lists or dicts."
    )


def _split(text: str) -> list[str]:
    """Split --vary's values at commas outside brackets and quotes, or expand a range like 1..5."""
    if counted := re.fullmatch(r"\s*(\d{1,18})\.\.(\d{1,18})\s*", text):
        return list(map(str, range(int(counted[1]), int(counted[2]) + 1)[: MOST_MEMBERS + 1]))
    values, depth = [""], 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.S):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    return list(dict.fromkeys(value.strip() for value in values if value.strip()))


def _may_be_miscut(text: str, values: list[str]) -> bool:
    """Return whether a comma may be part of a number, as in "1,5, 2,5", "1,000" and "1,5 km"."""
    bare = list(filter(is_bare_number, values))
    is_uneven = re.fullmatch(r"[\d,\s]+", text) and re.search(r"\d,\d", text) and ", " in text
    return bool(is_uneven or "000" in values or (bare and any(map(has_unit, values))))
