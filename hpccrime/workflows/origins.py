"""Where a run starts from: a case alone, its own directory, or another run's checkpoint."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hpccrime.case.changes import (
    changes_physics,
    refuse_branch,
    refuse_changes,
    refuse_other_past,
    restarts_model,
)
from hpccrime.case.loading import load_case
from hpccrime.case.schema import MOST_OUTPUTS, Case
from hpccrime.case.supplied import (
    NEEDED_LATER,
    Supplied,
    carrying,
    default_functions,
    functions_lacking,
    lacking,
    plain,
    require_supplied,
    supplied,
)
from hpccrime.cautions import caution
from hpccrime.driver.clock import Clock, Progress
from hpccrime.driver.spans import Span, continued, settings_of, stepping_changes
from hpccrime.errors import InputError, naming
from hpccrime.fields.coefficients import starting_inputs, try_later_times
from hpccrime.fields.inputs import Inputs, python_digests, read_inputs
from hpccrime.geometry.distribution import scatter_geometry, without_arrays
from hpccrime.geometry.domain import Geometry
from hpccrime.models.variant import Variant
from hpccrime.parallel.collective import Comm, on_root, together
from hpccrime.parallel.memory import job_bytes
from hpccrime.stepper import Stepper
from hpccrime.storage import lock
from hpccrime.storage.checkpoint_folders import MANIFEST
from hpccrime.storage.checkpoints import Checkpoint, newest_checkpoint
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.domain_file import identity, read_domain
from hpccrime.storage.series import saved_frames


@dataclass(frozen=True)
class Origin:
    """`is_stored` says that the run's directory has these inputs already.

    `unchanged` is the case that made the checkpoint, if this one steps in another way. `warnings`
    are about this start, and `cautions` are what earlier jobs said of the run's input.
    A start from a state file has no checkpoint, but a `progress` and a function `set_fields`.
    """

    case: Case
    inputs: Inputs
    spans: list[Span]
    checkpoint: Checkpoint | None = None
    is_branch: bool = False
    model_restarts: bool = False
    has_other_physics: bool = False
    is_stored: bool = False
    unchanged: Case | None = None
    warnings: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    progress: Progress | None = None
    set_fields: Callable[[Stepper], None] | None = None


def from_case(case: Case, comm: Comm) -> Origin:
    with naming(case.source):
        memory = job_bytes(comm)

        def gather() -> Origin:
            inputs = starting_inputs(case, memory)
            return Origin(case, inputs, continued([], 0.0, settings_of(case, inputs.digests)))

        return shared(comm, gather, supplied(case))


def shared(comm: Comm, gather: Callable[[], Origin], own: Supplied) -> Origin:
    """Rank 0 reads the files and runs gmsh. Each rank gets only its share of a mesh.

    Code cannot be sent, so each rank keeps its `own` functions and variant.
    """
    whole = None

    def without_mesh() -> Origin:
        nonlocal whole
        origin = gather()
        unchanged = origin.unchanged and carrying(origin.unchanged, Supplied())
        origin = replace(origin, case=carrying(origin.case, Supplied()), unchanged=unchanged)
        if not isinstance(place := origin.inputs.place, Geometry):
            return origin
        whole = place.base
        inputs = replace(
            origin.inputs, place=without_arrays(place), identity=identity(origin.inputs)
        )
        return replace(origin, inputs=inputs)

    origin = on_root(comm, without_mesh)
    origin = replace(origin, case=carrying(origin.case, own))
    if not isinstance(place := origin.inputs.place, Geometry):
        return origin
    return replace(
        origin, inputs=replace(origin.inputs, place=scatter_geometry(comm, place, whole))
    )


def is_finished_copy(directory: RunDirectory, given: Case | None) -> bool:
    """Whether the run has lost its checkpoints, and needs none, as it has done all that `given`
    asks. Raises InputError if it has lost them and would need one."""
    if lock.is_held(directory.path) or not directory.has_lost_checkpoints():
        return False
    summary = directory.stored_summary() or {}
    if given and summary.get("status") == "finished" and given.time.end == summary["end"]:
        stored, inputs = load_case(directory.case), read_domain(directory.domain)
        with naming(given.source):
            refuse_changes(stored, given, inputs.digests, reread=True)
            _refuse_other_values(given, inputs)
        if stepping_changes(stored, given):
            caution(no_step_warning(stored, given))
        return True
    raise _lost(directory)


def _lost(directory: RunDirectory) -> InputError:
    return InputError(
        f"{directory.checkpoints} is gone or empty, so the run cannot go on. Restore that folder, "
        "or give up the results with `run --overwrite`."
    )


def no_step_warning(before: Case, case: Case) -> str:
    changes = stepping_changes(before, case).items()
    named = ", ".join(f"no {key}" if new is None else f"{key} = {new}" for key, new in changes)
    return (
        f"no step was taken with {named}, so the run keeps the settings that made its results. "
        "Give a later time.end to go on, or start a new run"
    )


def from_own_directory(
    directory: RunDirectory,
    given: Case | None,
    overrides: Mapping[str, Any],
    variant: Variant | None,
    comm: Comm,
) -> Origin:
    """Continue with the stored case and `overrides`, or with the `given` case if that fits."""
    own = supplied(given) if given else Supplied(variant, default_functions(variant))
    with together(comm):
        plain(dict(overrides), own.values)
    summary = on_root(comm, directory.stored_summary) or {}
    checkpoint, warnings = newest_checkpoint(comm, directory.checkpoints)
    memory = job_bytes(comm)

    def gather() -> Origin:
        if checkpoint is None and directory.has_lost_checkpoints():
            raise _lost(directory)
        stored = _stored_case(directory, checkpoint, warnings)
        before = load_case(checkpoint.record["case"]) if checkpoint else stored
        case = given or carrying(load_case(stored, overrides, variant=variant), own)
        inputs, is_stored = _stored_inputs(directory, before, checkpoint, memory, warnings)
        with naming(case.source):
            refuse_changes(before, case, inputs.digests, reread=given is not None)
            _refuse_earlier_end(case, before, checkpoint)
            _refuse_other_values(case, inputs)
            missing = [key for key in lacking(case) if key not in inputs.data]
            require_supplied(case, functions_lacking(case) if checkpoint else missing)
            try_later_times(
                case, inputs, checkpoint.record["progress"]["time"] if checkpoint else 0
            )
        cautions = summary.get("input_warnings", [])
        if checkpoint is None:
            spans = continued([], 0.0, settings_of(case, inputs.digests))
            return Origin(
                case, inputs, spans, is_stored=is_stored, warnings=warnings, cautions=cautions
            )
        progress, unchanged = Progress(**checkpoint.record["progress"]), None
        if changes := stepping_changes(before, case):
            unchanged = _stepping_like(before, case)
            if Clock(case, getattr(inputs.place, "step", None), progress).finished:
                warnings.append(no_step_warning(before, case))
                case, changes, unchanged = unchanged, {}, None
        past = _past(directory, checkpoint, before)
        settings = {key: v for key, v in (past[-1]["settings"] | changes).items() if v is not None}
        return Origin(
            case,
            inputs,
            continued(past, progress.time, settings),
            checkpoint,
            is_stored=is_stored,
            unchanged=unchanged,
            warnings=warnings,
            cautions=list(dict.fromkeys([*checkpoint.record.get("input_warnings", []), *cautions])),
        )

    return shared(comm, gather, own)


def from_other_run(case: Case, source: Path, comm: Comm) -> Origin:
    """Branch from the newest checkpoint of a run directory, or from one named checkpoint."""

    def locate() -> tuple[RunDirectory, bool]:
        if RunDirectory(source).holds_run() or not (source / MANIFEST).exists():
            return RunDirectory(source), False
        return RunDirectory(Path(os.path.realpath(source)).parent.parent), True

    directory, single = on_root(comm, locate)
    on_root(comm, directory.require_run)
    checkpoint, warnings = newest_checkpoint(
        comm, source if single else directory.checkpoints, single=single
    )
    if checkpoint is None:
        is_lost = on_root(comm, directory.has_lost_checkpoints)
        fix = "Restore its checkpoints/." if is_lost else "Let that run finish or stop."
        raise InputError(f"{source} has no checkpoint to branch from. {fix}")
    memory = job_bytes(comm)

    def gather() -> Origin:
        before, time = load_case(checkpoint.record["case"]), checkpoint.record["progress"]["time"]
        theirs, _ = _stored_inputs(directory, before, checkpoint, memory, warnings)
        with naming(case.source):
            refuse_branch(before, case, theirs.digests, time)
            require_supplied(case, lacking(case, NEEDED_LATER))
            inputs = read_inputs(case, memory, theirs.place)
            try_later_times(case, inputs, time)
            digests = (theirs.digests, inputs.digests_beside(theirs))
            refuse_other_past(before, case, digests, time)
            model_restarts = restarts_model(before, case, digests, time)
        settings = settings_of(case, theirs.digests | inputs.digests)
        spans = continued(_past(directory, checkpoint, before), time, settings)
        return Origin(
            case,
            inputs,
            spans,
            checkpoint,
            is_branch=True,
            model_restarts=model_restarts,
            has_other_physics=changes_physics(settings_of(before, theirs.digests), settings),
            warnings=warnings,
        )

    return shared(comm, gather, supplied(case))


def _past(directory: RunDirectory, checkpoint: Checkpoint, before: Case) -> list[Span]:
    """The spans that led to a checkpoint."""
    record = checkpoint.record
    if "spans" in record:
        return list(record["spans"])
    # Without them, its case is known to hold only since the run last started or branched.
    end = record["progress"]["time"]
    start = max([min(saved_frames(directory), default=end), *record["restarts"]])
    return [
        {"start": 0.0, "end": start, "settings": None},
        {"start": start, "end": end, "settings": settings_of(before, record["digests"])},
    ]


def _stepping_like(before: Case, case: Case) -> Case:
    # An end that the old output.every does not allow would leave a case that cannot be read.
    end = min(case.time.end, max(before.time.end, (MOST_OUTPUTS - 1) * before.output.every))
    time = before.time.model_copy(update={"end": end})
    return case.model_copy(update={"time": time, "output": before.output, "solver": before.solver})


def _stored_case(
    directory: RunDirectory, checkpoint: Checkpoint | None, warnings: list[str]
) -> Case:
    try:
        return load_case(directory.case)
    except InputError as error:
        if checkpoint is None or "format_version" in str(error):
            raise
        warnings.append(f"{error} The checkpoint's copy of the case is used instead.")
    case = load_case(checkpoint.record["case"])
    case._source = str(directory.case)
    return case


def _stored_inputs(
    directory: RunDirectory,
    case: Case,
    checkpoint: Checkpoint | None,
    memory: int,
    warnings: list[str],
) -> tuple[Inputs, bool]:
    """The stored inputs; or if damaged, the same ones made again from the case's files."""

    def fits(inputs: Inputs) -> bool:
        return checkpoint is None or identity(inputs) == checkpoint.record["identity"]

    try:
        if fits(inputs := read_domain(directory.domain)):
            return inputs, True
        problem = InputError(
            f"{directory.domain} is not the mesh of the checkpoint. Restore it from a copy."
        )
    except InputError as error:
        if "format version" in str(error):
            raise
        problem = error
    try:
        inputs = read_inputs(case, memory)
    except InputError:
        raise problem from None
    if not fits(inputs):
        raise problem
    warnings.append(f"{directory.domain} was damaged, and is made again from the case's files")
    return inputs, False


def _refuse_other_values(case: Case, stored: Inputs) -> None:
    for key, digest in python_digests(case, stored.place).items():
        if digest != stored.digests.get(key):
            raise InputError(
                f"{key.removesuffix('.python')} has other values than the run started with. Pass "
                "it as it was, start a new run, or branch with `branch_from`."
            )


def _refuse_earlier_end(case: Case, before: Case, checkpoint: Checkpoint | None) -> None:
    time = checkpoint.record["progress"]["time"] if checkpoint else 0.0
    if case.time.end < min(time, before.time.end) * (1 - 1e-9):
        raise InputError(
            f"time.end = {case.time.end:g} is before t = {time:g}, which the run has reached. "
            "Give a later end."
        )
