"""The public verbs `run` and `resume`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpccrime.case.loading import load_case
from hpccrime.case.schema import Case
from hpccrime.storage.results import Run
from hpccrime.workflows.job import Job, deadline_after

PathLike = str | os.PathLike[str]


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
) -> Run:
    """Run a case into a directory, on every rank of `comm` (all ranks if not given).

    `resume` continues the directory if it holds a run. `branch_from` starts from another run's
    checkpoint. `wall_time` is in seconds, or like "55 min"; a run that it or a signal stops is
    returned with the status "stopped". Raises InputError for bad input, and RunFailed.
    """
    loaded = load_case(case if isinstance(case, Case | Mapping) else Path(case))
    job = Job(Path(directory), comm, deadline_after(wall_time), report)
    return job.run(
        loaded,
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
) -> Run:
    """Continue a run from its newest intact checkpoint, on any number of ranks.

    `overrides` may change what leaves the past valid, such as `{"time.end": 400}`.
    """
    return Job(Path(directory), comm, deadline_after(wall_time), report).resume(overrides or {})
