"""Which changes to a case leave a run's past valid."""

import hashlib

from hpccrime.case.expression import Expression
from hpccrime.case.schema import Case
from hpccrime.case.values import FileName
from hpccrime.errors import InputError, one_line

_FREE = ("title", "format_version", "time.", "output.", "checkpoint.", "solver.")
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
    before, after = old.settings(), new.settings()
    for key in {**before, **after}:
        if key.startswith(_FREE) and key not in _FIXED:
            continue
        was, now = before.get(key), after.get(key)
        if isinstance(was, FileName) and isinstance(now, FileName):
            content = digest(now) if reread or was != now else None
            if content == digests.get(key) or (content is None and was.path.name == now.path.name):
                continue
            change = f"{key}: {now} is not the file that the run started from"
        elif _meaning(was) == _meaning(now):
            continue
        else:
            shown = ["not set" if value is None else one_line(value, 60) for value in (was, now)]
            change = f"{key} was {shown[0]} and is now {shown[1]}"
        raise InputError(
            f"{change}. A run cannot go on with another mesh or physics: "
            "change it back, or start a new run."
        )
