"""The `compare` command, and its tables for the terminal."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hpccrime.cli.options import AsJson, AverageFrom, Directory, Time, taking
from hpccrime.cli.output import print_json, print_table
from hpccrime.errors import InputError
from hpccrime.report.facts import ZONES, differing_key, subject_of
from hpccrime.verbs import options
from hpccrime.verbs.options import warn_unused
from hpccrime.verbs.output import save_page, writing

#: The terms of the balance of burglars, by their keys.
_TERMS = {
    "generation_change": "that of generation",
    "returns_change": "plus that of returns",
    "given_up_change": "minus that of outings given up",
    "at_large_change": "minus that of the burglars at large",
}


@taking(options.PLACES, options.INCIDENTS, options.LAYER)
def compare(
    directory: Directory,
    other: Annotated[Path, Argument(metavar="OTHER", help="A second run, or an incident file.")],
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            help="One page or picture. [default: DIR/compare.html and compare.png]",
        ),
    ] = None,
    as_json: AsJson = False,
    time: Time = None,
    average_from: AverageFrom = None,
    ring: Annotated[
        str | None,
        Option(
            help="Width of the ring around a region. [default: 1 model unit; 1 km for a scenario]"
        ),
    ] = None,
    cell: Annotated[
        str | None, Option(help="Size of the cells that incidents are scored on. [default: 250 m]")
    ] = None,
    width: Annotated[
        str | None, Option(help="σ of the kernel density of earlier incidents. [default: 125 m]")
    ] = None,
    earlier: Annotated[
        Path | None, Option(help="A file of earlier incidents. [default: OTHER before --start]")
    ] = None,
    **shared: Any,
) -> None:
    """Compare a run with another, a scenario with its baseline, or a run with incidents."""
    # With two runs there is no incident file, so --layer, --where and --crs apply to --districts.
    is_for_districts = bool(shared["districts"]) and other.is_dir()
    places = options.places(shared, chooses_layer=is_for_districts)
    unset = dict.fromkeys(options.LAYER if is_for_districts else ())
    choice = options.incident_choice(shared | unset)
    from hpccrime.report.pictures import save
    from hpccrime.storage.ensemble import Ensemble
    from hpccrime.storage.outputs import comparison_outputs
    from hpccrime.storage.results import Results
    from hpccrime.workflows import comparing
    from hpccrime.workflows.comparing_members import compare_ensembles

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
        ring_width = ring and str(options.length("--ring", ring))
        answer = compare_ensembles(ensemble, Ensemble(other), ring_width, times_of)
    elif other.is_dir():
        answer = comparing.compare_runs(
            run, Results(other), last, first, ring and options.length("--ring", ring)
        )
    else:
        warn_unused({"ring": ring}, f"{other} is an incident file, not a run")
        sizes = {
            "cell": options.length("--cell", cell or "250 m"),
            "width": options.length("--width", width or "125 m"),
        }
        answer = comparing.compare_with_incidents(
            run, other, choice, earlier=earlier, time=last, average_from=first, **sizes
        )
        if not answer.found["earlier_incidents"]:
            warn_unused(
                {"width": width}, "there are no earlier incidents (see --start and --earlier)"
            )
    found, written = answer.found, {"picture": picture, "page": page}
    if page:
        save_page(page, answer.page(places))
    if picture:
        with writing(picture):
            save(answer.picture(), picture)
    if as_json:
        print_json(found | {kind: path and str(path) for kind, path in written.items()})
        return
    for note in found["notes"]:
        print(note)
    show = _print_ranges if "ranges" in found else _print_runs if other.is_dir() else _print_scores
    show(found)
    print("", *(f"{kind.title()}: {path}" for kind, path in written.items() if path), sep="\n")


def _require_units(given: dict[str, str | None]) -> None:
    from hpccrime.settings.values import is_bare_number

    for option, text in given.items():
        if text and is_bare_number(text):
            raise InputError(
                f"{option} is a bare number, and the members' model units differ. Give a date, "
                "or a unit."
            )


def _print_ranges(found: dict[str, Any]) -> None:
    from hpccrime.report import scenario_wording as wording

    effect, ranges = found["intervention"], found["ranges"]
    if not found["dropped"]:
        print(wording.NONE_DROPPED)
    print(
        f"\n{subject_of(effect)}: burglaries from {found['dates'][0]} until {found['dates'][1]}.\n"
        f"The median of {found['members'] - 1} members, which are sets of parameters that the data "
        f"allow. In brackets, their {found['coverage']:.0%} range.\n"
    )
    forms = {"baseline": ",.0f", "change": "+,.1f", "percent": "+.1f"}
    rows = [
        (label, *(wording.with_range(ranges[zone][key], form) for key, form in forms.items()))
        for zone, label in ZONES.items()
    ]
    print_table([("", *forms), *rows])
    strengths = (wording.strength_found(each, found["dates"]) for each in found["falls"])
    print("", *strengths, wording.displacement(ranges), sep="\n")
    print("", *filter(None, [*found["assumptions"], effect["implication"]]), sep="\n")
    if found["giving_up"]:
        table = wording.giving_up_table(found["giving_up"])
        print("\nThe change for the fit's own parameters at other shares, outside the ranges:\n")
        print_table([tuple(table), *zip(*table.values(), strict=True)])


def _print_runs(found: dict[str, Any]) -> None:
    first, second = found["runs"]
    print_table([(k.replace("_", " "), first.get(k), second.get(k)) for k in first | second])
    _print_differences(found["differences"])
    if not (effect := found.get("intervention")):
        return
    print(f"\n{subject_of(effect)}:", "{unit} from t = {start:.5g} to {end:.5g}".format(**effect))
    rows = [(label, *effect[zone].values()) for zone, label in ZONES.items()]
    print_table([("", *effect["city"]), *rows])
    if balance := effect["balance"]:
        terms = (f"{words} ({balance[key]:.5g})" for key, words in _TERMS.items() if key in balance)
        print(f"The city's change is {', '.join(terms)}, up to {balance['residual']:.2g}.")
    if effect["attributable"] and effect["implication"]:
        print(effect["implication"])


def _print_differences(differences: list[dict[str, Any]]) -> None:
    print("\nThe cases differ in:" if differences else "\nThe cases are the same.")
    rows = []
    for each in differences:
        values = ("not set" if each[run] is None else str(each[run]) for run in ("first", "second"))
        remark = "" if each["affects_results"] else "(does not affect the results)"
        rows.append((differing_key(each), *values, remark))
    print_table(rows)


def _print_scores(found: dict[str, Any]) -> None:
    print(
        f"Mean crime rate over t = {found['start']:.5g} to {found['end']:.5g}, "
        f"on {found['cell_m']:.4g} m cells."
        "\nShare of the incidents in the top part of the area (predictive accuracy index):\n"
    )
    tops = found["scores"]["model"]["percent_in_top"]
    rows = [("", *(f"top {top}%" for top in tops), "correlation")]
    for name, score in found["scores"].items():
        percents, indices = score["percent_in_top"], score["predictive_accuracy_index"]
        shares = (f"{percents[top]:.1f}% ({indices[top]:.2f})" for top in tops)
        rows.append((name.replace("_", " "), *shares, f"{score['correlation']:.3f}"))
    print_table(rows)
