"""Decides which changes to a case are allowed when a run is resumed or branched."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpccrime.case.differences import (
    Digests,
    Measures,
    canonical_interventions,
    differences,
    meaning,
    unmatched,
)
from hpccrime.case.schema import MODEL_TABLES, Case
from hpccrime.errors import InputError, caution, one_line
from hpccrime.settings.values import FileName, files_named

#: A resumed run may change the keys with these prefixes, but not `_FIXED` or a user's equations.
_FREE = (
    *("title", "format_version", "time.", "output.", "checkpoint.", "solver.", "variant."),
    *("fit.", "units.start", "units.houses_per_km2", "units.burglaries_per_year"),
)
_FIXED = ("solver.degree", "solver.discretization")


def digest(name: FileName) -> str | None:
    """Return the SHA-256 of an input file, a folder or a * pattern's files; None if unreadable."""
    path = name.path
    try:
        if path.is_file():
            return _file_digest(path)
        files = files_named(path)
        if files == [path]:  # `files_named` lists a geodatabase folder as a single file.
            files = files_named(path / "*")
        parts = sorted(map(_file_digest, files))
        return hashlib.sha256("".join(parts).encode()).hexdigest() if parts else None
    except (OSError, ValueError):
        return None


def _file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def refuse_changes(old: Case, new: Case, digests: Digests, *, reread: bool) -> None:
    """Raise InputError if `new` cannot continue a run of `old`.

    Input files are compared with the `digests` that the run started from, so a file may move.
    A file whose name is unchanged is hashed again only with `reread`.
    """
    was, wanted = old.variant, new.variant
    if was and wanted and (was.digest != wanted.digest or _added_fields(old) != _added_fields(new)):
        raise InputError(
            f"the variant {wanted.name} has other equations than the run had. Pass it as it "
            "was, start a new run, or branch with `branch_from`."
        )
    if bool(was) != bool(wanted):
        raise InputError(
            f"the run is of {f'the variant {was.name}' if was else 'no variant'}, "
            "and cannot go on with other equations. Pass `variant=` as it was, or start a new run."
        )
    if change := change_of_physics(old, new, digests, reread=reread):
        raise InputError(
            f"{change}. A run cannot go on with another mesh or physics: change it back, start a "
            "new run, or branch with `run --from`."
        )


def change_of_physics(old: Case, new: Case, digests: Digests, *, reread: bool) -> str | None:
    """Describe the first change, outside the table `[variant]`, that forbids a resume, if any."""
    return _first_change(
        old, new, digests, reread, lambda key: key in _FIXED or not key.startswith(_FREE)
    )


def _added_fields(case: Case) -> list[str]:
    return [each.name for each in case.variant.fields] if case.variant else []


def refuse_branch(old: Case, new: Case, digests: Digests, time: float) -> None:
    """Raise InputError if `new` cannot start from the state that a run of `old` had at `time`."""
    shape: tuple[str, ...] = ("model", "domain.", "units.length", "solver.degree")
    shape += () if new.model == "pde" else ("agents.",)
    if change := _first_change(old, new, digests, True, lambda key: key.startswith(shape)):
        raise InputError(
            f"{change}. A branch needs the model and the mesh of its run: change it back."
        )
    if _added_fields(old) != _added_fields(new):
        was, wanted = (", ".join(_added_fields(each)) or "none" for each in (old, new))
        raise InputError(
            f"the added fields were {was}, and are {wanted} here. A branch needs the fields of its "
            "run: start that run with a variant that has them."
        )
    if new.time.end <= time * (1 + 1e-9):
        raise InputError(
            f"time.end = {new.time.end:g} is not after the checkpoint's t = {time:g}. Give a later "
            "end, or give --from an earlier folder of that run's checkpoints."
        )
    if change := _first_change(old, new, digests, True, lambda key: key.startswith("initial.")):
        caution(f"{change}, which has no effect: a branch starts from its checkpoint.")


def refuse_other_past(
    old: Case, new: Case, digests: tuple[Digests, Digests], time: float, source: str = "checkpoint"
) -> None:
    """Raise InputError if `new`, which continues a run of `old` from `time`, adds or alters an
    intervention before that time. Only warn if it drops one."""
    until = _earliest_branch_time(old, time)
    was, wanted = _measures_before(old, digests[0], until), _measures_before(new, digests[1], until)
    gone, added = unmatched(was, wanted), unmatched(wanted, was)
    if gone and added:
        before, after = was[gone[0]], wanted[added[0]]
        key = next(key for key in after | before if before.get(key) != after.get(key))
        raise InputError(
            f"intervention.{added[0]}.{key} is not what it was, and that intervention began before "
            f"the {source}'s t = {time:.10g}. Change it back; for a change from then "
            f"on, end it at {time:.10g} and add another."
        )
    if added:
        raise InputError(
            f"intervention.{added[0]}.start = {new.intervention[added[0]].start:g} is before the "
            f"{source}'s t = {time:.10g}. Start it later, or give --from an earlier {source}."
        )
    for index in gone:
        caution(
            f"intervention.{index} of that run is not in this case, but it acted before the "
            f"{source}'s t = {time:.10g}, so the branch starts from what it did. To say so in "
            "the case, keep it and give it an end."
        )


def restarts_hooks(
    old: Case, new: Case, digests: tuple[Digests, Digests], time: float, source: str = "checkpoint"
) -> bool:
    """Return whether a branched run changes `[police]` so that the police must be deployed anew."""
    changed = [each.key for each in differences((old, new), digests) if each.affects_results]
    for table, kind in MODEL_TABLES.items():
        adjustable = tuple(f"{table}.{name}" for name in kind.adjustable)
        if all(key.startswith(adjustable) for key in changed if key.startswith(f"{table}.")):
            continue
        keys = getattr(new, table)
        if keys and keys.start is not None and keys.start < _earliest_branch_time(old, time):
            caution(
                f"{table}.start = {keys.start:g} is before the {source}'s t = {time:.10g}, "
                f"and that run had other {table} or none. These begin at the {source}."
            )
        return True
    return False


def changes_physics(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Return whether the equations or their parameters differ between two sets of settings."""
    own = (f"{table}.{name}" for table, kind in MODEL_TABLES.items() for name in kind.parameters)
    physics = ("parameters.", "variant.", *own)
    return any(old.get(key) != new.get(key) for key in old | new if key.startswith(physics))


def _earliest_branch_time(old: Case, time: float) -> float:
    """Return the earliest time that counts as the `time` of a checkpoint of the case `old`. This
    allows for rounding, and for an agent run's last step, which may end after `time.end`."""
    return time - max(1e-9 * time, 0.0 if old.model == "pde" else time - old.time.end)


def _measures_before(case: Case, digests: Digests, time: float) -> Measures:
    """Return the interventions that began before `time`, each with its end cut off at `time`."""
    return {
        index: measure | {"end": min(each.end or time, time)}
        for index, measure in canonical_interventions(case, digests).items()
        if (each := case.intervention[index]).start < time
    }


def _first_change(
    old: Case, new: Case, digests: Digests, reread: bool, matters: Callable[[str], bool]
) -> str | None:
    before, after = old.settings(), new.settings()
    for key in filter(matters, {**before, **after}):
        was, wanted = before.get(key), after.get(key)
        if isinstance(was, FileName) and isinstance(wanted, FileName):
            content = digest(wanted) if reread or was != wanted else None
            is_taken_on_trust = content is None and was.path.name == wanted.path.name
            if content != digests.get(key) and not is_taken_on_trust:
                return f"{key}: {wanted} is not the file that the run started from"
        elif meaning(key, was) != meaning(key, wanted):
            shown = ["not set" if value is None else one_line(value, 60) for value in (was, wanted)]
            return f"{key} was {shown[0]} and is now {shown[1]}"
    return None
