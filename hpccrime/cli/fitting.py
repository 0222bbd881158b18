"""The commands for a city's own records: fit, forecast, backtest and scenario."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from hpccrime.cli import options
from hpccrime.cli.options import COUNTING, INCIDENTS, LAYER, PLACES, parsed, warn_unused
from hpccrime.cli.output import displaying, print_json, print_table, save_page, writing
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
_MOST_GIVEN_UP = 0.99
_JOURNEYS = (50.0, 30_000.0)


def _metres(option: str, text: str) -> float:
    if metres := parsed(option, quantities.metres, text):
        return metres
    raise InputError(f"{option} must be greater than 0.")


def _stated(giving_up: str | None, journey: str | None, *, is_classic: bool) -> dict[str, float]:
    """Return the values that --giving-up and --journey state, by the names of their parameters."""
    stated = {}
    if giving_up is not None:
        stated["giving_up_share"] = parsed("--giving-up", quantities.share, giving_up)
        if stated["giving_up_share"] > _MOST_GIVEN_UP:
            raise InputError(f"--giving-up is {giving_up}, and the limit is {_MOST_GIVEN_UP}.")
    if journey is not None:
        stated["journey"] = _metres("--journey", journey)
        if not _JOURNEYS[0] <= stated["journey"] <= _JOURNEYS[1]:
            raise InputError(
                "--journey is {:g} m, and must lie between {:g} m and {:g} m. Check its "
                "unit.".format(stated["journey"], *_JOURNEYS)
            )
    if stated and is_classic:
        raise InputError(
            "--giving-up and --journey have no place in the paper's model, whose burglars search "
            "until they strike. Leave them out, or leave out --classic."
        )
    return stated


def _guard_inputs(output: Path, fit: "Fit", incidents: list[Path], places: "Places") -> None:
    from hpccrime.settings.values import files_named
    from hpccrime.storage.outputs import guard_output

    read = (file for each in incidents for file in files_named(each))
    guard_output(output, [*read, *places.files(), *fit.directory.files()])


@options.taking(PLACES, INCIDENTS, LAYER)
def fit(
    boundary: Annotated[str, Argument(metavar="BOUNDARY", help="A GIS file of the city.")],
    incidents: Incidents,
    output: Annotated[Path, Option("-o", "--output", metavar="FIT", help="The fit's directory.")],
    size: Annotated[str, Option(help="The size of the cells, and of the case's mesh.")] = "250 m",
    covariate: Annotated[
        list[str] | None,
        Option(help="A GeoTIFF, or a term of a field from data as a TOML table; repeatable."),
    ] = None,
    giving_up: Annotated[
        str | None,
        Option(help="The share of outings that end without a burglary; 0.5 is assumed otherwise."),
    ] = None,
    journey: Annotated[
        str | None, Option(help='The scale of burglars\' journeys, such as "1.2 km"; else fitted.')
    ] = None,
    classic: Annotated[
        bool, Option("--classic", help="Fit the paper's model: nobody gives up or comes back.")
    ] = False,
    ranks: options.Ranks = None,
    wall_time: options.WallTime = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the fit in FIT.")] = False,
    as_json: options.AsJson = False,
    **shared: Any,
) -> None:
    """Fit the model to a city's recorded burglaries. Run it again to resume."""
    choice, metres = options.incident_choice(shared), _metres("--size", size)
    places = partial(options.places, shared, chooses_layer=False)
    stated = _stated(giving_up, journey, is_classic=classic)
    world = start_ranks(ranks)
    from hpccrime.fitting.covariates import as_terms
    from hpccrime.fitting.knox_wording import KEY, knox_finding, knox_rows
    from hpccrime.fitting.wording import findings, parameter_rows
    from hpccrime.workflows.fit_request import Request
    from hpccrime.workflows.fitting import FitJob

    terms = as_terms(covariate or [])
    request = Request(boundary, incidents, choice, metres, terms, places, classic, stated)
    with displaying(speaks=world.rank == 0):
        summary = FitJob(request, output, world, deadline_of(wall_time)).run(overwrite=overwrite)
    if summary is None:
        raise Exit(EXIT_STOPPED)
    if world.rank == 0 and as_json:
        print_json(summary)
    elif world.rank == 0:
        print(*findings(summary), "", sep="\n")
        print_table(parameter_rows(summary))
        if "near_repeats" in summary:
            print("", knox_finding(summary["near_repeats"]), KEY, "", sep="\n")
            print_table(knox_rows(summary["near_repeats"]))
        print(f"\nCase: {output / 'case.toml'}\nReport: {output / 'report.html'}")


def _open_fit(path: Path, shared: dict[str, Any]) -> "Fit":
    """Open a fit, whose way to read incidents is changed by any --timezone or --merge given."""
    from hpccrime.fitting.directory import Fit

    fitted, given = Fit(path), options.incident_choice({key: shared[key] for key in COUNTING})
    fitted.choice = fitted.choice.model_copy(update=given.model_dump(exclude_none=True))
    return fitted


@options.taking(PLACES, LAYER, COUNTING)
def forecast(
    fit: FitPath,
    incidents: Incidents,
    start: Start,
    output: Annotated[
        Path, Option("-o", "--output", metavar="OUT", help=".csv, .tif, .gpkg, .geojson or .html")
    ],
    days: Days = 7,
    cell: Cell = "250 m",
    **shared: Any,
) -> None:
    """Forecast the burglaries of the coming days, from the incidents before them."""
    places = options.places(shared)
    launch.require_one_copy("forecast")
    from hpccrime.report.exports.forecasts import require_format, write_forecast
    from hpccrime.settings.values import day
    from hpccrime.workflows import forecasts

    first, size = parsed("--start", day, start), _metres("--cell", cell)
    fitted = _open_fit(fit, shared)
    require_format(output, has_districts=bool(places.districts))
    _guard_inputs(output, fitted, incidents, places)
    found = forecasts.forecast(fitted, incidents, first, days, size, places)
    if output.suffix.lower() == ".html":
        from hpccrime.report.pages.forecast_page import forecast_page

        save_page(output, forecast_page(found))
    else:
        warn_unused(
            {"roads": shared["roads"]}, "only a page shows roads, and -o does not end in .html"
        )
        with writing(output):
            write_forecast(found, output)
    print(found.sentence(), found.seasons, output, sep="\n")


@options.taking(PLACES, LAYER, COUNTING)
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
    **shared: Any,
) -> None:
    """Forecast past periods from earlier days, and score the model against simpler methods."""
    places = options.places(shared)
    launch.require_one_copy("backtest")
    from hpccrime.report.pages.score_pages import backtest_page
    from hpccrime.settings.values import day
    from hpccrime.workflows import forecasts

    span, size = (parsed("--start", day, start), parsed("--end", day, end)), _metres("--cell", cell)
    if output and output.suffix.lower() != ".html":
        raise InputError(f"{output} names no page. End it with .html, or use --json.")
    fitted = _open_fit(fit, shared)
    if output:
        _guard_inputs(output, fitted, incidents, places)
    else:
        name_column = shared["districts"] and shared["name_column"]
        warn_unused({"roads": shared["roads"], "name_column": name_column}, "-o names no page")
    with displaying():
        test = forecasts.backtest(fitted, incidents, span, days, size, places)
    if output:
        save_page(output, backtest_page(test))
    (print_json if as_json else _print_backtest)(test.found)
    if output and not as_json:
        print(f"\nPage: {output}")


def _print_backtest(found: dict[str, Any]) -> None:
    from hpccrime.fitting.wording import gain_in_words
    from hpccrime.report.pages.score_pages import GAINS, SCORES

    print(
        "{incidents:,} burglaries from {start} to {end}, in {periods:,} forecasts of {days} "
        "day(s), on {cell_m:g} m cells.\nAll four were tuned on the days up to {tuned_up_to}."
        "\n{seasons[note]}\n".format(**found)
    )
    _print_scores(
        found["scores"], SCORES, lambda v, form: "not scored" if v is None else f"{v:{form}}"
    )
    print("\nThe model less each rival, with 95% intervals. A lower error is better.\n")
    _print_scores(found["differences"], GAINS, lambda gain, form: gain_in_words(gain, f"+{form}"))
    shares = [f"{name} {each['central_90']:.1%}" for name, each in found["calibration"].items()]
    if shares:
        print(f"\nCounts in the central 90% of the model's forecast: {', '.join(shares)}.")


def _print_scores(
    scores: dict[str, Any], columns: dict[str, tuple[str, str]], show: Callable[[Any, str], str]
) -> None:
    """Print a row for each forecast. `show` turns a score and its number format into text."""
    rows = [
        [name.replace("_", " "), *(show(each[key], form) for key, (_, form) in columns.items())]
        for name, each in scores.items()
    ]
    print_table([["", *(heading.lower() for heading, _ in columns.values())], *rows])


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
    """Simulate interventions in a fitted city, for several plausible sets of parameter values."""
    world = start_ranks(ranks)
    from hpccrime.fitting.directory import Fit
    from hpccrime.workflows.scenarios import Study

    study = Study(Fit(fit), plan, output, members, world)
    with displaying(speaks=world.rank == 0):
        if (sentences := study.run(deadline_of(wall_time))) is None:
            raise Exit(EXIT_STOPPED)
    if world.rank == 0:
        print(*sentences, sep="\n")
        print(f"Next: hpccrime compare {output / 'scenario'} {output / 'baseline'}")
