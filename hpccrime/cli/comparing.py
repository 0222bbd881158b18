"""The command compare."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hpccrime.cli import options
from hpccrime.cli.options import ignored
from hpccrime.cli.output import print_json, print_table
from hpccrime.cli.pages import save_page
from hpccrime.cli.reading import model_time, writing
from hpccrime.errors import InputError
from hpccrime.report.facts import ZONES, differing_key, subject_of


def compare(
    directory: options.Directory,
    other: Annotated[Path, Argument(metavar="OTHER", help="A second run, or an incident file.")],
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            help="One page or picture. [default: DIR/compare.html and compare.png]",
        ),
    ] = None,
    as_json: options.AsJson = False,
    time: options.Time = None,
    average_from: options.AverageFrom = None,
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
    """Compare a run with another, a scenario with its baseline, or a run with incidents."""
    arguments = dict(locals())
    # Between runs there is no incident file, so --layer, --where and --crs choose districts.
    is_for_districts = bool(districts) and other.is_dir()
    places = options.places(arguments, chooses_layer=is_for_districts)
    unset = dict.fromkeys(("layer", "where", "crs") if is_for_districts else ())
    choice = options.incident_choice(arguments | unset)
    from hpccrime.report.pictures import save
    from hpccrime.storage.ensemble import Ensemble
    from hpccrime.storage.outputs import comparison_outputs
    from hpccrime.storage.results import Results
    from hpccrime.workflows import comparing

    ensemble = Ensemble(directory)
    run = Results(ensemble.members()[0] if ensemble.exists() else directory)
    inputs = [other, earlier, *places.files(), *run.case.files().values()]
    picture, page = comparison_outputs(output, directory, inputs)
    places.require_on(run.place.frame, run.place.bounds)
    if not page:
        ignored({"districts": districts, "roads": roads}, "only a page shows them, not a picture")

    def when(each: Results) -> tuple[float | None, float | None]:
        return model_time(each, "--time", time), model_time(each, "--average-from", average_from)

    last, first = when(run)
    if other.is_dir():
        for_incidents = {"cell": cell, "width": width, "earlier": earlier, **dict(choice)}
        ignored(for_incidents, f"{other} is a run, not an incident file")
    if ensemble.exists():
        _require_units({"--ring": ring, "--time": time, "--average-from": average_from})
        answer = comparing.compare_ensembles(
            ensemble, Ensemble(other), ring and str(options.length("--ring", ring)), when
        )
    elif other.is_dir():
        answer = comparing.compare_runs(
            run, Results(other), last, first, ring and options.length("--ring", ring)
        )
    else:
        ignored({"ring": ring}, f"{other} is an incident file, not a run")
        sizes = {
            "cell": options.length("--cell", cell or "250 m"),
            "width": options.length("--width", width or "125 m"),
        }
        answer = comparing.compare_with_incidents(
            run, other, choice, earlier=earlier, time=last, average_from=first, **sizes
        )
        if not answer.found["earlier_incidents"]:
            ignored({"width": width}, "there are no earlier incidents (see --start and --earlier)")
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
    (_print_ranges if "ranges" in found else _print_runs if other.is_dir() else _print_scores)(
        found
    )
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
    effect, ranges = found["intervention"], found["ranges"]

    def told(spread: dict[str, float] | None, form: str) -> str | None:
        return (
            spread and "{} ({} to {})".format(*(format(v, form) for v in spread.values()))
        ) or None

    subject = subject_of(effect)
    print(
        f"{subject}: burglaries from {found['dates'][0]} until {found['dates'][1]}.\nIn brackets, "
        f"the {found['coverage']:.0%} range over {found['members'] - 1} sets of parameters that "
        "the data allow.\n"
    )
    rows = [
        (
            label,
            f"{effect[zone]['baseline']:,.0f}",
            told(ranges[zone]["change"], "+,.1f"),
            told(ranges[zone]["percent"], "+.1f"),
        )
        for zone, label in ZONES.items()
    ]
    print_table([("", "baseline", "change", "percent"), *rows])
    if displaced := told(ranges["displaced_share"], ".0%"):
        print(
            f"\nShare of the region's change that is displaced: {displaced}. Below 0, the rest of "
            "the city changes the same way."
        )
    print(effect["implication"])


def _print_runs(found: dict[str, Any]) -> None:
    first, second = found["runs"]
    print_table([(k.replace("_", " "), first.get(k), second.get(k)) for k in first | second])
    _print_differences(found["differences"])
    if effect := found.get("intervention"):
        subject = subject_of(effect)
        print(
            f"\n{subject}: {effect['unit']} from t = {effect['start']:.5g} to {effect['end']:.5g}"
        )
        print_table(
            [
                ("", *effect["city"]),
                *((label, *effect[zone].values()) for zone, label in ZONES.items()),
            ]
        )
        if balance := effect["balance"]:
            print(
                "The city's change is that of generation ({generation_change:.5g}) less that of "
                "the burglars at large ({at_large_change:.5g}), up to {residual:.2g}.".format(
                    **balance
                )
            )
        if effect["attributable"] and effect["implication"]:
            print(effect["implication"])


def _print_differences(differences: list[dict[str, Any]]) -> None:
    if not differences:
        print("\nThe cases are the same.")
        return
    print("\nThe cases differ in:")
    print_table(
        [
            (
                differing_key(each),
                *(
                    "not set" if each[run] is None else str(each[run])
                    for run in ("first", "second")
                ),
                "" if each["affects_results"] else "(does not affect the results)",
            )
            for each in differences
        ]
    )


def _print_scores(found: dict[str, Any]) -> None:
    print(
        f"Mean crime rate over t = {found['start']:.5g} to {found['end']:.5g}, "
        f"on {found['cell_m']:.4g} m cells."
        "\nShare of the incidents in the top part of the area (predictive accuracy index):\n"
    )
    rows = [
        ("", *(f"top {top}%" for top in found["scores"]["model"]["percent_in_top"]), "correlation")
    ]
    for name, score in found["scores"].items():
        indices = score["predictive_accuracy_index"]
        shares = (
            f"{share:.1f}% ({indices[top]:.2f})" for top, share in score["percent_in_top"].items()
        )
        rows.append((name.replace("_", " "), *shares, f"{score['correlation']:.3f}"))
    print_table(rows)
