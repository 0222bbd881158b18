"""The public function `hpccrime.compare`."""

from functools import partial
from pathlib import Path
from typing import Any

from hpccrime.errors import InputError
from hpccrime.report.pictures import save
from hpccrime.report.run import Run
from hpccrime.settings.values import is_bare_number
from hpccrime.storage.ensemble import Ensemble
from hpccrime.storage.outputs import comparison_outputs
from hpccrime.storage.results import Results
from hpccrime.verbs import options
from hpccrime.verbs.calling import Found, verb
from hpccrime.verbs.options import INCIDENTS, LAYER, PLACES, PathLike, Time, warn_unused
from hpccrime.verbs.output import save_page, writing
from hpccrime.workflows import comparing
from hpccrime.workflows.comparing_members import compare_ensembles


@verb(PLACES, INCIDENTS, LAYER)
def compare(
    directory: Run | PathLike,
    other: Run | PathLike,
    output: PathLike | None = None,
    *,
    time: Time | None = None,
    average_from: Time | None = None,
    ring: float | str | None = None,
    cell: float | str | None = None,
    width: float | str | None = None,
    earlier: PathLike | None = None,
    **shared: Any,
) -> Found:
    """Compare a run with another, a scenario with its baseline, or a run with incidents.

    Args:
        directory: A run, or the directory `scenario` of a scenario.
        other: A second run, the scenario's `baseline`, or an incident file.
        output: One page or picture; compare.html and compare.png in `directory` if not given.
        time: A saved time; the last if not given.
        average_from: Average over all steps since this saved time.
        ring: The width of the ring around a region; 1 model unit, or for a scenario 1 km.
        cell: The size of the cells that incidents are scored on; 250 m if not given.
        width: σ of the kernel density of earlier incidents; 125 m if not given.
        earlier: A file of earlier incidents; those of `other` before `start` if not given.

    Returns:
        `runs` and their `differences` for two runs, `ranges` for a scenario, or `scores` for
        incidents. `picture` and `page` name the files that were written.

    Example:
        `hpccrime.compare("with-plan", "without")["intervention"]["region"]`
    """
    directory, other = _folder("DIR", directory), _folder("OTHER", other)
    output, earlier = (
        options.optional_path("-o", output),
        options.optional_path("--earlier", earlier),
    )
    ring_width = None if ring is None else options.length("--ring", ring)
    # With two runs there is no incident file, so --layer, --where and --crs apply to --districts.
    is_for_districts = bool(shared["districts"]) and other.is_dir()
    places = options.places(shared, chooses_layer=is_for_districts)
    unset = dict.fromkeys(options.LAYER if is_for_districts else ())
    choice = options.incident_choice(shared | unset)

    ensemble = Ensemble(directory)
    run = Results(min(ensemble.members().items())[1] if ensemble.exists() else directory)
    inputs = [other, earlier, *places.files(), *run.case.files().values()]
    picture, page = comparison_outputs(output, directory, inputs)
    places.require_on(run.place.frame, run.place.bounds)
    if not page:
        for_pages = {name: shared[name] for name in ("districts", "roads")}
        warn_unused(for_pages, "only a page shows them, not a picture")
    times_of = partial(options.model_times, time=time, average_from=average_from)
    last, first = times_of(run)
    if other.is_dir():
        for_incidents = {"cell": cell, "width": width, "earlier": earlier, **dict(choice)}
        warn_unused(for_incidents, f"{other} is a run, not an incident file")
    if ensemble.exists():
        _require_units({"--ring": ring, "--time": time, "--average-from": average_from})
        with_unit = None if ring_width is None else str(ring_width)
        answer = compare_ensembles(ensemble, Ensemble(other), with_unit, times_of)
    elif other.is_dir():
        answer = comparing.compare_runs(run, Results(other), last, first, ring_width)
    else:
        warn_unused({"ring": ring}, f"{other} is an incident file, not a run")
        sizes = {
            "cell": options.length("--cell", "250 m" if cell is None else cell),
            "width": options.length("--width", "125 m" if width is None else width),
        }
        answer = comparing.compare_with_incidents(
            run, other, choice, earlier=earlier, time=last, average_from=first, **sizes
        )
        if not answer.found["earlier_incidents"]:
            warn_unused(
                {"width": width}, "there are no earlier incidents (see --start and --earlier)"
            )
    if page:
        save_page(page, answer.page(places))
    if picture:
        with writing(picture):
            save(answer.picture(), picture)
    return answer.found | {"picture": picture and str(picture), "page": page and str(page)}


def _folder(argument: str, given: Run | PathLike) -> Path:
    return given.path if isinstance(given, Run) else options.path(argument, given)


def _require_units(given: dict[str, object]) -> None:
    for option, text in given.items():
        if text is not None and is_bare_number(text):
            raise InputError(
                f"{option} is a bare number, and the members' model units differ. Give a date, "
                "or a unit."
            )
