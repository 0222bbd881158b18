"""The commands that read one run: info, export and report. They need neither MPI nor FEniCSx."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hpccrime.cli.options import AsJson, AverageFrom, Crs, Directory, Layer, Time, Where
from hpccrime.cli.output import print_facts, print_json
from hpccrime.errors import InputError
from hpccrime.report.facts import key_figures

if TYPE_CHECKING:
    from hpccrime.storage.results import Results


def info(directory: Directory, as_json: AsJson = False) -> None:
    """Print the status and key figures of a run, also while it runs."""
    from hpccrime.storage.directory import RunDirectory

    summary = RunDirectory(directory).read_summary()
    if as_json:
        print_json(summary)
    else:
        print_facts(key_figures(summary))
        for warning in summary["warnings"]:
            print(f"warning: {warning}")


def model_time(run: "Results", option: str, text: str | None) -> float | None:
    """A number, or with the run's units a duration or a date."""
    from hpccrime.case.values import model_time

    try:
        return (
            None if text is None else model_time(text, run.case.units.model_dump(exclude_none=True))
        )
    except ValueError as error:
        raise InputError(f"{option} {error}") from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). Choose another place."
        ) from None


def export(
    directory: Directory,
    out: Annotated[
        Path, Argument(metavar="OUT", help=".csv, .npz, .png, .gif, .tif, .gpkg or .geojson")
    ],
    time: Time = None,
    average_from: AverageFrom = None,
    districts: Annotated[
        Path | None,
        Option(help="A GIS file of polygons: write totals for each, as .csv, .gpkg or .geojson."),
    ] = None,
    name_column: Annotated[str | None, Option(help="The column that names the districts.")] = None,
    layer: Layer = None,
    where: Where = None,
    crs: Crs = None,
) -> None:
    """Write a run's fields as a table, a picture or a GIS file."""
    from hpccrime.case.data_schema import LayerChoice
    from hpccrime.report import export
    from hpccrime.storage.directory import RunDirectory
    from hpccrime.storage.results import Results

    run = Results(directory)
    if out.resolve() in (
        RunDirectory(directory).history.resolve(),
        districts and districts.resolve(),
    ):
        raise InputError(f"{out} is an input of this export. Choose another name.")
    selection = export.select(
        run, model_time(run, "--time", time), model_time(run, "--average-from", average_from)
    )
    with writing(out):
        if districts is None:
            export.export(selection, out)
        else:
            from hpccrime.report.layers import write_districts

            write_districts(
                selection,
                districts,
                LayerChoice(layer=layer, where=where, crs=crs),
                name_column,
                out,
            )
    print(out)


def report(directory: Directory) -> None:
    """Write report.html again."""
    from hpccrime.report.page import write_report
    from hpccrime.storage.results import Results

    with writing(directory / "report.html"):
        print(write_report(Results(directory)))
