"""Where a run starts from: a case alone, its own directory, or another run's checkpoint."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpccrime.case.changes import refuse_branch, refuse_changes
from hpccrime.case.loading import load_case
from hpccrime.case.schema import Case
from hpccrime.errors import InputError, naming
from hpccrime.geometry.inputs import Inputs, read_inputs, shared_inputs
from hpccrime.parallel.collective import Comm, on_root
from hpccrime.parallel.memory import job_bytes
from hpccrime.storage.checkpoints import MANIFEST, Checkpoint, newest_checkpoint
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.domain_file import identity, read_domain


@dataclass(frozen=True)
class Origin:
    """`is_stored` says that the run's directory has these inputs already."""

    case: Case
    inputs: Inputs
    checkpoint: Checkpoint | None = None
    is_branch: bool = False
    is_stored: bool = False
    warnings: list[str] = field(default_factory=list)


def from_case(case: Case, comm: Comm) -> Origin:
    with naming(case.source):
        return Origin(case, shared_inputs(case, comm))


def from_own_directory(
    directory: RunDirectory, given: Case | None, overrides: Mapping[str, Any], comm: Comm
) -> Origin:
    """Continue with the stored case and `overrides`, or with the `given` case if that fits."""
    on_root(comm, directory.stored_summary)
    checkpoint, warnings = newest_checkpoint(comm, directory.checkpoints)
    memory = job_bytes(comm)

    def gather() -> tuple[Case, Inputs, bool]:
        stored = _stored_case(directory, checkpoint, warnings)
        before = load_case(checkpoint.record["case"]) if checkpoint else stored
        case = given or load_case(stored, overrides)
        inputs, is_stored = _stored_inputs(directory, before, checkpoint, memory, warnings)
        with naming(case.source):
            refuse_changes(before, case, inputs.digests, reread=given is not None)
            _refuse_earlier_end(case, before, checkpoint)
        return case, inputs, is_stored

    case, inputs, is_stored = on_root(comm, gather)
    return Origin(case, inputs, checkpoint, is_stored=is_stored, warnings=warnings)


def from_other_run(case: Case, source: Path, comm: Comm) -> Origin:
    """Branch from the newest checkpoint of a run directory, or from one named checkpoint."""
    is_checkpoint = on_root(comm, (source / MANIFEST).exists)
    directory = RunDirectory(source.resolve().parents[1] if is_checkpoint else source)
    on_root(comm, directory.require_run)
    checkpoint, warnings = newest_checkpoint(
        comm, source if is_checkpoint else directory.checkpoints
    )
    if checkpoint is None:
        raise InputError(f"{source} has no checkpoint to branch from. Let that run finish or stop.")
    memory = job_bytes(comm)

    def gather() -> Inputs:
        before, time = load_case(checkpoint.record["case"]), checkpoint.record["progress"]["time"]
        theirs, _ = _stored_inputs(directory, before, checkpoint, memory, warnings)
        with naming(case.source):
            refuse_branch(before, case, theirs.digests, time)
            return read_inputs(case, memory, theirs.place)

    return Origin(case, on_root(comm, gather), checkpoint, is_branch=True, warnings=warnings)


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


def _refuse_earlier_end(case: Case, before: Case, checkpoint: Checkpoint | None) -> None:
    time = checkpoint.record["progress"]["time"] if checkpoint else 0.0
    if case.time.end < min(time, before.time.end) * (1 - 1e-9):
        raise InputError(
            f"time.end = {case.time.end:g} is before t = {time:g}, which the run has reached. "
            "Give a later end."
        )
