"""The public function `hpccrime.sweep`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hpccrime.case.recipe import Recipe, Source
from hpccrime.case.variations import as_variations
from hpccrime.driver.stopping import listening
from hpccrime.errors import EXIT_STOPPED, InputError, caution
from hpccrime.models.variant import Variant
from hpccrime.parallel import launch, slurm
from hpccrime.verbs import options
from hpccrime.verbs.calling import Found, verb
from hpccrime.verbs.options import PathLike
from hpccrime.workflows.job import deadline_after
from hpccrime.workflows.sweep import Member, Sweep

EXIT_CODES = {"finished": 0, "failed": 1, "stopped": EXIT_STOPPED}
_STATUS = {code: status for status, code in EXIT_CODES.items()}
_FILES = {"table": "sweep.csv", "picture": "sweep.png", "page": "sweep.html"}


@verb()
def sweep(
    case: Source,
    output: PathLike,
    vary: Mapping[str, Iterable[Any]] | Sequence[str],
    *,
    overrides: Mapping[str, Any] | Sequence[str] | None = None,
    variant: Variant | None = None,
    ranks: int = 1,
    jobs: int | None = None,
    member: int | None = None,
    count: bool = False,
    wall_time: float | str | None = None,
    report: bool = True,
) -> Found:
    """Run a case for many values of its keys, in other processes. Call it again to resume.

    Args:
        case: A `Case`, or anything that `load_case` takes.
        output: The directory that holds a run for each member.
        vary: A list of values for each dotted key, or texts as for `--vary`.
        overrides: As for `load_case`, or texts as for `--set`.
        variant: As for `load_case`.
        ranks: The MPI ranks for each member.
        jobs: The members that run at once; enough to fill the cores if not given.
        member: Run only this member, counted from 0.
        count: Return only the `count` of members, and run none.
        wall_time: As for `run`.
        report: Write each member's `report.html`.

    Returns:
        The `status`, which is "finished", "stopped", or "failed" if any member did. `members` has
        the rows of sweep.csv, and `table`, `picture` and `page` name the files.

    Example:
        `hpccrime.sweep("case2", "etas", {"parameters.eta": [0.03, 0.3]})["members"]`
    """
    slurm.leave_interactive_step()
    if launch.launched_copies() > 1:
        raise InputError(
            "sweep starts its own ranks. Drop the launcher, and pass -n for each member."
        )
    ranks = options.whole_number("--ranks", ranks, 1)
    jobs = max(1, launch.cores() // ranks) if jobs is None else jobs
    jobs = options.whole_number("--jobs", jobs, 1)
    deadline, folder = deadline_after(wall_time), options.path("-o", output)
    by_key = overrides if isinstance(overrides, Mapping) else None
    settings = [] if by_key is not None else list(map(str, options.listed(overrides)))
    # A file's name and --set can go on a member's command line. All else must be handed over.
    is_typed = isinstance(case, str | os.PathLike) and not by_key and variant is None
    source = str(case) if is_typed else Recipe(case, by_key, variant)
    variations = as_variations(vary) if isinstance(vary, Mapping) else options.listed(vary)
    if not variations or not all(isinstance(each, str) for each in variations):
        raise InputError('vary needs keys and their values, such as {"seed": [1, 2, 3]}.')
    study = Sweep(source, settings, variations, folder)
    if count:
        return {"count": len(study.members)}
    for_each = [f"--ranks={ranks}", "--report" if report else "--no-report"]
    with listening():
        code = study.run(_chosen(study.members, member), jobs, for_each, deadline)
    if code == EXIT_STOPPED:
        caution("the sweep was stopped. The same command goes on from here.")
    return {
        "status": _STATUS[code],
        "count": len(study.members),
        "varied": study.keys,
        "members": study.write_results(),
        "has_lost_a_member": study.has_lost_a_member,
        **{kind: str(folder / name) for kind, name in _FILES.items()},
    }


def _chosen(members: list[Member], member: int | None) -> list[Member]:
    if member is None:
        return members
    if options.whole_number("--member", member, 0) >= len(members):
        is_task = os.environ.get("SLURM_ARRAY_TASK_ID") == str(member)
        source = "SLURM's array has task" if is_task else "--member is"
        raise InputError(
            f"{source} {member}, but the members are 0 to {len(members) - 1}. Lower it."
        )
    return [members[member]]
