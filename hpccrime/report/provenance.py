"""What a run rests on: a fit, whose warnings its pages must repeat, or no records at all."""

import math
from collections.abc import Iterable
from pathlib import Path

from hpccrime.case.schema import Case, FitNote
from hpccrime.storage.results import Results

NO_RECORDS = "No burglary records were used, so the maps do not show where burglary really is."
_FIT_IS_GONE = "the fit behind this has been moved or replaced, so its warnings are not known."


def fit_behind(case: Case) -> FitNote | None:
    """Return what the fit that wrote a case says of itself, or None if no fit wrote it."""
    rasters = {Path(term.file).name for term in case.terms().values() if term.kind == "raster"}
    if case.fit or not (rasters and case.domain.boundary and case.units.burglaries_per_year):
        return case.fit
    # Earlier releases wrote no [fit] table. Their cases take the boundary from the fit's folder.
    # These imports are late, because most runs need none of the code for fitting.
    from hpccrime.fitting.directory import FitDirectory
    from hpccrime.fitting.fitted_case import FIELDS, fit_note

    if FIELDS not in rasters:
        return None
    summary = FitDirectory(Path(case.domain.boundary).parent).stored() or {}
    yearly = summary.get("burglaries_per_year", 0.0)
    if math.isclose(yearly, case.units.burglaries_per_year, rel_tol=1e-5):
        return fit_note(summary)
    return FitNote(warnings=(_FIT_IS_GONE,))


def warnings_of_fits(runs: Iterable[Results]) -> list[str]:
    """Return the warnings of the fits that some runs rest on, each once."""
    fits = filter(None, (fit_behind(run.case) for run in runs))
    return [*dict.fromkeys(text for fit in fits for text in fit.warnings)]


def uses_no_records(runs: Iterable[Results]) -> bool:
    """Return whether some runs lie on a real map, and none of those rests on burglary records."""
    cases = [run.case for run in runs if run.place.frame.crs]
    has_incidents = any(term.kind == "incidents" for c in cases for term in c.terms().values())
    return bool(cases) and not has_incidents and not any(map(fit_behind, cases))


def with_lack_of_records(answer: str, runs: Iterable[Results]) -> str:
    """Add to a page's answer that its runs use no records, if their maps could pass for real."""
    return f"{answer} {NO_RECORDS}" if uses_no_records(runs) else answer


def grounds(runs: Iterable[Results]) -> str:
    """Say where the settings of some runs come from, and how well a fit matched its records."""
    fits = [fit_behind(run.case) for run in runs]
    if not any(fits):
        return "The settings are assumptions, and were not fitted to records."
    told = ["The model was fitted to the city's records.", *(f.sureness for f in fits if f)]
    return " ".join(filter(None, dict.fromkeys(told)))
