"""Visits every text of a page, so that a rule for all pages is applied in one place."""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

from hpccrime.report.atlas import Atlas
from hpccrime.report.parts import Page


def rewritten(page: Page, change: Callable[[str], str]) -> Page:
    """Return the page with `change` applied to each of its texts."""

    def visit(part: Any) -> Any:
        if isinstance(part, str):
            return change(part)
        if isinstance(part, Atlas):  # Its images are strings too, but no texts.
            moments = [each | {"label": change(each["label"])} for each in part.moments]
            return replace(part, layers=visit(part.layers), moments=moments, note=change(part.note))
        if is_dataclass(part) and not isinstance(part, type):
            return replace(part, **{f.name: visit(getattr(part, f.name)) for f in fields(part)})
        if isinstance(part, Mapping):
            return {visit(key): visit(value) for key, value in part.items()}
        return [*map(visit, part)] if isinstance(part, list | tuple) else part

    changed: Page = visit(page)
    return changed


def texts_of(page: Page) -> list[str]:
    texts = []

    def note(text: str) -> str:
        texts.append(text)
        return text

    rewritten(page, note)
    return texts
