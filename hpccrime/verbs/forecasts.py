"""The public functions `hpccrime.forecast` and `hpccrime.backtest`."""

from typing import Any

from hpccrime.report.exports.forecasts import require_format, write_forecast
from hpccrime.report.pages.forecast_page import forecast_page
from hpccrime.report.pages.score_pages import backtest_page
from hpccrime.verbs import options
from hpccrime.verbs.calling import Found, verb
from hpccrime.verbs.options import COUNTING, LAYER, PLACES, Date, PathLike, Paths, warn_unused
from hpccrime.verbs.output import save_page, with_held_warnings, writing
from hpccrime.verbs.stored_fits import guard_inputs, open_fit, page_to_write
from hpccrime.workflows import forecasts


@verb(PLACES, LAYER, COUNTING)
def forecast(
    fit: PathLike,
    incidents: Paths,
    output: PathLike | None = None,
    *,
    start: Date | None = None,
    days: int = 7,
    cell: str = "250 m",
    per_cell: bool = False,
    **shared: Any,
) -> Found:
    """Forecast the burglaries of the coming days, from the incidents before them.

    Args:
        fit: The directory that `fit` wrote.
        incidents: An incident file, or a list of them, which are read as one.
        output: A .csv, .tif, .gpkg, .geojson or .html to write, if any.
        start: The first day to forecast; the day after the last record if not given.
        days: The days that the forecast covers, up to 366.
        cell: The size of the cells.
        per_cell: Also return `cells`, with a row for each cell.

    Returns:
        `start`, `end`, `days`, and `city` with the `expected` burglaries and their 90% interval
        from `low` to `high`. `districts` has such a row for each district, if they were given.

    Example:
        `hpccrime.forecast("fit", "burglaries.csv")["city"]["expected"]`
    """
    places, files = options.places(shared), options.paths("INCIDENTS", incidents)
    first = None if start is None else options.day("--start", start)
    days = options.whole_number("--days", days, 1, options.MOST_DAYS)
    size, fitted = options.metres("--cell", cell), open_fit(fit, shared)
    if path := options.optional_path("-o", output):
        require_format(path, has_districts=bool(places.districts))
        guard_inputs(path, fitted, files, places)
    made = forecasts.forecast(fitted, files, first, days, size, places)
    if path and path.suffix.lower() == ".html":
        save_page(path, forecast_page(made))
    else:
        reason = "only a page shows roads, and -o does not end in .html"
        warn_unused({"roads": shared["roads"]}, reason)
        if path:
            with writing(path):
                write_forecast(made, path)
    told = {"warnings": with_held_warnings(made.warnings), "output": path and str(path)}
    return made.to_json(per_cell=per_cell) | told


@verb(PLACES, LAYER, COUNTING)
def backtest(
    fit: PathLike,
    incidents: Paths,
    output: PathLike | None = None,
    *,
    start: Date,
    end: Date,
    days: int = 1,
    cell: str = "250 m",
    **shared: Any,
) -> Found:
    """Forecast past periods from earlier days, and score the model against simpler methods.

    Args:
        fit: The directory that `fit` wrote.
        incidents: An incident file, or a list of them, which are read as one.
        output: An .html page to write, if any.
        start: The first day to forecast, which the fit must not have seen.
        end: The last day to score.
        days: The days that each forecast covers, up to 366.
        cell: The size of the cells.

    Returns:
        The `scores` of each method, the `differences` between the model and each rival, and the
        `calibration` of the model's intervals.

    Example:
        `hpccrime.backtest("fit", "burglaries.csv", start="2013-01-01", end="2013-12-31")`
    """
    places, files = options.places(shared), options.paths("INCIDENTS", incidents)
    span = options.period(start, end)
    days = options.whole_number("--days", days, 1, options.MOST_DAYS)
    size, fitted = options.metres("--cell", cell), open_fit(fit, shared)
    name_column = shared["districts"] and shared["name_column"]
    for_pages = {"roads": shared["roads"], "name_column": name_column}
    page = page_to_write(output, fitted, files, places, for_pages)
    test = forecasts.backtest(fitted, files, span, days, size, places)
    if page:
        save_page(page, backtest_page(test))
    return test.found
