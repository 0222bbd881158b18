"""The commands that fit a city's records, and try plans on the fit."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from hpccrime.cli import options
from hpccrime.cli.options import FitPath, Incidents
from hpccrime.cli.output import displaying, print_json, print_table
from hpccrime.cli.running import seconds_left, start_ranks
from hpccrime.errors import EXIT_STOPPED
from hpccrime.verbs.options import (
    INCIDENTS,
    LAYER,
    MEMBERS,
    PLACES,
)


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
    world = start_ranks(ranks)
    from hpccrime.fitting.knox_wording import KEY, knox_finding, knox_rows
    from hpccrime.fitting.wording import findings, parameter_rows
    from hpccrime.verbs.fitting import fit

    with displaying(speaks=world.rank == 0):
        summary = fit(
            *(boundary, incidents, output),
            size=size,
            covariate=covariate,
            giving_up=giving_up,
            journey=journey,
            classic=classic,
            comm=world,
            wall_time=seconds_left(wall_time),
            overwrite=overwrite,
            **shared,
        )
    if summary["status"] == "stopped":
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


def scenario(
    fit: FitPath,
    plan: Annotated[Path, Argument(metavar="PLAN", help="A TOML file of [[intervention]]s.")],
    output: Annotated[Path, Option("-o", "--output", metavar="DIR", help="Holds all the runs.")],
    members: Annotated[
        int,
        Option(
            min=MEMBERS[0], max=MEMBERS[1], help="Sets of parameters to draw, beside the fit's own."
        ),
    ] = 10,
    ranks: options.Ranks = None,
    wall_time: options.WallTime = None,
) -> None:
    """Simulate interventions in a fitted city, for several plausible sets of parameter values."""
    world = start_ranks(ranks)
    from hpccrime.verbs.fitting import scenario

    with displaying(speaks=world.rank == 0):
        left = seconds_left(wall_time)
        study = scenario(fit, plan, output, members=members, comm=world, wall_time=left)
    if study["status"] == "stopped":
        raise Exit(EXIT_STOPPED)
    if world.rank == 0:
        print(*study["notes"], sep="\n")
        print(f"Next: hpccrime compare {study['scenario']} {study['baseline']}")
