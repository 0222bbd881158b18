"""The folder of an ensemble: numbered runs of a what-if scenario, either all with its interventions
or all without them (the baseline)."""

import json
import math
import os
from pathlib import Path
from typing import Any

from hpccrime.errors import InputError
from hpccrime.storage import files, marks

SIDES = ("scenario", "baseline")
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


class Ensemble:
    def __init__(self, path: Path) -> None:
        self.path, self._list = path, path / "ensemble.json"

    def exists(self) -> bool:
        return _is_list(self._list)

    def about(self) -> dict[str, Any]:
        try:
            stored = json.loads(self._list.read_bytes())
            files.refuse_newer(stored["format_version"], self._list)
            return {key: stored[key] for key in ("fit", "plan", "values")}
        except (ValueError, KeyError):
            raise InputError(f"{self._list} is damaged. Run the scenario anew.") from None

    def require_free_for(self, about: dict[str, Any]) -> None:
        if self.exists():
            if not _is_same(self.about(), about):
                raise InputError(
                    f"{self.path.parent} holds another scenario: its fit, its plan or its members "
                    "differ. Choose another directory."
                )
        elif os.path.lexists(self.path) and (not self.path.is_dir() or any(self.path.iterdir())):
            raise InputError(
                f"{self.path} was not written by a scenario. Choose another directory."
            )

    def write(self, about: dict[str, Any]) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        head = {"format_version": files.FORMAT_VERSION, "kind": "hpccrime ensemble"}
        files.write_text(self._list, json.dumps(head | about, indent=2) + "\n")

    def members(self) -> list[Path]:
        return [self.path / str(number) for number in range(len(self.about()["values"]))]
