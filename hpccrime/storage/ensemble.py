"""The folder of an ensemble: numbered runs of a what-if scenario, either all with its interventions
or all without them (the baseline)."""

import json
import os
from pathlib import Path
from typing import Any

from hpccrime.errors import InputError
from hpccrime.storage import files, marks

SIDES = ("scenario", "baseline")
_is_list = marks.begins(rb'\{\s*"format_version": \d+,\s*"kind": "hpccrime ensemble"')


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
            if self.about() != about:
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
