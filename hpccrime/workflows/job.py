"""Running and resuming: two verbs over one path."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from hpccrime import stack
from hpccrime.case import quantities
from hpccrime.case.schema import Case
from hpccrime.driver.loop import Driver, Observer
from hpccrime.driver.recorder import Recorder
from hpccrime.driver.stopping import listening
from hpccrime.errors import InputError, RunFailed, naming
from hpccrime.geometry.inputs import Inputs
from hpccrime.model import Model, Phases
from hpccrime.parallel.collective import Comm, on_root, or_abort, root_logger, together
from hpccrime.parallel.launch import refuse_wrong_launcher
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.domain_file import write_domain
from hpccrime.storage.results import Results, Run
from hpccrime.workflows import origins


def deadline_after(wall_time: float | str | None, elapsed: float = 0.0) -> float | None:
    if wall_time is None:
        return None
    try:
        seconds = quantities.seconds(wall_time) if isinstance(wall_time, str) else wall_time
    except ValueError as error:
        raise InputError(f"--wall-time {error}") from None
    return time.monotonic() + seconds - elapsed


def build_model(case: Case, inputs: Inputs, comm: Comm, phases: Phases) -> Model:
    if case.model == "pde":
        stack.petsc(comm)
        from hpccrime.pde.model import PdeModel

        return PdeModel(case, inputs, comm, phases)
    stack.prepare_adios2(comm)
    from hpccrime.agents.model import LatticeModel

    return LatticeModel(case, inputs, comm, phases)


class Job:
    """One stay in a run directory. Nothing is written until all the input has proved good."""

    def __init__(
        self,
        path: Path,
        comm: Any,
        deadline: float | None,
        report: bool,
        observer: Observer | None = None,
    ) -> None:
        self._phases = Phases()
        if comm is None:
            comm = stack.mpi().COMM_WORLD
            refuse_wrong_launcher(comm.size)
        self._comm: Comm = comm
        self._directory = RunDirectory(path)
        self._deadline, self._report, self._observer = deadline, report, observer
        self._log = root_logger(comm)

    def run(self, case: Case, *, overwrite: bool, resume: bool, branch_from: Path | None) -> Run:
        comm, directory = self._comm, self._directory
        if resume and overwrite:
            raise InputError("--resume and --overwrite contradict each other. Pass one.")
        if resume and on_root(comm, directory.holds_run):
            return self.resume({}, case)
        if branch_from and branch_from.resolve().is_relative_to(directory.path.resolve()):
            raise InputError("--from and -o name the same run. Give the branch its own directory.")

        def claim() -> None:
            directory.require_free(overwrite=overwrite)

        on_root(comm, claim)
        with self._guarded():
            if branch_from is None:
                origin = origins.from_case(case, comm)
            else:
                origin = origins.from_other_run(case, branch_from, comm)
            with closing(self._model(origin)) as model, self._locked(), or_abort(self._lifeline):
                on_root(comm, claim)
                return self._proceed(origin, model, fresh=True)

    def resume(self, overrides: Mapping[str, Any], given: Case | None = None) -> Run:
        on_root(self._comm, self._directory.require_run)
        with self._guarded(), self._locked():
            origin = origins.from_own_directory(self._directory, given, overrides, self._comm)
            with closing(self._model(origin)) as model, or_abort(self._lifeline):
                return self._proceed(origin, model, fresh=False)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        self._lifeline = self._comm.Dup()
        try:
            with listening(), or_abort(self._lifeline):
                yield
        finally:
            self._lifeline.Free()

    def _model(self, origin: origins.Origin) -> Model:
        with naming(origin.case.source):
            model = build_model(origin.case, origin.inputs, self._comm, self._phases)
            if origin.checkpoint is not None:
                model.restore(origin.checkpoint.state(model.layout))
        return model

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with ExitStack() as held:
            with together(self._comm):
                if self._comm.rank == 0:
                    held.callback(self._directory.lock().release)
            yield
        self._comm.barrier()

    def _proceed(self, origin: origins.Origin, model: Model, *, fresh: bool) -> Run:
        comm, directory, case = self._comm, self._directory, origin.case
        recorder = Recorder(directory, case, origin.inputs, model, self._phases)
        with ExitStack() as logged:
            try:
                if fresh:
                    on_root(comm, directory.clear)
                with together(comm):
                    if comm.rank == 0:
                        logged.enter_context(_logging_to(directory.log))
                if not origin.is_stored:
                    write_domain(comm, directory.domain, origin.inputs)
                recorder.start(origin.checkpoint, branch=origin.is_branch)
                if origin.is_branch:
                    # Its own checkpoint comes before its case: it must never start from time 0.
                    recorder.checkpoint()
                on_root(comm, directory.write_case, case)
            except OSError as error:
                raise RunFailed(
                    f"{directory.path} could not be written ({error.strerror}). "
                    "Make room, then try again."
                ) from None
            self._announce(origin, recorder.progress.time)
            self._phases.switch("bookkeeping")
            summary = Driver(case, model, recorder, self._deadline, self._observer).run()
            for warning in summary["warnings"]:
                self._log.warning(warning)
            status, reason = summary["status"], summary["reason"]
            self._log.debug(
                "%s at t = %.6g%s", status, summary["time"], f": {reason}" if reason else ""
            )
            if status != "stopped":
                on_root(comm, self._conclude, summary)
        if status == "failed":
            raise RunFailed(f"{reason} The last good state is saved in {directory.path}.")
        return on_root(comm, Run, directory.path)

    def _announce(self, origin: origins.Origin, time: float) -> None:
        for note in origin.inputs.notes:
            self._log.info(note)
        for warning in origin.warnings:
            self._log.warning(warning)
        case, ranks = origin.case, self._comm.size
        self._log.info(
            "%s: %s on %s nodes and %d rank%s, %s t = %g to %g",
            *(case.source, case.model, f"{origin.inputs.place.size:,}", ranks, "s" * (ranks > 1)),
            *(
                "resumed at" if origin.checkpoint and not origin.is_branch else "from",
                time,
                case.time.end,
            ),
        )

    def _conclude(self, summary: dict[str, Any]) -> None:
        """Add what needs the whole field to the summary, and write the report."""
        from hpccrime.analysis.conclusions import conclusions

        try:
            self._directory.write_summary(summary | conclusions(Results(self._directory.path)))
            if self._report:
                from hpccrime.report.page import write_report

                write_report(Results(self._directory.path))
        except (OSError, InputError) as error:
            self._log.warning("the results are saved, but their report is not: %s", error)


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported by the next thing that matters more than the log."""


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    logger, handler = logging.getLogger("hpccrime"), _LogFile(path, encoding="utf-8")
    handler.setFormatter(
        logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")
    )
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        with suppress(OSError):
            handler.close()
