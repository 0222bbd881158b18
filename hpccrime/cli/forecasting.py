"""The commands forecast and backtest, and their tables for the terminal."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hpccrime.cli.options import AsJson, FitPath, Incidents, taking
from hpccrime.cli.output import displaying, print_json, print_table
from hpccrime.parallel import launch
from hpccrime.verbs.options import COUNTING, LAYER, MOST_DAYS, PLACES

Days = Annotated[int, Option(min=1, max=MOST_DAYS, help="The days that a forecast covers.")]
Cell = Annotated[str, Option(help="The size of the cells.")]


@taking(PLACES, LAYER, COUNTING)
def forecast(
    fit: FitPath,
    incidents: Incidents,
    start: Annotated[
        str | None,
        Option(help="The first day, such as 2013-01-01. [default: the day after the last record]"),
    ] = None,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="OUT", help=".csv, .tif, .gpkg, .geojson or .html"),
    ] = None,
    days: Days = 7,
    cell: Cell = "250 m",
    as_json: AsJson = False,
    **shared: Any,
) -> None:
    """Forecast the burglaries of the coming days, from the incidents before them."""
    launch.require_one_copy("forecast")
    from hpccrime.verbs.forecasts import forecast

    found = forecast(fit, incidents, output, start=start, days=days, cell=cell, **shared)
    if as_json:
        print_json(found)
        return
    print(found["sentence"], found["seasons"], sep="\n")
    if output:
        print(output)
    elif districts := found["districts"]:
        rows = [(d["district"], f"{d['expected']:,.1f}", d["low"], d["high"]) for d in districts]
        print()
        print_table([tuple(districts[0]), *rows])


@taking(PLACES, LAYER, COUNTING)
def backtest(
    fit: FitPath,
    incidents: Incidents,
    start: Annotated[str, Option(help="The first day to forecast, such as 2013-01-01.")],
    end: Annotated[str, Option(help="The last day to score.")],
    days: Days = 1,
    cell: Cell = "250 m",
    as_json: AsJson = False,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="OUT.html", help="Write a page too.")
    ] = None,
    **shared: Any,
) -> None:
    """Forecast past periods from earlier days, and score the model against simpler methods."""
    launch.require_one_copy("backtest")
    from hpccrime.verbs.forecasts import backtest

    with displaying():
        found = backtest(
            fit, incidents, output, start=start, end=end, days=days, cell=cell, **shared
        )
    (print_json if as_json else _print_backtest)(found)
    if output and not as_json:
        print(f"\nPage: {output}")


def _print_backtest(found: dict[str, Any]) -> None:
    from hpccrime.report.pages.score_pages import GAINS, SCORES, gain_in_words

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
