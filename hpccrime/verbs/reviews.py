"""The public functions `hpccrime.evaluate` and `hpccrime.brief`."""

from collections.abc import Iterable
from typing import Any

from hpccrime.errors import InputError
from hpccrime.report import brief_wording
from hpccrime.report.pages.brief_page import brief_page
from hpccrime.report.pages.evaluation_page import evaluation_page
from hpccrime.report.places import Places
from hpccrime.verbs import options
from hpccrime.verbs.calling import Found, verb
from hpccrime.verbs.options import COUNTING, LAYER, PLACES, Date, PathLike, Paths, warn_unused
from hpccrime.verbs.output import save_page, with_held_warnings
from hpccrime.verbs.stored_fits import open_fit, page_to_write
from hpccrime.workflows import briefing, evaluating


def _with_districts(shared: dict[str, Any]) -> Places:
    if shared["districts"] is None:
        raise InputError("--districts is missing. Give it a GIS file of the city's districts.")
    return options.places(shared)


@verb(PLACES, LAYER, COUNTING)
def evaluate(
    fit: PathLike,
    incidents: Paths,
    output: PathLike | None = None,
    *,
    treated: str | Iterable[str],
    start: Date,
    end: Date,
    ring: str = "1 km",
    **shared: Any,
) -> Found:
    """Estimate what a past programme changed, in its districts and in a ring around them.

    Args:
        fit: The directory that `fit` wrote. It gives the city, and how to read the incidents.
        incidents: An incident file, or a list of them, which are read as one.
        output: An .html page to write, if any.
        treated: The name of the district that had the programme, or a list of names. They are
            looked up in `districts`, which is required.
        start: The programme's first day.
        end: The last day to count.
        ring: The width of the ring.

    Returns:
        `region` and `ring`, each with the burglaries `recorded`, those `expected` without the
        programme, the change in `percent`, and its 90% `interval`.

    Example:
        `hpccrime.evaluate("fit", "burglaries.csv", districts="areas.geojson", treated="Austin",
        start="2013-01-01", end="2013-12-31")`
    """
    places, files = _with_districts(shared), options.paths("INCIDENTS", incidents)
    if not (names := [str(each) for each in options.listed(treated)]):
        raise InputError("--treated names no district. Give those that had the programme.")
    span = options.period(start, end)
    width, fitted = options.metres("--ring", ring), open_fit(fit, shared)
    page = page_to_write(output, fitted, files, places, {"roads": shared["roads"]})
    made = evaluating.evaluate(fitted, files, places, names, span, width)
    if page:
        save_page(page, evaluation_page(made))
    return made.found | {"warnings": with_held_warnings([]), "output": page and str(page)}


@verb(PLACES, LAYER, COUNTING)
def brief(
    fit: PathLike,
    incidents: Paths,
    output: PathLike | None = None,
    *,
    start: Date | None = None,
    scenario: Paths | None = None,
    households: PathLike | None = None,
    households_column: str | None = None,
    title: str | None = None,
    **shared: Any,
) -> Found:
    """Write one page to hand on: where burglary is high or changing, and what lies ahead.

    Args:
        fit: The directory that `fit` wrote.
        incidents: An incident file, or a list of them, which are read as one.
        output: The .html page to write, if any. `districts` is required either way.
        start: The first day of next week; the day after the last record if not given.
        scenario: A directory that `scenario` wrote, or a list of them.
        households: A GIS file of households, or a table of them by district.
        households_column: The column with their number, if it is not called "households".
        title: The page's title.

    Returns:
        The six `answers` in words, and their figures: `districts`, `trend`, `next_week`,
        `next_quarter`, `backtest` and `plans`.

    Example:
        `hpccrime.brief("fit", "burglaries.csv", "brief.html", districts="areas.geojson")`
    """
    places, files = _with_districts(shared), options.paths("INCIDENTS", incidents)
    first, fitted = None if start is None else options.day("--start", start), open_fit(fit, shared)
    studies = [options.path("--scenario", each) for each in options.listed(scenario)]
    if not (homes := options.optional_path("--households", households)):
        warn_unused({"households_column": households_column}, "--households names no file")
    read = [*files, homes] if homes else files
    page = page_to_write(output, fitted, read, places, {"roads": shared["roads"], "title": title})
    made = briefing.brief(
        *(fitted, files, places),
        start=first,
        households=(homes, households_column) if homes else None,
        scenarios=studies,
        title=title,
    )
    if page:
        save_page(page, brief_page(made))
    told = {"answer": brief_wording.headline(made), "answers": brief_wording.answers(made)}
    warnings = with_held_warnings(made.week.warnings)
    return told | made.to_json() | {"warnings": warnings, "output": page and str(page)}
