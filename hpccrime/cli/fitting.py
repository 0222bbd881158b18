"""The commands for a city's own records: fit, forecast, backtest and scenario."""

import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from hpccrime.cli import options
from hpccrime.cli.options import ignored
from hpccrime.cli.output import displaying, print_json, print_table
from hpccrime.cli.pages import is_page, save_page
from hpccrime.cli.reading import writing
from hpccrime.cli.running import deadline_of, start_ranks
from hpccrime.errors import EXIT_STOPPED, InputError
from hpccrime.parallel import launch
from hpccrime.settings import quantities

if TYPE_CHECKING:
    from hpccrime.fitting.directory import Fit
    from hpccrime.report.places import Places

FitPath = Annotated[Path, Argument(metavar="FIT", help="The directory that `fit -o` wrote.")]
Incidents = Annotated[
    list[Path], Argument(metavar="INCIDENTS...", help="Incident files, which are read as one.")
]
Start = Annotated[str, Option(help="The first day to forecast, such as 2013-01-01.")]
Days = Annotated[int, Option(min=1, max=366, help="The days that a forecast covers.")]
Cell = Annotated[str, Option(help="The size of the cells.")]


def _metres(option: str, text: str) -> float:
    try:
        if metres := quantities.metres(text):
            return metres
    except ValueError as error:
        raise InputError(f"{option} {error}") from None
    raise InputError(f"{option} must be greater than 0.")


def _day(option: str, text: str) -> datetime.date:
    from hpccrime.settings.values import day

    try:
        return day(text)
    except ValueError as error:
        raise InputError(f"{option} {error}") from None


def _guard(output: Path, fit: "Fit", incidents: list[Path], places: "Places") -> None:
    from hpccrime.settings.values import files_named
    from hpccrime.storage.outputs import guard_output

    read = (file for each in incidents for file in files_named(each))
    guard_output(output, [*read, *places.files(), *fit.directory.files()])


def fit(
    boundary: Annotated[str, Argument(metavar="BOUNDARY", help="A GIS file of the city.")],
    incidents: Incidents,
    output: Annotated[Path, Option("-o", "--output", metavar="FIT", help="The fit's directory.")],
    size: Annotated[str, Option(help="The size of the cells, and of the case's mesh.")] = "250 m",
    covariate: Annotated[
        list[str] | None,
        Option(help="A GeoTIFF, or a term of a field from data as a TOML table; repeatable."),
    ] = None,
    ranks: options.Ranks = None,
    wall_time: options.WallTime = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the fit in FIT.")] = False,
    as_json: options.AsJson = False,
    districts: options.Districts = None,
    name_column: options.NameColumn = None,
    roads: options.Roads = None,
    road_column: options.RoadColumn = None,
    offence: options.Offence = None,
    exclude: options.Exclude = None,
    homes: options.Homes = False,
    start: options.FirstDay = None,
    end: options.LastDay = None,
    date_order: options.DateOrder = None,
    x_column: options.Column = None,
    y_column: options.Column = None,
    date_column: options.Column = None,
    offence_column: options.Column = None,
    layer: options.Layer = None,
    where: options.Where = None,
    crs: options.Crs = None,
) -> None:
    """Fit the model to a city's recorded burglaries. Run it again to resume."""
    choice, metres = options.incident_choice(locals()), _metres("--size", size)
    places = partial(options.places, dict(locals()), chooses_layer=False)
    world = start_ranks(ranks)
    from hpccrime.fitting.covariates import as_terms
    from hpccrime.fitting.wording import findings, parameter_rows
    from hpccrime.workflows.fitting import FitJob, Request

    request = Request(boundary, incidents, choice, metres, as_terms(covariate or []), places)
    with displaying(speaks=world.rank == 0):
        summary = FitJob(request, output, world, deadline_of(wall_time)).run(overwrite=overwrite)
    if summary is None:
        raise Exit(EXIT_STOPPED)
    if world.rank == 0 and as_json:
        print_json(summary)
    elif world.rank == 0:
        print(*findings(summary), "", sep="\n")
        print_table(parameter_rows(summary))
        print(f"\nCase: {output / 'case.toml'}\nReport: {output / 'report.html'}")


def forecast(
    fit: FitPath,
    incidents: Incidents,
    start: Start,
    output: Annotated[
        Path, Option("-o", "--output", metavar="OUT", help=".csv, .tif, .gpkg, .geojson or .html")
    ],
    days: Days = 7,
    cell: Cell = "250 m",
    districts: options.Districts = None,
    name_column: options.NameColumn = None,
    roads: options.Roads = None,
    road_column: options.RoadColumn = None,
    layer: options.Layer = None,
    where: options.Where = None,
    crs: options.Crs = None,
) -> None:
    """Expected burglaries in the coming days, from the incidents before them."""
    places = options.places(locals())
    launch.require_one_copy("forecast")
    from hpccrime.fitting.directory import Fit
    from hpccrime.report.exports.forecasts import require_format, write_forecast
    from hpccrime.workflows import forecasts

    first, size, fitted = _day("--start", start), _metres("--cell", cell), Fit(fit)
    require_format(output, has_districts=bool(districts))
    _guard(output, fitted, incidents, places)
    found = forecasts.forecast(fitted, incidents, first, days, size, places)
    if is_page(output):
        from hpccrime.report.pages.forecast_page import forecast_page

        save_page(output, forecast_page(found))
    else:
        ignored({"roads": roads}, "only a page shows roads, and -o does not end in .html")
        with writing(output):
            write_forecast(found, output)
    print(found.sentence(), output, sep="\n")


def backtest(
    fit: FitPath,
    incidents: Incidents,
    start: Start,
    end: Annotated[str, Option(help="The last day to score.")],
    days: Days = 1,
    cell: Cell = "250 m",
    as_json: options.AsJson = False,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="OUT.html", help="Write a page too.")
    ] = None,
    districts: options.Districts = None,
    name_column: options.NameColumn = None,
    roads: options.Roads = None,
    road_column: options.RoadColumn = None,
    layer: options.Layer = None,
    where: options.Where = None,
    crs: options.Crs = None,
) -> None:
    """Forecast each period from the days before it, and score that beside three rivals."""
    places = options.places(locals())
    launch.require_one_copy("backtest")
    from hpccrime.fitting.directory import Fit
    from hpccrime.workflows import forecasts

    span, size = (_day("--start", start), _day("--end", end)), _metres("--cell", cell)
    if output and not is_page(output):
        raise InputError(f"{output} names no page. End it with .html, or use --json.")
    fitted = Fit(fit)
    if output:
        _guard(output, fitted, incidents, places)
    else:
        ignored({"roads": roads, "name_column": districts and name_column}, "-o names no page")
    with displaying():
        test = forecasts.backtest(fitted, incidents, span, days, size, places)
    if output:
        from hpccrime.report.pages.score_pages import backtest_page

        save_page(output, backtest_page(test))
    (print_json if as_json else _print_backtest)(test.found)
    if output and not as_json:
        print(f"\nPage: {output}")


def _print_backtest(found: dict[str, Any]) -> None:
    from hpccrime.analysis.scoring import TOP_PERCENTS
    from hpccrime.fitting.wording import gain_in_words

    print(
        "{incidents:,} burglaries from {start} to {end}, in {periods:,} forecasts of {days} "
        "day(s), on {cell_m:g} m cells.\nAll four were tuned on the days up to {tuned_up_to}."
        "\n".format(**found)
    )
    columns = {
        **{f"top_{n}": (f"top {n}%", ".1%") for n in TOP_PERCENTS},
        "log_score": ("log score", ".4f"),
        "total_error": ("error of the total", ".2f"),
    }

    def shown_as(score: float | None, form: str) -> str:
        return "not scored" if score is None else format(score, form)

    rows = [
        [name.replace("_", " "), *(shown_as(each[key], form) for key, (_, form) in columns.items())]
        for name, each in found["scores"].items()
    ]
    print_table([["", *(label for label, _ in columns.values())], *rows])

    shown = {key: columns[key] for key in ("top_10", "log_score", "total_error")}
    print("\nThe model less each rival, with 95% intervals. A lower error is better.\n")
    rows = [
        [
            name.replace("_", " "),
            *(gain_in_words(each[key], f"+{form}") for key, (_, form) in shown.items()),
        ]
        for name, each in found["differences"].items()
    ]
    print_table([["", *(label for label, _ in shown.values())], *rows])
    if shares := [
        f"{name} {each['central_90']:.1%}" for name, each in found["calibration"].items()
    ]:
        print(f"\nCounts in the central 90% of the model's forecast: {', '.join(shares)}.")


def scenario(
    fit: FitPath,
    plan: Annotated[Path, Argument(metavar="PLAN", help="A TOML file of [[intervention]]s.")],
    output: Annotated[Path, Option("-o", "--output", metavar="DIR", help="Holds all the runs.")],
    members: Annotated[
        int, Option(min=2, max=1000, help="Sets of parameters to draw, beside the fit's own.")
    ] = 10,
    ranks: options.Ranks = None,
    wall_time: options.WallTime = None,
) -> None:
    """Run an intervention on a fitted city, over the parameters that the data allow."""
    world = start_ranks(ranks)
    from hpccrime.fitting.directory import Fit
    from hpccrime.workflows.scenarios import Study

    study = Study(Fit(fit), plan, output, members, world)
    with displaying(speaks=world.rank == 0):
        if not study.run(deadline_of(wall_time)):
            raise Exit(EXIT_STOPPED)
    if world.rank == 0:
        print(f"Next: hpccrime compare {output / 'scenario'} {output / 'baseline'}")
