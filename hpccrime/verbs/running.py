"""The public functions `hpccrime.run` and `hpccrime.resume`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from hpccrime.case.loading import load_case
from hpccrime.case.schema import Case
from hpccrime.models.variant import Variant
from hpccrime.report.run import Run
from hpccrime.simulation.view import View
from hpccrime.verbs.options import PathLike
from hpccrime.workflows.job import Job, deadline_after


def run(
    case: Case | PathLike | Mapping[str, Any],
    directory: PathLike,
    *,
    comm: Any = None,
    overwrite: bool = False,
    resume: bool = False,
    branch_from: PathLike | None = None,
    wall_time: float | str | None = None,
    report: bool = True,
    callback: Callable[[View], object] | None = None,
) -> Run:
    """Run a case into a directory. Raises InputError for bad input, RunFailed if the run fails.

    Args:
        case: A `Case`, or anything that `load_case` takes.
        directory: Where the results go.
        comm: The mpi4py communicator to run on; all ranks if not given.
        overwrite: Replace a run that the directory holds.
        resume: Continue a run that the directory holds.
        branch_from: Another run, one of its checkpoints, or a state file NAME.bp, to start from.
        wall_time: A time limit, in seconds or like "55 min". If it or a signal stops the run,
            the returned run has the status "stopped".
        report: Write `report.html`.
        callback: Called on every rank after each step, with an object that has the `time`,
            `field`, `points`, `cells` and `weights` of a `Simulation`. If it raises on every rank
            within 5 s, the run saves first; if it raises on only some ranks, the job is aborted.

    Example:
        peaks = []
        hpccrime.run("case2", "out", callback=lambda state: peaks.append(state.field("A").max()))
    """
    job = Job(Path(directory), comm, deadline_after(wall_time), report, callback=callback)
    return job.run(
        lambda: load_case(case if isinstance(case, Case | Mapping) else Path(case)),
        overwrite=overwrite,
        resume=resume,
        branch_from=Path(branch_from) if branch_from else None,
    )


def resume(
    directory: PathLike,
    overrides: Mapping[str, Any] | None = None,
    *,
    comm: Any = None,
    wall_time: float | str | None = None,
    report: bool = True,
    variant: Variant | None = None,
    callback: Callable[[View], object] | None = None,
) -> Run:
    """Continue a run from its newest intact checkpoint, on any number of ranks.

    Args:
        directory: The run's directory.
        overrides: Case keys to change, if earlier results stay valid. Python functions that
            the equations use must be given again here.
        comm: As for `run`.
        wall_time: As for `run`.
        report: As for `run`.
        variant: The variant that the run began with, if any. Other equations are refused.
        callback: As for `run`.

    Example:
        `hpccrime.resume("out", {"time.end": 400})`
    """
    job = Job(Path(directory), comm, deadline_after(wall_time), report, callback=callback)
    return job.resume(overrides or {}, variant)
