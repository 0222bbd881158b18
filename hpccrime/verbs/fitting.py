"""The public functions `hpccrime.fit` and `hpccrime.scenario`."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from hpccrime.case.variations import as_text
from hpccrime.driver.stopping import listening
from hpccrime.errors import InputError, naming
from hpccrime.fitting.covariates import as_terms
from hpccrime.fitting.directory import Fit
from hpccrime.settings import quantities
from hpccrime.simulation.building import communicator
from hpccrime.storage.ensemble import SIDES
from hpccrime.verbs import options
from hpccrime.verbs.calling import Found, verb
from hpccrime.verbs.options import INCIDENTS, LAYER, PLACES, PathLike, Paths
from hpccrime.workflows.fit_request import Request
from hpccrime.workflows.fitting import FitJob
from hpccrime.workflows.job import deadline_after
from hpccrime.workflows.scenarios import Study

Covariate = PathLike | Mapping[str, Any]
_MOST_GIVEN_UP = 0.99
_JOURNEYS = (50.0, 30_000.0)


def _stated(giving_up: object, journey: str | None, *, is_classic: bool) -> dict[str, float]:
    """Return the values that --giving-up and --journey state, by the names of their parameters."""
    stated = {}
    if giving_up is not None:
        stated["giving_up_share"] = options.parsed("--giving-up", quantities.share, str(giving_up))
        if stated["giving_up_share"] > _MOST_GIVEN_UP:
            raise InputError(f"--giving-up is {giving_up}, and the limit is {_MOST_GIVEN_UP}.")
    if journey is not None:
        stated["journey"] = options.metres("--journey", journey)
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


@verb(PLACES, INCIDENTS, LAYER)
def fit(
    boundary: PathLike,
    incidents: Paths,
    output: PathLike,
    *,
    size: str = "250 m",
    covariate: Covariate | Sequence[Covariate] | None = None,
    giving_up: float | str | None = None,
    journey: str | None = None,
    classic: bool = False,
    comm: Any = None,
    wall_time: float | str | None = None,
    overwrite: bool = False,
    **shared: Any,
) -> Found:
    """Fit the model to a city's recorded burglaries. Call it again to resume.

    Args:
        boundary: A GIS file of the city.
        incidents: An incident file, or a list of them, which are read as one.
        output: The fit's directory.
        size: The size of the cells, and of the case's mesh.
        covariate: A GeoTIFF, a term of a field from data as a dict, or a list of them.
        giving_up: The share of outings that end without a burglary; 0.5 is assumed otherwise.
        journey: The scale of burglars' journeys, such as "1.2 km"; fitted if not given.
        classic: Fit the paper's model, in which nobody gives up or comes back.
        comm: As for `run`.
        wall_time: As for `run`.
        overwrite: Replace a fit that the directory holds.

    Returns:
        The contents of fit.json, such as `parameters` and `near_repeats`, with the `status`
        "finished". If the time limit or a signal ends the fit early, only the status "stopped".

    Example:
        `hpccrime.fit("city.geojson", "burglaries.csv", "fit", end="2012-12-31")`
    """
    with naming("--covariate"):
        covariates = [as_text(each) for each in options.listed(covariate)]
    request = Request(
        boundary=str(options.path("BOUNDARY", boundary)),
        incidents=options.paths("INCIDENTS", incidents),
        choice=options.incident_choice(shared),
        size=options.metres("--size", size),
        covariates=as_terms(covariates),
        places=partial(options.places, shared, chooses_layer=False),
        is_classic=classic,
        stated=_stated(giving_up, journey, is_classic=classic),
    )
    job = FitJob(request, options.path("-o", output), communicator(comm), deadline_after(wall_time))
    with listening():
        return job.run(overwrite=overwrite) or {"status": "stopped"}


@verb()
def scenario(
    fit: PathLike,
    plan: PathLike,
    output: PathLike,
    *,
    members: int = 10,
    comm: Any = None,
    wall_time: float | str | None = None,
) -> Found:
    """Simulate a plan in a fitted city, for several plausible sets of parameter values.

    Args:
        fit: The directory that `fit` wrote.
        plan: A TOML file of [[intervention]]s.
        output: The directory that holds all the runs. Call again with it to resume.
        members: The sets of parameters to draw, beside the fit's own.
        comm: As for `run`.
        wall_time: As for `run`.

    Returns:
        The `status`, "finished" or "stopped", `notes` on any members that were dropped, and the
        directories `scenario` and `baseline`, which `compare` takes.

    Example:
        study = hpccrime.scenario("fit", "plan.toml", "study")
        hpccrime.compare(study["scenario"], study["baseline"])["ranges"]["region"]
    """
    members = options.whole_number("--members", members, *options.MEMBERS)
    fitted, folder = Fit(options.path("FIT", fit)), options.path("-o", output)
    study = Study(fitted, options.path("PLAN", plan), folder, members, communicator(comm))
    with listening():
        notes = study.run(deadline_after(wall_time))
    sides = {side: str(folder / side) for side in SIDES}
    return {"status": "stopped" if notes is None else "finished", "notes": notes or [], **sides}
