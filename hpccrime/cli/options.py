"""The arguments and options that several commands share."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hpccrime.verbs.calling import signature_with
from hpccrime.verbs.options import Shared

CaseName = Annotated[str, Argument(metavar="CASE", help="A case file, or a bundled case's name.")]
Directory = Annotated[Path, Argument(metavar="DIR", help="A run directory.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a key; repeatable.")
]
Ranks = Annotated[int | None, Option("-n", "--ranks", min=1, help="Start this many MPI ranks.")]
WallTime = Annotated[str | None, Option(help="Save and stop before this has passed, such as 55m.")]
Report = Annotated[bool, Option(help="Write report.html at the end.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
Time = Annotated[str | None, Option(help="A saved time; the last if not given.")]
AverageFrom = Annotated[str | None, Option(help="Average over all steps since this saved time.")]
FitPath = Annotated[Path, Argument(metavar="FIT", help="The directory that `fit -o` wrote.")]
Incidents = Annotated[
    list[Path], Argument(metavar="INCIDENTS...", help="Incident files, which are read as one.")
]


def taking(*groups: Mapping[str, Shared]) -> Callable[[Any], Any]:
    """Return a decorator that adds groups of options to a command, which gets them as **shared."""
    annotations = {
        name: Annotated[kind | None, Option(f"--{name.replace('_', '-')}", help=description)]
        for group in groups
        for name, (description, kind) in group.items()
    }

    def add_options(command: Any) -> Any:
        command.__signature__ = signature_with(command, annotations)  # Typer reads this.
        return command

    return add_options
