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
from hpccrime.errors import EXIT_STOPPED, InputError, caution, naming
from hpccrime.parallel import launch, slurm, watchdog
from hpccrime.report.facts import key_figures
from hpccrime.settings import quantities
from hpccrime.storage.marks import is_report

if TYPE_CHECKING:
    from hpccrime.case.schema import Case
    from hpccrime.parallel.collective import Comm
    from hpccrime.report.run import Run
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
        Path | None,
        Option("--from", metavar="DIR", help="Start from a run's checkpoint, or a state file .bp."),
    ] = None,
    report: Report = True,
    prefer_preconditioner: Annotated[
        str | None,
        Option(metavar="NAME", help="The preconditioner if PETSc has it and the case sets none."),
    ] = None,
    # A sweep that was started in Python sets this for its members. CASE is then a packed Recipe.
    handed_over: Annotated[bool, Option("--handed-over", hidden=True)] = False,
) -> None:
    """Run a case."""

    def start(job: "Job") -> "Run":
        from hpccrime.case.loading import load_case, parse_overrides
        from hpccrime.case.recipe import Recipe, receive

        is_missing = (prefer_preconditioner or "").lower() == "hypre" and not stack.has_hypre()

        def load() -> "Case":
            recipe = receive(case) if handed_over else Recipe(case)
            loaded = recipe.load(parse_overrides(settings or []))
            is_named = "preconditioner" in loaded.solver.model_fields_set
            if prefer_preconditioner and loaded.model == "pde" and not (is_named or is_missing):
                with naming("--prefer-preconditioner"):
                    return load_case(loaded, {"solver.preconditioner": prefer_preconditioner})
            return loaded

        return job.run(load, overwrite=overwrite, resume=resume, branch_from=branch_from)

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


def _patience() -> float:
    """Return HPCCRIME_PATIENCE in seconds: how long a rank may hang before it is killed, or 0 for
    no limit. The watchdog allows slow stages of a run a multiple of it."""
    text = os.environ.get("HPCCRIME_PATIENCE", "").strip().lower() or "3 min"
    try:
        return 0.0 if text in ("0", "off") else quantities.seconds(text)
    except ValueError as error:
        raise InputError(f"HPCCRIME_PATIENCE: {error} Or set it to off.") from None


def restart_clock() -> None:
    """Restart the --wall-time clock, for a process that runs several commands of a sweep."""
    global _BEGAN
    _BEGAN = time.monotonic()


def deadline_of(wall_time: str | None) -> float | None:
    from hpccrime.workflows.job import deadline_after

    return deadline_after(wall_time, time.monotonic() - _BEGAN)


def seconds_left(wall_time: str | None) -> float | None:
    """Return what is left of --wall-time, which counts from the start of the command."""
    deadline = deadline_of(wall_time)
    return None if deadline is None else deadline - time.monotonic()


def start_ranks(ranks: int | None) -> "Comm":
    """Start MPI and return its communicator, or, if -n asks, rerun under mpiexec and then exit."""
    if (tasks := slurm.leave_interactive_step() or 1) > 1 and not ranks:
        caution(f"this shell has {tasks} tasks, and the run takes one. For all, pass -n {tasks}")
    copies, patience = launch.launched_copies(), _patience()
    if ranks and copies > 1 and ranks != copies:
        raise InputError(
            f"-n {ranks} was given under a launcher that started {copies} ranks. Drop -n."
        )
    if ranks and ranks > copies and not launch.was_relaunched():
        raise Exit(launch.relaunch(ranks, sys.argv[1:], stopping.received_signal))
    stopping.listen()
    if patience and (copies > 1 or slurm.attempt()):
        watchdog.start(patience)
    world: Comm = stack.mpi().COMM_WORLD
    stopping.listen()  # Starting MPI may have replaced our signal handlers.
    stack.unname_shared_memory()
    return world


def _simulate(
    start: Callable[["Job"], "Run"],
    path: Path,
    ranks: int | None,
    wall_time: str | None,
    report: bool,
) -> None:
    world = start_ranks(ranks)
    from hpccrime.workflows.job import Job

    with displaying() as display:
        result = start(Job(path, None, deadline_of(wall_time), report, display))
    is_finished = result.summary["status"] == "finished"
    if world.rank == 0:
        figures, page = key_figures(result.summary), path / "report.html"
        if report and is_finished and is_report(page):
            figures["Report"] = str(page)
        print_facts(figures)
    raise Exit(0 if is_finished else EXIT_STOPPED)


def sweep(
    case: CaseName,
    output: Annotated[
        Path, Option("-o", "--output", metavar="DIR", help="Holds a run for each member.")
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
        Option("-j", "--jobs", min=1, help="Members run at once. [default: fill the cores]"),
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
    """Run a case for many values of its keys; tabulate and plot results. Run it again to resume."""
    stopping.listen()
    launch.pass_on_ctrl_z()
    from hpccrime.verbs.sweeping import EXIT_CODES, sweep

    with displaying():
        found = sweep(
            *(case, output, vary),
            overrides=settings,
            ranks=ranks,
            jobs=jobs,
            member=member,
            count=count,
            wall_time=seconds_left(wall_time),
            report=report,
        )
    if count:
        print(found["count"])
        return
    code = EXIT_CODES[found["status"]]
    if code == 1 and not found["has_lost_a_member"]:
        slurm.leave_verdict(code)
    shown = [*found["varied"], "status", "hotspots", "hotspot_diameter", "crime_integral"]
    print_table([shown, *([row[name] for name in shown] for row in found["members"])])
    print("Table and plot: {table}, {picture}\nPage: {page}".format(**found))
    raise Exit(code)
