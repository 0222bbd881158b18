"""Write the tables of docs/case-file.md from the case schema: python docs/case_reference.py"""

import json
import re
import typing
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from hpccrime.case.messages import sections_in
from hpccrime.case.schema import Case

PAGE = Path(__file__).with_name("case-file.md")
MARK = "<!-- The rest of this page is written by docs/case_reference.py. -->\n"
_SIGNS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
_SHOWN_AS = {
    "parameters.eta": "parameters.NAME",
    "initial.noise.dynamic_attractiveness": "initial.noise.NAME",
}


def _bound(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:g}"


def _rules(annotation: object) -> Iterator[str]:
    if typing.get_origin(annotation) is typing.Literal:
        yield ", ".join(f"`{choice}`" for choice in typing.get_args(annotation))
    elif isinstance(annotation, FieldInfo):
        for rule in annotation.metadata:
            yield from (
                f"{sign} {_bound(getattr(rule, name))}"
                for name, sign in _SIGNS.items()
                if hasattr(rule, name)
            )
    else:
        for inner in typing.get_args(annotation):
            yield from _rules(inner)


def _tables(section: type[BaseModel], path: str, done: set[type]) -> Iterator[str]:
    done.add(section)
    rows, below = [], []
    own = section.__annotations__
    for name, field in sorted(section.model_fields.items(), key=lambda each: each[0] not in own):
        key = f"{path}.{name}".lstrip(".")
        below += [(inner, _SHOWN_AS.get(key, key)) for inner in sections_in(field.annotation)]
        if field.description:
            default = (
                "" if field.default in (None, "") else f"`{json.dumps(field.default, default=str)}`"
            )
            allowed = ", ".join(dict.fromkeys([*_rules(field), *_rules(field.annotation)]))
            cells = (
                f"`{name}`",
                "required" if field.is_required() else default,
                allowed,
                field.description,
            )
            rows.append(f"| {' | '.join(cells)} |\n")
    if rows:
        about = re.sub(r"\s+", " ", section.__doc__ or "") if path else ""
        heading = f"### `{path}`" if path else "### Top level"
        head = "| key | default | values | meaning |\n|---|---|---|---|\n"
        yield "\n\n".join(filter(None, (heading, about, head + "".join(rows))))
    for inner, key in below:
        if inner not in done:
            yield from _tables(inner, key, done)


def page() -> str:
    return PAGE.read_text("utf-8").partition(MARK)[0] + "\n".join([MARK, *_tables(Case, "", set())])


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
