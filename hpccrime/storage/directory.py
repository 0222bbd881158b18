"""The run directory: the paths of its files, and the checks that protect a user's files in it."""

import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpccrime.case.loading import as_toml
from hpccrime.case.schema import Case
from hpccrime.errors import InputError
from hpccrime.storage import checkpoint_folders, files, lock, marks

#: The files that every run writes, each with a test that recognises its content. They are deleted
#: in this order, because the last two mark the directory as a run's.
_FILES: dict[str, Callable[[Path], bool]] = {
    "case.toml": marks.is_case,
    "history.csv": marks.is_history,
    "fields.xdmf": marks.is_index,
    "run.log": marks.is_log,
    "summary.json": marks.is_summary,
    "domain.h5": marks.is_domain,
}
_FRAME = re.compile(r"([0-9]{6}|[1-9][0-9]{6,})\.h5")
_DRAFT = re.compile(rf"\.[0-9]+{re.escape(files.PARTIAL)}\.(.+)")


class RunDirectory:
    def __init__(self, path: Path) -> None:
        self.path = path = Path(path)
        self.case = path / "case.toml"
        self.summary = path / "summary.json"
        self.history = path / "history.csv"
        self.domain = path / "domain.h5"
        self.fields = path / "fields"
        self.index = path / "fields.xdmf"
        self.checkpoints = path / "checkpoints"
        self.report = path / "report.html"
        self.log = path / "run.log"
        self.strikes = path / "strikes.csv"
        self.stop = path / "STOP"

    def numbered_frames(self) -> dict[int, Path]:
        """Return the files named like saved fields, NNNNNN.h5, in order. They are not opened."""
        paths = (path for path in self.fields.glob("*.h5") if _FRAME.fullmatch(path.name))
        return dict(sorted((int(path.stem), path) for path in paths))

    def reserves(self, path: Path) -> bool:
        """Return whether `path` is one of a run's own files. Checkpoints are not considered."""
        if path.parent == self.fields:
            return bool(_FRAME.fullmatch(path.name))
        if path == self.strikes:
            return marks.is_strikes(path)
        return path.parent == self.path and path.name in (*_FILES, self.report.name, lock.NAME)

    def is_ours(self) -> bool:
        """Return whether a run has written here, judged by the files' content and names."""
        has_names = os.path.lexists(self.path / lock.NAME) or (
            os.path.exists(self.domain) and os.path.isdir(self.fields)
        )
        return has_names and (
            marks.is_summary(self.summary)
            or marks.is_domain(self.domain)
            or bool(checkpoint_folders.folders(self.checkpoints))
        )

    def holds_run(self) -> bool:
        """Return whether a run got far enough in this directory to be resumed."""
        return self.is_ours() and (
            os.path.lexists(self.case) or bool(checkpoint_folders.folders(self.checkpoints))
        )

    def require_run(self, advice: str = "") -> None:
        if not self.holds_run():
            reason = "holds no run" if self.path.exists() else "does not exist"
            fix = f"Name the directory that `run -o` wrote. {advice}".strip()
            raise InputError(f"{self.path} {reason}. {fix}")

    def require_free(self, *, overwrite: bool) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Give -o a directory.")
        # List the files first, or those of a run that is just starting could look like a user's.
        if (foreign := self._foreign_files()) and not self.is_ours():
            raise InputError(
                f"{foreign[0]} was not written by a run, and a run would replace it. "
                "Choose another directory."
            )
        if self.holds_run() and not overwrite:
            if lock.is_held(self.path):
                raise InputError(f"{self.path} {lock.IN_USE}. Choose another directory.")
            raise InputError(
                f"{self.path} holds results. Pass --resume to continue them, or --overwrite to "
                "replace them, or choose another directory."
            )

    def _foreign_files(self) -> list[Path]:
        """List the user's files that a first run in this directory would overwrite or delete."""
        draft = files.partial_name(self.domain)
        paths = [*(self.path / name for name in _FILES), self.report, draft]
        found = [path for path in (*paths, self.fields, self.checkpoints) if os.path.lexists(path)]
        if not os.path.lexists(self.path / lock.NAME):
            return found
        # A run that was killed while starting leaves these files behind; they may be replaced.
        harmless = {self.log: marks.is_empty, draft: marks.is_hdf5_draft}
        harmless |= dict.fromkeys((self.fields, self.checkpoints), Path.is_dir)
        return self._frame_drafts() + [
            path
            for path in found
            if path.is_symlink() or path not in harmless or not harmless[path](path)
        ]

    def require_own_folders(self) -> None:
        """Refuse a `fields` or `checkpoints` that is a file, or a link to data not of this run."""
        holds_ours: dict[Path, Callable[[], object]] = {
            self.fields: lambda: any(map(marks.is_frame, self.numbered_frames().values())),
            self.checkpoints: lambda: checkpoint_folders.folders(self.checkpoints),
        }
        for folder, test in holds_ours.items():
            if not os.path.lexists(folder) or (not folder.is_symlink() and folder.is_dir()):
                continue
            home = Path(os.path.realpath(folder)).parent
            is_anothers = home != self.path.resolve() and RunDirectory(home).is_ours()
            if is_anothers or not os.path.isdir(folder) or not test():
                raise InputError(
                    f"{folder} is a link or a file, and not this run's own folder. Put a copy of "
                    "that folder in its place."
                )

    def lock(self) -> lock.Lock:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            return lock.Lock(self.path)
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written ({error.strerror}). Choose another directory."
            ) from None

    def set_aside_foreign_files(self, *, fresh: bool, has_strikes: bool = False) -> list[str]:
        """Rename a user's files that have a run file's name to NAME.kept. Return the warnings."""
        foreign = [
            path
            for name, is_ours in (_FILES | {self.strikes.name: marks.is_strikes}).items()
            if has_strikes or name in _FILES
            if os.path.lexists(path := self.path / name)
            and not is_ours(path)
            and (path.is_symlink() or not marks.is_empty(path))
        ]
        if fresh:
            folders = (self.fields, self.checkpoints)
            foreign += [path for path in folders if path.is_symlink() or path.is_file()]
        return [
            f"{path} was not as a run writes it, and is kept as {files.set_aside(path).name}"
            for path in foreign
        ]

    def clear(self) -> None:
        """Remove the run's files, in such an order that a kill leaves a resumable run or no run.

        Call `set_aside_foreign_files` first, or a user's file with a run file's name is lost.
        """
        self.case.unlink(missing_ok=True)
        checkpoint_folders.drop_checkpoints(self.checkpoints, after=-1)
        self.drop_frames(0)
        for path, is_ours in ((self.report, marks.is_report), (self.strikes, marks.is_strikes)):
            if is_ours(path):
                path.unlink()
        for name in _FILES:
            (self.path / name).unlink(missing_ok=True)

    def drop_frames(self, kept: int) -> None:
        """Remove the saved fields numbered `kept` and higher, which a resumed run writes again."""
        for number, path in reversed(self.numbered_frames().items()):
            if number >= kept and marks.is_frame(path):
                path.unlink()

    def _frame_drafts(self) -> list[Path]:
        drafts = self.fields.glob(f"*{files.PARTIAL}")
        return [path for path in drafts if _FRAME.fullmatch(path.stem)]

    def remove_leftovers(self, old_stop: object) -> None:
        """Delete a killed job's unfinished files and an old, empty STOP. Create the subfolders.

        `old_stop` is the STOP file's inode and modification time when this job began. One that has
        been touched since then asks this job to stop, so it stays.
        """
        for folder in (self.fields, self.checkpoints):
            folder.mkdir(exist_ok=True)
        leftovers = [*self._frame_drafts(), files.partial_name(self.domain)]
        for path in self.path.iterdir():
            if (draft := _DRAFT.fullmatch(path.name)) and self.reserves(self.path / draft[1]):
                leftovers.append(path)
        is_old = old_stop and files.stamp(self.stop) == old_stop
        if is_old and marks.is_empty(self.stop) and not self.stop.is_symlink():
            leftovers.append(self.stop)
        for path in leftovers:
            if not os.path.isdir(path):
                path.unlink(missing_ok=True)
        for path in (self.history, self.log, *filter(marks.is_strikes, [self.strikes])):
            files.detach(path)

    def has_lost_checkpoints(self) -> bool:
        if checkpoint_folders.folders(self.checkpoints):
            return False
        summary = self.stored_summary() or {}
        has_log = marks.is_log(self.log) or marks.is_empty(self.log)
        if has_log and re.search(rb"INFO checkpoint step-\d", self.log.read_bytes()):
            return True
        if "checkpoint_time" in summary:
            return summary["checkpoint_time"] is not None
        if summary.get("status") in ("finished", "stopped") or summary.get("restarts"):
            return True
        # If neither the log nor the summary settles it, assume that checkpoints were lost: starting
        # again from time 0 could overwrite days of results.
        return not has_log and summary.get("steps") != 0

    def write_case(self, case: Case) -> None:
        files.write_text(self.case, marks.CASE_HEADER + as_toml(case))

    def write_summary(self, summary: dict[str, Any], *, durable: bool = True) -> None:
        text = json.dumps({"format_version": files.FORMAT_VERSION, **summary}, indent=2)
        files.write_text(self.summary, text + "\n", durable=durable)

    def stored_summary(self) -> dict[str, Any] | None:
        try:
            summary: dict[str, Any] = json.loads(self.summary.read_bytes())
            files.refuse_newer(summary["format_version"], self.summary)
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return summary if "status" in summary else None

    def read_summary(self) -> dict[str, Any]:
        """Return the summary, with the status "stopped" and reason "killed" if the job died."""
        self.require_run()
        is_live = lock.is_held(self.path)
        summary = self.stored_summary()
        if summary is None:
            fix = (
                "The run is starting; try again."
                if is_live
                else "`hpccrime resume` writes it anew from a checkpoint."
            )
            raise InputError(f"{self.summary} is missing or damaged. {fix}")
        if summary["status"] == "running" and not (is_live or lock.is_held(self.path)):
            return summary | {"status": "stopped", "reason": "killed"}
        return summary
