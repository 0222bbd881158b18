"""The run directory: what is where, and who may write there."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpccrime.case.loading import as_toml
from hpccrime.case.schema import Case
from hpccrime.errors import InputError
from hpccrime.storage import files, lock

_HEADER = "# Written by hpccrime: the case of this run, with defaults and overrides filled in.\n"


@dataclass(frozen=True)
class RunDirectory:
    path: Path

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", Path(self.path))

    case = property(lambda self: self.path / "case.toml")
    summary = property(lambda self: self.path / "summary.json")
    history = property(lambda self: self.path / "history.csv")
    domain = property(lambda self: self.path / "domain.h5")
    fields = property(lambda self: self.path / "fields")
    index = property(lambda self: self.path / "fields.xdmf")
    checkpoints = property(lambda self: self.path / "checkpoints")
    report = property(lambda self: self.path / "report.html")
    log = property(lambda self: self.path / "run.log")
    stop = property(lambda self: self.path / "STOP")

    def _contents(self) -> list[Path]:
        """In an order that is safe to delete in: at no point does the rest look resumable."""
        paths = [self.checkpoints, self.summary, self.case, self.history, self.domain, self.fields]
        return [
            path for path in (*paths, self.index, self.report, self.log) if os.path.lexists(path)
        ]

    def is_ours(self) -> bool:
        return (self.path / lock.NAME).exists() or (self.domain.exists() and self.fields.is_dir())

    def holds_run(self) -> bool:
        """Whether a run got far enough here to be resumed."""
        return self.is_ours() and (self.case.exists() or any(self.checkpoints.glob("step-*[0-9]")))

    def require_run(self) -> None:
        if not self.holds_run():
            reason = "holds no run" if self.path.exists() else "does not exist"
            raise InputError(f"{self.path} {reason}. Name the directory that `run -o` wrote.")

    def require_free(self, *, overwrite: bool) -> None:
        """Refuse a directory that a new run may not write into."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Give -o a directory.")
        if not self.is_ours() and (foreign := self._contents()):
            raise InputError(
                f"{foreign[0]} was not written by a run, and a run would replace it. "
                "Choose another directory."
            )
        if self.holds_run() and not overwrite:
            if lock.is_held(self.path):
                raise InputError(f"{self.path} is in use by another job. Choose another directory.")
            raise InputError(
                f"{self.path} holds results. Pass --resume to continue them, or --overwrite to "
                "replace them, or choose another directory."
            )

    def lock(self) -> lock.Lock:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            return lock.Lock(self.path)
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written ({error.strerror}). Choose another directory."
            ) from None

    def clear(self) -> None:
        """Remove what a run wrote, and nothing else."""
        if self.checkpoints.exists():
            files.remove(files.partial_name(self.checkpoints))
            self.checkpoints.rename(files.partial_name(self.checkpoints))
        for path in self._contents():
            files.remove(path)

    def tidy(self) -> None:
        """Remove what a killed job left half written, and make the folders."""
        for folder in (self.fields, self.checkpoints):
            folder.mkdir(exist_ok=True)
        leftovers = [
            *self.fields.glob(f"*{files.PARTIAL}"),
            *self.checkpoints.glob(f"*{files.PARTIAL}"),
        ]
        leftovers += [*self.path.glob(f".*{files.PARTIAL}.*"), self.stop]
        for path in (*leftovers, *map(files.partial_name, (self.checkpoints, self.domain))):
            files.remove(path)

    def write_case(self, case: Case) -> None:
        files.write_text(self.case, _HEADER + as_toml(case))

    def write_summary(self, summary: dict[str, Any], *, durable: bool = True) -> None:
        text = json.dumps({"format_version": files.FORMAT_VERSION, **summary}, indent=2)
        files.write_text(self.summary, text + "\n", durable=durable)

    def stored_summary(self) -> dict[str, Any] | None:
        """None if it is missing or damaged. Raises InputError if its format is newer."""
        try:
            summary: dict[str, Any] = json.loads(self.summary.read_bytes())
            files.refuse_newer(summary["format_version"], self.summary)
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return summary if "status" in summary else None

    def read_summary(self) -> dict[str, Any]:
        """The summary. A run whose job died without a word reads as stopped, by "killed"."""
        self.require_run()
        is_live = lock.is_held(self.path)
        summary = self.stored_summary()
        if summary is None:
            fix = (
                "The run is starting; try again."
                if is_live
                else "`hpccrime resume` writes it anew."
            )
            raise InputError(f"{self.summary} is missing or damaged. {fix}")
        if summary["status"] == "running" and not (is_live or lock.is_held(self.path)):
            return summary | {"status": "stopped", "reason": "killed"}
        return summary
