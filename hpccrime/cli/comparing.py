"""The command compare."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hpccrime.cli import options
from hpccrime.cli.output import print_json, print_table
from hpccrime.cli.reading import model_time, writing
from hpccrime.errors import InputError


def compare(
    directory: options.Directory,
    other: Annotated[Path, Argument(metavar="OTHER", help="A second run, or an incident file.")],
    output: Annotated[
        Path | None, Option("-o", "--output", help="The picture. [default: DIR/compare.png]")
    ] = None,
    as_json: options.AsJson = False,
    time: options.Time = None,
    average_from: options.AverageFrom = None,
    ring: Annotated[
        str | None, Option(help="Width of the ring around a region. [default: 1 model unit]")
    ] = None,
    cell: Annotated[str, Option(help="Size of the cells on which incidents are scored.")] = "250 m",
    width: Annotated[str, Option(help="σ of the kernel density of earlier incidents.")] = "125 m",
    earlier: Annotated[
        Path | None, Option(help="A file of earlier incidents. [default: OTHER before --start]")
    ] = None,
    offence: options.Offence = None,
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
    choice = options.incident_choice(locals())
    from hpccrime.report.pictures import save
    from hpccrime.storage.results import Results
    from hpccrime.workflows import comparing

    if output and output.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{output} names no picture. End it with .png, .pdf or .svg.")
    run = Results(directory)
    last, first = model_time(run, "--time", time), model_time(run, "--average-from", average_from)
    if other.is_dir():
        found, figure = comparing.compare_runs(
            run, Results(other), last, first, ring and options.length("--ring", ring)
        )
    else:
        sizes = {"cell": options.length("--cell", cell), "width": options.length("--width", width)}
        found, figure = comparing.compare_with_incidents(
            run, other, choice, earlier=earlier, time=last, average_from=first, **sizes
        )
    with writing(picture := output or directory / "compare.png"):
        save(figure, picture)
    if as_json:
        print_json(found | {"picture": str(picture)})
        return
    for note in found["notes"]:
        print(note)
    (_print_runs if other.is_dir() else _print_scores)(found)
    print(f"\nPicture: {picture}")


def _print_runs(found: dict[str, Any]) -> None:
    first, second = found["runs"]
    print_table([(key.replace("_", " "), first[key], second[key]) for key in first])
    if effect := found.get("intervention"):
        print(
            f"\n{', '.join(effect['interventions'])}: {effect['unit']} "
            f"from t = {effect['start']:.5g} to {effect['end']:.5g}"
        )
        zones = {
            "region": "in the region",
            "ring": "in the ring",
            "rest": "elsewhere",
            "city": "whole city",
        }
        print_table(
            [
                ("", *effect["city"]),
                *((label, *effect[zone].values()) for zone, label in zones.items()),
            ]
        )
        print(
            "The city's change is that of generation ({generation_change:.5g}) less that of "
            "the burglars at large ({at_large_change:.5g}), up to {residual:.2g}.".format(
                **effect["balance"]
            )
        )
        print(effect["implication"])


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
