"""How a verb writes the files that it was asked for."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hpccrime.errors import InputError, holding

if TYPE_CHECKING:
    from hpccrime.report.parts import Page


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). Choose another place."
        ) from None


def with_held_warnings(warnings: Sequence[str]) -> list[str]:
    """Return `warnings`, followed by the others that the verb has raised so far."""
    with holding() as cautions:
        return list(dict.fromkeys([*warnings, *cautions]))


def save_page(path: Path, page: "Page") -> None:
    """Write a page with the warnings raised so far, since its readers do not see the terminal."""
    from hpccrime.report.document import write_page

    with writing(path):
        write_page(path, replace(page, warnings=with_held_warnings(page.warnings)))
