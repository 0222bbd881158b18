"""Which changes to a case leave a run's past valid."""

import hashlib
from collections.abc import Callable

from hpccrime.case.expression import Expression
from hpccrime.case.schema import Case
from hpccrime.case.values import FileName
from hpccrime.errors import InputError, one_line

_FREE = (
    *("title", "format_version", "time.", "output.", "checkpoint.", "solver."),
    *("units.start", "units.houses_per_km2", "units.burglaries_per_year"),
)
_FIXED = ("solver.degree", "solver.discretization")


def digest(name: FileName) -> str | None:
    """Identifies an input file by its content; None if it is gone."""
    try:
        with name.path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


def _meaning(value: object) -> object:
    try:
        if isinstance(value, str) and (expression := Expression(value)).is_constant:
            return expression.constant()
    except ValueError:
        pass
    return value


def refuse_changes(old: Case, new: Case, digests: dict[str, str | None], *, reread: bool) -> None:
    """Raise InputError if `new` cannot continue a run of `old`.

    `digests` identifies the files that the run started from, so a file may move. A file that kept
    its name is looked at only if `reread`.
    """
    if change := _first_change(
        old, new, digests, reread, lambda key: key in _FIXED or not key.startswith(_FREE)
    ):
        raise InputError(
            f"{change}. A run cannot go on with another mesh or physics: change it back, start a "
            "new run, or branch with `run --from`."
        )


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
    if new.time.end <= time * (1 + 1e-9):
        raise InputError(
            f"time.end = {new.time.end:g} is not after the checkpoint's t = {time:g}. Give a later "
            "end, or give --from an earlier folder of that run's checkpoints."
        )
    begun = [(each.kind, each.start, each.strength) for each in old.intervention]
    for index, each in enumerate(new.intervention):
        # A lattice's checkpoint lies up to half a step beyond the time that it was meant for.
        slack = 1e-9 * time if new.model == "pde" else time - min(time, old.time.end)
        if (
            each.strength
            and each.start < time - slack
            and (each.kind, each.start, each.strength) not in begun
        ):
            raise InputError(
                f"intervention.{index}.start = {each.start:g} is before the checkpoint's "
                f"t = {time:g}. Start it later, or give --from an earlier checkpoint."
            )


def _first_change(
    old: Case,
    new: Case,
    digests: dict[str, str | None],
    reread: bool,
    matters: Callable[[str], bool],
) -> str | None:
    before, after = old.settings(), new.settings()
    for key in filter(matters, {**before, **after}):
        was, now = before.get(key), after.get(key)
        if isinstance(was, FileName) and isinstance(now, FileName):
            content = digest(now) if reread or was != now else None
            if content == digests.get(key) or (content is None and was.path.name == now.path.name):
                continue
            return f"{key}: {now} is not the file that the run started from"
        if _meaning(was) != _meaning(now):
            shown = ["not set" if value is None else one_line(value, 60) for value in (was, now)]
            return f"{key} was {shown[0]} and is now {shown[1]}"
    return None
