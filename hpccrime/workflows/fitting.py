"""The `fit` command: fits the model to a city's incidents, and writes a case and a report."""

import math
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hpccrime import stack
from hpccrime.driver.stopping import received_signal
from hpccrime.errors import InputError, RunFailed, holding, take_cautions
from hpccrime.fitting import covariates, diagnostics, directory, fitted_case, wording
from hpccrime.fitting.background import final_background
from hpccrime.fitting.city import City
from hpccrime.fitting.estimate import Estimate
from hpccrime.fitting.near_repeats import knox_test
from hpccrime.fitting.parameters import Space
from hpccrime.fitting.piles import without_piles
from hpccrime.fitting.records import Records, first_scored
from hpccrime.fitting.search import Search
from hpccrime.fitting.stages import Stages
from hpccrime.parallel import launch, slurm
from hpccrime.parallel.collective import Comm, on_root, or_abort, root_logger, together
from hpccrime.settings import quantities
from hpccrime.settings.values import FileName
from hpccrime.storage.directory import RunDirectory
from hpccrime.workflows.fit_request import Request, digest_of, read_city
from hpccrime.workflows.reporting import report_again

_BEGUN = "begun_in_format"


def _begun(summary: dict[str, Any]) -> int:
    """Return the format of the release that began a fit, which a later one may have finished."""
    return int(summary.get(_BEGUN, summary.get("format_version", directory.FORMAT_VERSION)))


class _Stop(Exception):
    """Raised on every rank when a signal or the time limit ends a fit early."""


class FitJob:
    def __init__(self, request: Request, path: Path, comm: Comm, deadline: float | None) -> None:
        self._request, self._comm = request, comm
        self._directory, self._log = directory.FitDirectory(path), root_logger(comm)
        self._deadline = deadline or math.inf
        if (limit := slurm.deadline()) is not None:
            self._deadline = min(self._deadline, limit)

    def run(self, *, overwrite: bool) -> dict[str, Any] | None:
        """Run or resume the fit. Return its summary, or None if it was stopped early."""
        comm = self._comm
        with holding(), or_abort(comm.Dup()), ExitStack() as held:
            with together(comm):
                city, account = read_city(self._request)
                self._places = self._request.places()
                self._places.require_on(city.cells.frame, city.cells.grid.bounds)
            space = on_root(comm, self._space, city, overwrite)
            digest = on_root(comm, digest_of, city, space)
            if (old := on_root(comm, self._claim, digest, overwrite)).get("status") == "finished":
                self._log.info("%s already holds this fit", self._directory.path)
                if self._places.files():
                    on_root(comm, report_again, self._directory.path, self._places)
                return old
            with together(comm):
                if comm.rank == 0:
                    held.callback(RunDirectory(self._directory.path).lock().release)
            self._summary: dict[str, Any] = {"status": "running", "digest": digest, "journal": {}}
            self._summary |= old
            self._log.info(account)
            recorded = city.records
            if not space.is_classic:
                city = City(city.mesh, without_piles(recorded), city.covariates, use_cache=True)
            warnings = take_cautions()
            for text in warnings:
                self._log.warning(text)
            if self._summary["journal"]:
                self._log.info("resuming after %d results", len(self._summary["journal"]))
            stack.petsc(comm)
            knox = on_root(comm, knox_test, city.records)
            self._paused, self._saved = time.monotonic(), -1
            self._resumed_with = len(self._summary["journal"])
            try:
                search = Search(
                    city, space, comm, self._summary["journal"], self._save_and_check_stop
                )
                found = Stages(search, self._log).estimate(is_confirmed=knox["found"])
                self._save_and_check_stop()
                entries = {"near_repeats": knox, "account": account}
                return on_root(comm, self._write_results, city, recorded, found, entries, warnings)
            except _Stop as stop:
                self._log.warning("stopped by %s. The same command goes on from here.", stop)
                return None
            except OSError as error:
                raise RunFailed(
                    f"{self._directory.path} could not be written ({error.strerror}). Make room, "
                    "then give the same command."
                ) from None

    def _space(self, city: City, overwrite: bool) -> Space:
        """Return the parameters to fit. The command that began a fit of format 1 goes on with the
        paper's model, which was then the only one, and later finds that fit finished."""
        request, old = self._request, self._directory.stored() or {}
        labels = [covariates.label(each) for each in request.covariates]
        classic = Space.of(labels, {}, is_classic=True)
        if request.is_classic:
            return classic
        is_kept = old.get("status") != "finished" or not overwrite
        is_older = _begun(old) == 1
        is_same = old.get("digest") == digest_of(city, classic) and not request.stated
        if is_older and is_same and is_kept:
            self._log.warning(
                "an earlier release began the fit in %s, so it keeps the paper's model. To fit "
                "burglars who give up and come back, choose another directory.",
                self._directory.path,
            )
            return classic
        return Space.of(labels, request.stated, is_classic=False)

    def _claim(self, digest: str, overwrite: bool) -> dict[str, Any]:
        """Check that the directory may be used. Return the reusable part of its stored summary."""
        if (old := self._directory.stored()) is None:
            self._directory.require_free()
            return {}
        is_same, is_finished = old.get("digest") == digest, old.get("status") == "finished"
        is_whole = all(path.exists() for path in self._directory.files())
        has_lost_files = is_same and is_finished and not is_whole
        if has_lost_files or (overwrite and (is_finished or not is_same)):
            return {"files": old.get("files", {})} | ({_BEGUN: _begun(old)} if is_same else {})
        if not is_same:
            raise InputError(
                f"{self._directory.path} holds a fit of other data or options. Pass --overwrite "
                "to replace it, or choose another directory."
            )
        return old

    def _save_and_check_stop(self) -> None:
        if self._saved != len(self._summary["journal"]):
            on_root(self._comm, self._directory.write_summary, self._summary)
            self._saved = len(self._summary["journal"])
            if self._saved > self._resumed_with and self._comm.rank == 0:
                slurm.note_progress()
        now = time.monotonic()
        is_late, self._paused = now + (now - self._paused) >= self._deadline, now
        signal = received_signal() or launch.forwarded_signal()
        reason = signal or ("wall time" if is_late else None)
        for each in filter(None, self._comm.allgather(reason)):
            raise _Stop(each)

    def _write_results(
        self,
        city: City,
        records: Records,
        found: Estimate,
        entries: dict[str, Any],
        warnings: list[str],
    ) -> dict[str, Any]:
        """Write the fit of `city`. `records` keep their piles, and `entries` go to fit.json."""
        from hpccrime.report.document import write_page
        from hpccrime.report.pages.fit_page import fit_page, page_data

        self._log.info("checking the stability and the residuals")
        cells, values = city.cells, found.values()
        rate = final_background(city, values)
        is_recent = ~records.is_in_gap
        is_recent[:-365] = False
        for text in wording.doubts(found):
            warnings.append(text)
            self._log.warning(text)
        yearly = float(records.totals[is_recent].mean()) * (quantities.YEAR / quantities.DAY)
        choice = self._request.choice
        title = f"{FileName(self._request.boundary).path.stem}, fitted"
        summary: dict[str, Any] = {
            "status": "finished",
            "digest": self._summary["digest"],
            _BEGUN: _begun(self._summary),
            "title": title,
            "first_day": str(records.first),
            "scored_from": str(records.date(first_scored(records.length))),
            "last_day": str(records.date(records.length - 1)),
            "incidents": len(records.days),
            "incidents_scored": len(city.records.days[city.scored]),
            "burglaries_per_year": yearly,
            "size_m": cells.size,
            "model": "classic" if found.space.is_classic else "burglars",
            "scheme": fitted_case.SCHEME,
            "parameters": found.table(),
            "contagion": {"found": found.has_contagion, "gain_nats": found.gain},
            "log_score": found.log_score,
            "stability": diagnostics.stability(city.mesh, values, rate),
            "residuals": diagnostics.residuals(city, values),
            **entries,
            "warnings": warnings,
            "options": choice.model_dump(mode="json", exclude_none=True, exclude={"end"}),
            "search": found.to_json(),
            "versions": stack.versions(),
        }
        for text in self._directory.set_aside_foreign_files(self._summary.get("files", {})):
            self._log.warning(text)
        shown, folder = page_data(city, yearly), self._directory.path
        self._directory.write_maps(cells, rate, city.covariates, shown)
        fitted_case.write_case(
            *(folder, cells, found.central(), rate),
            boundary=directory.BOUNDARY,
            title=title,
            start=records.date(records.length),
            yearly=yearly,
            note=fitted_case.fit_note(summary),
        )
        page = fit_page(summary, cells, rate, shown, self._places)
        write_page(folder / directory.REPORT, page)
        self._directory.write_summary(summary | {"files": self._directory.checksums()})
        return summary
