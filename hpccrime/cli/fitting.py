"""The commands for a city's own records: fit, forecast, backtest and scenario."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from hpccrime.cli import options
from hpccrime.cli.options import FitPath, Incidents
from hpccrime.cli.output import displaying, print_json, print_table
from hpccrime.cli.running import deadline_of, start_ranks
from hpccrime.errors import EXIT_STOPPED, InputError
from hpccrime.settings import quantities
from hpccrime.verbs.options import INCIDENTS, LAYER, PLACES, incident_choice, metres, parsed
from hpccrime.verbs.options import places as read_places

_MOST_GIVEN_UP = 0.99
_JOURNEYS = (50.0, 30_000.0)


def _stated(giving_up: str | None, journey: str | None, *, is_classic: bool) -> dict[str, float]:
    """Return the values that --giving-up and --journey state, by the names of their parameters."""
    stated = {}
    if giving_up is not None:
        stated["giving_up_share"] = parsed("--giving-up", quantities.share, giving_up)
        if stated["giving_up_share"] > _MOST_GIVEN_UP:
            raise InputError(f"--giving-up is {giving_up}, and the limit is {_MOST_GIVEN_UP}.")
    if journey is not None:
        stated["journey"] = metres("--journey", journey)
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
    choice, side = incident_choice(shared), metres("--size", size)
    places = partial(read_places, shared, chooses_layer=False)
    stated = _stated(giving_up, journey, is_classic=classic)
    world = start_ranks(ranks)
    from hpccrime.fitting.covariates import as_terms
    from hpccrime.fitting.knox_wording import KEY, knox_finding, knox_rows
    from hpccrime.fitting.wording import findings, parameter_rows
    from hpccrime.workflows.fit_request import Request
    from hpccrime.workflows.fitting import FitJob

    terms = as_terms(covariate or [])
    request = Request(boundary, incidents, choice, side, terms, places, classic, stated)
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
