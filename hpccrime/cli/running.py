"""The commands that simulate: run, resume and sweep."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from hpccrime import stack
from hpccrime.cli.options import CaseName, Directory, Ranks, Report, Settings, WallTime
from hpccrime.cli.output import displaying, print_facts, print_table
from hpccrime.driver import stopping
from hpccrime.errors import EXIT_STOPPED, InputError
from hpccrime.parallel import launch
from hpccrime.report.facts import key_figures

if TYPE_CHECKING:
    from hpccrime.storage.results import Run
    from hpccrime.workflows.job import Job

_BEGAN = time.monotonic()


def run(
    case: CaseName,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="DIR", help="The run directory. [default: runs/CASE]"),
    ] = None,
    settings: Settings = None,
    ranks: Ranks = None,
    wall_time: WallTime = None,
    resume: Annotated[bool, Option("--resume", help="Continue DIR if it holds this run.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the results in DIR.")] = False,
    branch_from: Annotated[
        Path | None, Option("--from", metavar="DIR", help="Start from another run's checkpoint.")
    ] = None,
    report: Report = True,
) -> None:
    """Run a case."""

    def start(job: "Job") -> "Run":
        from hpccrime.case.loading import load_case, parse_overrides

        loaded = load_case(case, parse_overrides(settings or []))
        return job.run(loaded, overwrite=overwrite, resume=resume, branch_from=branch_from)

    _simulate(start, output or Path("runs", Path(case).stem), ranks, wall_time, report)


def resume(
    directory: Directory,
    settings: Settings = None,
    ranks: Ranks = None,
    wall_time: WallTime = None,
    report: Report = True,
) -> None:
    """Continue a run from its last checkpoint, on any number of ranks."""

    def start(job: "Job") -> "Run":
        from hpccrime.case.loading import parse_overrides

        return job.resume(parse_overrides(settings or []))

    _simulate(start, directory, ranks, wall_time, report)


def _simulate(
    start: Callable[["Job"], "Run"],
    path: Path,
    ranks: int | None,
    wall_time: str | None,
    report: bool,
) -> None:
    copies = launch.launched_copies()
    if ranks and copies > 1 and ranks != copies:
        raise InputError(
            f"-n {ranks} was given under a launcher that started {copies} ranks. Drop -n."
        )
    if ranks and ranks > copies and not launch.was_relaunched():
        raise Exit(launch.relaunch(ranks, sys.argv[1:]))
    stopping.listen()
    world = stack.mpi().COMM_WORLD
    stopping.listen()  # Starting MPI may have put handlers of its own in place.
    from hpccrime.workflows.job import Job, deadline_after

    with displaying() as display:
        result = start(
            Job(path, None, deadline_after(wall_time, time.monotonic() - _BEGAN), report, display)
        )
    is_finished = result.summary["status"] == "finished"
    if world.rank == 0:
        page = path / "report.html"
        print_facts(
            key_figures(result.summary)
            | ({"Report": str(page)} if report and is_finished and page.exists() else {})
        )
    raise Exit(0 if is_finished else EXIT_STOPPED)


def sweep(
    case: CaseName,
    output: Annotated[
        Path, Option("-o", "--output", metavar="DIR", help="Holds one run a member.")
    ],
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=A,B,…", help="Values of a key, or a range such as seed=1..10; repeatable."
        ),
    ],
    settings: Settings = None,
    ranks: Annotated[int, Option("-n", "--ranks", min=1, help="MPI ranks for each member.")] = 1,
    jobs: Annotated[
        int | None,
        Option("-j", "--jobs", min=1, help="Members side by side. [default: fill the cores]"),
    ] = None,
    member: Annotated[
        int | None,
        Option(min=0, envvar="SLURM_ARRAY_TASK_ID", help="Run only this member, counted from 0."),
    ] = None,
    count: Annotated[
        bool, Option("--count", help="Print the number of members, and run none.")
    ] = False,
    wall_time: WallTime = None,
    report: Report = True,
) -> None:
    """Run a case for many values, and gather one table and one plot. Run it again to resume."""
    from hpccrime.workflows.job import deadline_after
    from hpccrime.workflows.sweep import Sweep

    if launch.launched_copies() > 1:
        raise InputError(
            "sweep starts its own ranks. Drop the launcher, and pass -n for each member."
        )
    stopping.listen()
    deadline = deadline_after(wall_time, time.monotonic() - _BEGAN)
    study = Sweep(case, settings or [], vary, output)
    if count:
        print(len(study.members))
        return
    if member is not None and member >= len(study.members):
        source = (
            "SLURM's array has task"
            if os.environ.get("SLURM_ARRAY_TASK_ID") == str(member)
            else "--member is"
        )
        raise InputError(
            f"{source} {member}, but the members are 0 to {len(study.members) - 1}. Lower it."
        )
    chosen = study.members if member is None else [study.members[member]]
    options = [f"--ranks={ranks}", "--report" if report else "--no-report"]
    with displaying():
        code = study.run(chosen, jobs or max(1, launch.cores() // ranks), options, deadline)
    shown = [*study.keys, "status", "hotspots", "hotspot_diameter", "crime_integral"]
    print_table([shown, *([row[name] for name in shown] for row in study.write_results())])
    print(f"Table and plot: {output / 'sweep.csv'}, {output / 'sweep.png'}")
    raise Exit(code)
