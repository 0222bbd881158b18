"""The commands evaluate and brief."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hpccrime.cli.options import AsJson, FitPath, Incidents, taking
from hpccrime.cli.output import displaying, print_json, print_table
from hpccrime.parallel import launch
from hpccrime.verbs.options import COUNTING, LAYER, PLACES

PagePath = Annotated[
    Path | None, Option("-o", "--output", metavar="OUT.html", help="Write a page.")
]


@taking(PLACES, LAYER, COUNTING)
def evaluate(
    fit: FitPath,
    incidents: Incidents,
    treated: Annotated[
        list[str], Option(metavar="NAME", help="One of --districts that had it; repeatable.")
    ],
    start: Annotated[str, Option(help="The programme's first day, such as 2013-01-01.")],
    end: Annotated[str, Option(help="The last day to count.")],
    ring: Annotated[str, Option(help="The width of the ring around those districts.")] = "1 km",
    output: PagePath = None,
    as_json: AsJson = False,
    **shared: Any,
) -> None:
    """Estimate what a past programme changed, in its districts and around them."""
    launch.require_one_copy("evaluate")
    from hpccrime.verbs.reviews import evaluate

    period = {"start": start, "end": end}
    found = evaluate(fit, incidents, output, treated=treated, ring=ring, **period, **shared)
    (print_json if as_json else _print_evaluation)(found)
    if output and not as_json:
        print(f"\nPage: {output}")


def _print_evaluation(found: dict[str, Any]) -> None:
    from hpccrime.report import evaluation_wording as wording
    from hpccrime.report.parts import formatted, interval

    rows = [("", "recorded", "expected", "change", "90% interval")]
    for zone, name in wording.ZONES.items():
        each = found[zone]
        if zone == "region" or found["ring"]["recorded_before"]:
            change = (
                formatted(each["percent"], "+,.0f") + "%",
                interval(each["interval"][0], each["interval"][1], "+,.0f", "%").text,
            )
            rows.append((name, f"{each['recorded']:,}", f"{each['expected']:,.1f}", *change))
    print(
        wording.verdict(found), wording.surroundings(found), wording.detectable(found), "", sep="\n"
    )
    print_table(rows)
    test = found["weighted_displacement_difference"]
    widened, poisson = (
        interval(test[k][0], test[k][1], "+,.0f").text for k in ("interval", "poisson_interval")
    )
    print(
        f"\n{wording.comparison(found)}\nWeighted displacement difference, against the "
        f"{test['days_before']:,} days before: {formatted(test['estimate'], '+,.0f')} burglaries "
        f"(90% interval {widened}; the Poisson one, which is often too narrow, is {poisson})."
    )


@taking(PLACES, LAYER, COUNTING)
def brief(
    fit: FitPath,
    incidents: Incidents,
    output: PagePath = None,
    start: Annotated[
        str | None,
        Option(help="The first day of next week. [default: the day after the last record]"),
    ] = None,
    scenario: Annotated[
        list[Path] | None, Option(metavar="DIR", help="What `scenario -o` wrote; repeatable.")
    ] = None,
    households: Annotated[
        Path | None, Option(help="A GIS file of households, or a table of them by district.")
    ] = None,
    households_column: Annotated[
        str | None, Option(help="The column with their number. [default: households]")
    ] = None,
    title: Annotated[str | None, Option(help="The page's title.")] = None,
    as_json: AsJson = False,
    **shared: Any,
) -> None:
    """Write one page to hand on: where burglary is high or changing, and what lies ahead."""
    launch.require_one_copy("brief")
    from hpccrime.verbs.reviews import brief

    shared |= {"households": households, "households_column": households_column, "title": title}
    with displaying():
        found = brief(fit, incidents, output, start=start, scenario=scenario, **shared)
    if as_json:
        print_json(found)
        return
    answers = (f"{question}\n{answer}" for question, answer in found["answers"].items())
    print(found["answer"], *answers, *([f"Page: {output}"] if output else []), sep="\n\n")
