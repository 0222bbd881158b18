"""The folder that `scenario` writes. For member K, cities/K holds the case, baseline/K the run
without the plan, and scenario/K the run with it. The numbered runs of one side are an ensemble."""

import json
import math
import os
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from hpccrime.errors import InputError
from hpccrime.storage import files, lock, marks
from hpccrime.storage.directory import RunDirectory

#: Version 1 had no records of members, since it dropped none and found no strengths.
FORMAT_VERSION = 2
SIDES = ("scenario", "baseline")
CITIES, GIVING_UP = "cities", "giving-up"
#: The reasons for which a set of parameter values is dropped.
LEFT_THE_MAP, FAILED, OUT_OF_REACH = "left_the_map", "failed", "fall_out_of_reach"
RAN_AWAY, GREW_HOTSPOTS = "plan_ran_away", "plan_grew_hotspots"
_is_list = marks.begins(rb'\{\s*"format_version": \d+,\s*"kind": "hpccrime ensemble"')


def _is_same(old: Any, new: Any) -> bool:
    """Return whether two descriptions are of one scenario, wherever each of them was made.

    Paths are passed over, since a plan's files are also listed by the digests of their content.
    The drawn parameters may differ in their last digits between machines.
    """
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(
            _is_same(old[k], new[k]) for k in old.keys() - {"file"}
        )
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_is_same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-10)
    return bool(old == new)


def _write(path: Path, kind: str, content: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    head = {"format_version": FORMAT_VERSION, "kind": f"hpccrime {kind}"}
    files.write_text(path, json.dumps(head | content, indent=2) + "\n")


def _read(path: Path, keys: list[str]) -> dict[str, Any]:
    try:
        stored: dict[str, Any] = json.loads(path.read_bytes())
        files.refuse_newer(stored["format_version"], path, FORMAT_VERSION)
        return stored | {key: stored[key] for key in keys}
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Run the scenario anew.") from None


def remove_empty(*folders: Path) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


@dataclass
class Record:
    """What has become of a member.

    `dropped` has a reason for each set of values that was dropped, and `values` is the set that was
    kept, once it has run. `trials` lists each cut and the fall that it gave, by the intervention's
    index. `strengths` are those found, in the order of the plan's falls.
    """

    dropped: list[str] = field(default_factory=list)
    values: dict[str, float] | None = None
    trials: dict[str, list[list[float]]] = field(default_factory=dict)
    strengths: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class MemberFolders:
    city: Path
    scenario: Path
    baseline: Path

    @classmethod
    def numbered(cls, study: Path, number: int) -> Self:
        return cls(*(study / part / str(number) for part in (CITIES, *SIDES)))

    @classmethod
    def giving_up(cls, study: Path, share: float) -> Self:
        """Return the folders of the fit's own values, with another share who give up."""
        return cls(*(study / GIVING_UP / f"{share:g}" / part for part in ("city", *SIDES)))

    @property
    def record(self) -> Path:
        return self.city / "member.json"

    def read_record(self) -> Record:
        keys = list(asdict(Record()))
        stored = _read(self.record, keys) if self.record.exists() else asdict(Record())
        return Record(*(stored[key] for key in keys))

    def write_record(self, record: Record) -> None:
        _write(self.record, "member", asdict(record))

    def remove_runs(self, *, keep_baseline: bool = False) -> None:
        """Delete what the runs wrote, and their folders unless a user has put files in them."""
        for path in (self.scenario, self.baseline)[: 2 - keep_baseline]:
            if (run := RunDirectory(path)).is_ours():
                held = run.lock()
                try:
                    run.set_aside_foreign_files(fresh=True)
                    run.clear()
                finally:
                    held.release()
                (path / lock.NAME).unlink()
                remove_empty(run.fields, run.checkpoints, path)


class Ensemble:
    """One side of a scenario. In its ensemble.json, `fit`, `plan` and `values`, the members' first
    draws, tell one scenario from another. `outcome` is added when all members have run."""

    def __init__(self, path: Path) -> None:
        self.path, self._list = path, path / "ensemble.json"

    def exists(self) -> bool:
        return _is_list(self._list)

    def about(self) -> dict[str, Any]:
        return {"outcome": None} | _read(self._list, ["fit", "plan", "values"])

    def require_free_for(self, about: dict[str, Any]) -> None:
        if self.exists():
            stored = self.about()
            if not all(_is_same(stored[key], about[key]) for key in ("fit", "plan", "values")):
                raise InputError(
                    f"{self.path.parent} holds another scenario: its fit, its plan or its members "
                    "differ. Choose another directory."
                )
        elif os.path.lexists(self.path) and (not self.path.is_dir() or any(self.path.iterdir())):
            raise InputError(
                f"{self.path} was not written by a scenario. Choose another directory."
            )

    def write(self, about: dict[str, Any]) -> None:
        _write(self._list, "ensemble", about | {"side": self.path.name})

    def remove(self) -> None:
        self._list.unlink()
        remove_empty(self.path)

    def records(self) -> list[Record]:
        """Return each member's record. Raise InputError unless the scenario has finished."""
        about = self.about()
        if about["format_version"] == 1:
            return [Record(values=each) for each in about["values"]]
        if about["outcome"] is None:
            raise InputError(f"{self.path} is not finished. Give the scenario's command again.")
        return [Record(**each) for each in about["outcome"]["members"]]

    def members(self) -> dict[int, Path]:
        """Return the runs of the members that were kept, by number. The fit's own values are 0."""
        return {k: self.path / str(k) for k, each in enumerate(self.records()) if each.values}

    def giving_up_run(self, share: float) -> Path:
        folders = MemberFolders.giving_up(self.path.resolve().parent, share)
        return folders.baseline if self.about()["side"] == "baseline" else folders.scenario
