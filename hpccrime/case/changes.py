"""Which changes to a case leave a run's past valid."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpccrime.case.differences import Digests, differences, meaning, measures, unmatched
from hpccrime.case.schema import MODEL_TABLES, Case
from hpccrime.cautions import caution
from hpccrime.errors import InputError, one_line
from hpccrime.settings.values import FileName, files_named

_FREE = (
    *("title", "format_version", "time.", "output.", "checkpoint.", "solver.", "variant."),
    *("units.start", "units.houses_per_km2", "units.burglaries_per_year"),
)
_FIXED = ("solver.degree", "solver.discretization")


def digest(name: FileName) -> str | None:
    """Identifies an input file, or all in a folder or a pattern, by content; None if it is gone."""
    path = name.path
    try:
        if path.is_file():
            return _file_digest(path)
        files = files_named(path)
        if files == [path]:  # A geodatabase is a folder that counts as one file.
            files = files_named(path / "*")
        parts = sorted(map(_file_digest, files))
        return hashlib.sha256("".join(parts).encode()).hexdigest() if parts else None
    except (OSError, ValueError):
        return None


def _file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def refuse_changes(old: Case, new: Case, digests: dict[str, str | None], *, reread: bool) -> None:
    """Raise InputError if `new` cannot continue a run of `old`.

    `digests` identifies the files that the run started from, so a file may move. A file that kept
    its name is looked at only if `reread`.
    """
    if old.variant and new.variant and _equations(old) != _equations(new):
        raise InputError(
            f"the variant {new.variant.name} has other equations than the run had. Pass it as it "
            "was, start a new run, or branch with `branch_from`."
        )
    if bool(old.variant) != bool(new.variant):
        raise InputError(
            f"the run is of {f'the variant {old.variant.name}' if old.variant else 'no variant'}, "
            "and cannot go on with other equations. Pass `variant=` as it was, or start a new run."
        )
    if change := change_of_physics(old, new, digests, reread=reread):
        raise InputError(
            f"{change}. A run cannot go on with another mesh or physics: change it back, start a "
            "new run, or branch with `run --from`."
        )


def change_of_physics(
    old: Case, new: Case, digests: dict[str, str | None], *, reread: bool
) -> str | None:
    """Describes the first change that a run of `old` cannot go on with, if there is one."""
    return _first_change(
        old, new, digests, reread, lambda key: key in _FIXED or not key.startswith(_FREE)
    )


def _fields(case: Case) -> list[str]:
    return [each.name for each in case.variant.fields] if case.variant else []


def _equations(case: Case) -> object:
    return case.variant and (case.variant.digest, _fields(case))


def refuse_branch(old: Case, new: Case, digests: dict[str, str | None], time: float) -> None:
    """Raise InputError if `new` cannot start from the state that a run of `old` had at a time."""
    shape = (
        "model",
        "domain.",
        "units.length",
        "solver.degree",
        *["agents."] * (new.model != "pde"),
    )
    if change := _first_change(old, new, digests, True, lambda key: key.startswith(shape)):
        raise InputError(
            f"{change}. A branch needs the model and the mesh of its run: change it back."
        )
    if _fields(old) != _fields(new):
        was, wanted = (", ".join(_fields(each)) or "none" for each in (old, new))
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


_Past = dict[int, dict[str, object]]


def refuse_other_past(
    old: Case, new: Case, digests: tuple[Digests, Digests], time: float, source: str = "checkpoint"
) -> None:
    """Raise InputError if a branch at a time would change what an intervention has done by then."""
    slack = _slack(old, time)
    was, wanted = _past(old, digests[0], time - slack), _past(new, digests[1], time - slack)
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


def restarts_model(
    old: Case, new: Case, digests: tuple[Digests, Digests], time: float, source: str = "checkpoint"
) -> bool:
    """Return whether a branch changes a model's table so much that its hooks must start afresh."""
    changed = [each.key for each in differences((old, new), digests) if each.affects_results]
    for table, kind in MODEL_TABLES.items():
        adjustable = tuple(f"{table}.{name}" for name in kind.adjustable)
        if all(key.startswith(adjustable) for key in changed if key.startswith(f"{table}.")):
            continue
        keys = getattr(new, table)
        if keys and keys.start is not None and keys.start < time - _slack(old, time):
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


def _slack(old: Case, time: float) -> float:
    """A lattice's checkpoint lies up to half a step beyond the time that it was meant for."""
    return max(1e-9 * time, 0.0 if old.model == "pde" else time - old.time.end)


def _past(case: Case, digests: Digests, time: float) -> _Past:
    """What the interventions did before a time. An end that is still to come is no part of it."""
    return {
        index: measure | {"end": min(each.end or time, time)}
        for index, measure in measures(case, digests).items()
        if (each := case.intervention[index]).start < time
    }


def _first_change(
    old: Case,
    new: Case,
    digests: dict[str, str | None],
    reread: bool,
    matters: Callable[[str], bool],
) -> str | None:
    before, after = old.settings(), new.settings()
    for key in filter(matters, {**before, **after}):
        was, wanted = before.get(key), after.get(key)
        if isinstance(was, FileName) and isinstance(wanted, FileName):
            content = digest(wanted) if reread or was != wanted else None
            if content == digests.get(key) or (
                content is None and was.path.name == wanted.path.name
            ):
                continue
            return f"{key}: {wanted} is not the file that the run started from"
        if meaning(key, was) != meaning(key, wanted):
            shown = ["not set" if value is None else one_line(value, 60) for value in (was, wanted)]
            return f"{key} was {shown[0]} and is now {shown[1]}"
    return None
