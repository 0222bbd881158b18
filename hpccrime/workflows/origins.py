"""Reads and checks what a job starts from: a case, the run's own directory, or another run."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hpccrime.case import changes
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
from hpccrime.driver.clock import Clock, Progress
from hpccrime.driver.spans import Span, continued, settings_of, stepping_changes
from hpccrime.errors import InputError, caution, naming
from hpccrime.fields.coefficients import starting_inputs, try_parameters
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
from hpccrime.storage.domain_file import BARE_SHORE, has_bare_shore, identity, read_domain
from hpccrime.storage.series import saved_frames


@dataclass
class Origin:
    """The validated case, input data and state from which a job starts."""

    case: Case
    inputs: Inputs
    spans: list[Span]
    checkpoint: Checkpoint | None = None
    is_branch: bool = False
    restarts_hooks: bool = False
    has_other_physics: bool = False
    inputs_are_stored: bool = False
    #: The case with its old `[time]`, `[solver]` and `[output]`, if resuming changed any of them.
    previous_case: Case | None = None
    warnings: list[str] = field(default_factory=list)
    #: The warnings that earlier jobs gave about the run's input.
    cautions: list[str] = field(default_factory=list)
    #: The starting time and step count of a run begun from a .bp file, which has no checkpoint.
    progress: Progress | None = None
    set_fields: Callable[[Stepper], None] | None = None


def from_case(case: Case, comm: Comm) -> Origin:
    with naming(case.source):
        return read_on_root(
            comm, lambda memory: _at_time_zero(case, starting_inputs(case, memory)), supplied(case)
        )


def _at_time_zero(case: Case, inputs: Inputs) -> Origin:
    return Origin(case, inputs, continued([], 0.0, settings_of(case, inputs.digests)))


def read_on_root(comm: Comm, read: Callable[[int], Origin], own: Supplied) -> Origin:
    """Call `read` with the job's memory in bytes on rank 0, and send its result to every rank.

    A rank gets only its share of the mesh. Code cannot be sent, so each rank keeps its `own` copy
    of the user's functions and equations.
    """
    memory, whole_mesh = job_bytes(comm), None

    def read_without_code_and_mesh() -> Origin:
        nonlocal whole_mesh
        origin = read(memory)
        origin.case, inputs = carrying(origin.case, Supplied()), origin.inputs
        origin.previous_case = origin.previous_case and carrying(origin.previous_case, Supplied())
        if isinstance(place := inputs.place, Geometry):
            whole_mesh = place.base
            origin.inputs = replace(inputs, place=without_arrays(place), identity=identity(inputs))
        return origin

    origin = on_root(comm, read_without_code_and_mesh)
    origin.case = carrying(origin.case, own)
    if isinstance(place := origin.inputs.place, Geometry):
        origin.inputs = replace(origin.inputs, place=scatter_geometry(comm, place, whole_mesh))
    return origin


def is_finished_copy(directory: RunDirectory, given: Case | None) -> bool:
    """Return whether the directory lacks its checkpoints but holds a finished run of `given`.

    Raises InputError if the checkpoints are lost and the run would need one to continue.
    """
    if lock.is_held(directory.path) or not directory.has_lost_checkpoints():
        return False
    summary = directory.stored_summary() or {}
    if given and summary.get("status") == "finished" and given.time.end == summary["end"]:
        stored, inputs = load_case(directory.case), read_domain(directory.domain)
        with naming(given.source):
            changes.refuse_changes(stored, given, inputs.digests, reread=True)
            _refuse_other_values(given, inputs)
        if stepping_changes(stored, given):
            caution(no_step_warning(stored, given))
        return True
    raise _lost_checkpoints_error(directory)


def _lost_checkpoints_error(directory: RunDirectory) -> InputError:
    return InputError(
        f"{directory.checkpoints} is gone or empty, so the run cannot go on. Restore that folder, "
        "or give up the results with `run --overwrite`."
    )


def no_step_warning(before: Case, case: Case) -> str:
    changed = stepping_changes(before, case).items()
    named = ", ".join(f"no {key}" if new is None else f"{key} = {new}" for key, new in changed)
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
    """Prepare to resume with the `given` case, or else with the stored case and `overrides`."""
    own = supplied(given) if given else Supplied(variant, default_functions(variant))
    with together(comm):
        plain(dict(overrides), own.values)
    summary = on_root(comm, directory.stored_summary) or {}
    checkpoint, warnings = newest_checkpoint(comm, directory.checkpoints)

    def read(memory: int) -> Origin:
        if checkpoint is None and directory.has_lost_checkpoints():
            raise _lost_checkpoints_error(directory)
        stored = _stored_case(directory, checkpoint, warnings)
        before = load_case(checkpoint.record["case"]) if checkpoint else stored
        progress = Progress(**checkpoint.record["progress"]) if checkpoint else Progress()
        case = given or carrying(load_case(stored, overrides, variant=variant), own)
        inputs, are_stored = _stored_inputs(directory, before, checkpoint, memory, warnings)
        with naming(case.source):
            changes.refuse_changes(before, case, inputs.digests, reread=given is not None)
            if case.time.end < min(progress.time, before.time.end) * (1 - 1e-9):
                raise InputError(
                    f"time.end = {case.time.end:g} is before t = {progress.time:g}, which the run "
                    "has reached. Give a later end."
                )
            _refuse_other_values(case, inputs)
            missing = [key for key in lacking(case) if key not in inputs.data]
            require_supplied(case, functions_lacking(case) if checkpoint else missing)
            try_parameters(case, inputs, progress.time)
        origin = _at_time_zero(case, inputs)
        origin.inputs_are_stored, origin.warnings = are_stored, warnings
        origin.cautions = summary.get("input_warnings", [])
        if checkpoint is None:
            return origin
        changed, step = stepping_changes(before, case), getattr(inputs.place, "step", None)
        if changed and Clock(case, step, progress).finished:
            warnings.append(no_step_warning(before, case))
            origin.case, changed = _with_stepping_of(before, case), {}
        elif changed:
            origin.previous_case = _with_stepping_of(before, case)
        past = _past_spans(directory, checkpoint, before)
        settings = {key: v for key, v in (past[-1]["settings"] | changed).items() if v is not None}
        origin.checkpoint, origin.spans = checkpoint, continued(past, progress.time, settings)
        recorded = checkpoint.record.get("input_warnings", [])
        origin.cautions = list(dict.fromkeys(recorded + origin.cautions))
        return origin

    return read_on_root(comm, read, own)


def from_other_run(case: Case, source: Path, comm: Comm) -> Origin:
    """Prepare a new run that starts from another run's newest checkpoint, or from a named one."""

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

    def read(memory: int) -> Origin:
        before, time = load_case(checkpoint.record["case"]), checkpoint.record["progress"]["time"]
        theirs, _ = _stored_inputs(directory, before, checkpoint, memory, warnings)
        with naming(case.source):
            changes.refuse_branch(before, case, theirs.digests, time)
            require_supplied(case, lacking(case, NEEDED_LATER))
            inputs = read_inputs(case, memory, theirs.place)
            try_parameters(case, inputs, time)
            digests = (theirs.digests, inputs.digests_beside(theirs))
            changes.refuse_other_past(before, case, digests, time)
        if has_bare_shore(directory.domain, before):
            caution(f"{directory.path} {BARE_SHORE} To compare with it, branch the baseline too.")
        old, new = settings_of(before, digests[0]), settings_of(case, digests[0] | inputs.digests)
        spans = continued(_past_spans(directory, checkpoint, before), time, new)
        origin = Origin(case, inputs, spans, checkpoint, is_branch=True, warnings=warnings)
        origin.restarts_hooks = changes.restarts_hooks(before, case, digests, time)
        origin.has_other_physics = changes.changes_physics(old, new)
        return origin

    return read_on_root(comm, read, supplied(case))


def _past_spans(directory: RunDirectory, checkpoint: Checkpoint, before: Case) -> list[Span]:
    """Return the periods of constant settings that the run went through before a checkpoint."""
    record = checkpoint.record
    if "spans" in record:
        return list(record["spans"])
    # Old checkpoints store no history of settings: those before the last (re)start are unknown.
    end = record["progress"]["time"]
    start = max([min(saved_frames(directory), default=end), *record["restarts"]])
    return [
        {"start": 0.0, "end": start, "settings": None},
        {"start": start, "end": end, "settings": settings_of(before, record["digests"])},
    ]


def _with_stepping_of(before: Case, case: Case) -> Case:
    """Return `case` with `before`'s `[time]`, `[output]` and `[solver]`, except for `time.end`."""
    # Cap time.end: with the old output.every, too many outputs would make the case invalid.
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
    """Return a run's stored mesh and data, and True; if they are damaged, new ones and False."""

    def matches_checkpoint(inputs: Inputs) -> bool:
        return checkpoint is None or identity(inputs) == checkpoint.record["identity"]

    try:
        if matches_checkpoint(inputs := read_domain(directory.domain)):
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
    if not matches_checkpoint(inputs):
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
