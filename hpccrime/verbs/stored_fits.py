"""What the verbs share that apply a stored fit to incident files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpccrime.errors import InputError
from hpccrime.fitting.directory import Fit
from hpccrime.report.places import Places
from hpccrime.settings.values import files_named
from hpccrime.storage.outputs import guard_output
from hpccrime.verbs import options


def open_fit(path: options.PathLike, shared: Mapping[str, Any]) -> Fit:
    """Open a fit, whose way to read incidents is changed by any --timezone or --merge given."""
    fit = Fit(options.path("FIT", path))
    given = options.incident_choice({key: shared[key] for key in options.COUNTING})
    fit.choice = fit.choice.model_copy(update=given.model_dump(exclude_none=True))
    return fit


def guard_inputs(output: Path, fit: Fit, files: Sequence[Path], places: Places) -> None:
    """Refuse an output that would replace a file of the fit or of the places, or one of `files`,
    which may be folders or patterns."""
    read = (file for each in files for file in files_named(each))
    guard_output(output, [*read, *places.files(), *fit.directory.files()])


def page_to_write(
    output: options.PathLike | None,
    fit: Fit,
    files: Sequence[Path],
    places: Places,
    for_pages: Mapping[str, object],
) -> Path | None:
    """Return the page that -o names. Without one, warn of any of the options `for_pages`."""
    if not (page := options.optional_path("-o", output)):
        options.warn_unused(for_pages, "-o names no page")
        return None
    if page.suffix.lower() != ".html":
        raise InputError(f"{page} names no page. End it with .html, or use --json.")
    guard_inputs(page, fit, files, places)
    return page
