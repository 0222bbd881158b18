"""The commands that read one run: info, export and report.

They need neither MPI nor FEniCSx, unless a state file is exported.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hpccrime.cli import options
from hpccrime.cli.options import AsJson, AverageFrom, Crs, Directory, Layer, Time, Where, ignored
from hpccrime.cli.output import print_facts, print_json
from hpccrime.errors import InputError
from hpccrime.parallel import launch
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
    from hpccrime.settings.values import model_time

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
        Path, Argument(metavar="OUT", help=".csv, .npz, .png, .gif, .tif, .gpkg, .geojson or .bp")
    ],
    time: Time = None,
    average_from: AverageFrom = None,
    districts: Annotated[
        Path | None,
        Option(help="A GIS file of polygons: write totals for each, as .csv, .gpkg or .geojson."),
    ] = None,
    name_column: options.NameColumn = None,
    layer: Layer = None,
    where: Where = None,
    crs: Crs = None,
) -> None:
    """Write a run's fields as a table, a picture, a GIS file, or a state file for DOLFINx."""
    arguments = dict(locals())
    from hpccrime.case.changes import digest
    from hpccrime.report.exports import run_fields
    from hpccrime.report.exports.selection import select
    from hpccrime.settings.values import FileName, files_named
    from hpccrime.storage.outputs import guard_output
    from hpccrime.storage.results import Results

    run = Results(directory)
    inputs = [file for name in run.case.files().values() for file in files_named(name.path)]
    if (content := digest(FileName(out))) and content in run.inputs.digests.values():
        inputs.append(out)  # The project has moved, and the case names the old place.
    guard_output(out, [districts, *inputs])
    selection = select(
        run, model_time(run, "--time", time), model_time(run, "--average-from", average_from)
    )
    named = options.places(arguments).districts
    with writing(out):
        if named is not None:
            from hpccrime.report.exports.gis_layers import write_districts

            write_districts(selection, named, out)
        elif out.suffix.lower() == ".bp":
            from hpccrime.workflows.state_files import write_state

            launch.require_one_copy("export")
            write_state(selection, out)
        else:
            if out.suffix.lower() == ".gif":
                ignored({"average_from": average_from}, "a .gif shows each saved time")
            run_fields.export(selection, out)
    print(out)


def report(
    directory: Annotated[Path, Argument(metavar="DIR", help="The directory of a run or a fit.")],
    districts: options.Districts = None,
    name_column: options.NameColumn = None,
    roads: options.Roads = None,
    road_column: options.RoadColumn = None,
    layer: Layer = None,
    where: Where = None,
    crs: Crs = None,
) -> None:
    """Write report.html again, with your districts and roads if you give them."""
    places = options.places(locals())
    from hpccrime.workflows.reporting import report_again

    with writing(directory / "report.html"):
        print(report_again(directory, places))
