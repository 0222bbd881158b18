"""Carries out `run` and `resume`: checks the input, locks the directory, steps, and reports."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from hpccrime.case.effects import writes_strikes
from hpccrime.case.schema import Case
from hpccrime.case.supplied import carrying, supplied
from hpccrime.driver.clock import Progress
from hpccrime.driver.loop import Driver, Observer
from hpccrime.driver.recorder import Recorder
from hpccrime.driver.stopping import listening, received_signal
from hpccrime.errors import InputError, Interrupted, RunFailed, holding, naming, take_cautions
from hpccrime.models.variant import Variant
from hpccrime.parallel import watchdog
from hpccrime.parallel.collective import on_root, or_abort, require_same_call, root_logger, together
from hpccrime.parallel.memory import return_freed_memory
from hpccrime.parallel.watchdog import Stage
from hpccrime.report.run import Run
from hpccrime.settings import quantities
from hpccrime.simulation.building import build_stepper, communicator
from hpccrime.simulation.view import View, detach_stepper
from hpccrime.stepper import Phases, Stepper
from hpccrime.storage import files
from hpccrime.storage.checkpoint_arrays import load_adios2
from hpccrime.storage.checkpoints import try_checkpoint
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.domain_file import read_domain, write_domain
from hpccrime.storage.results import Results
from hpccrime.workflows import origins, state_start


def deadline_after(wall_time: float | str | None, elapsed: float = 0.0) -> float | None:
    """Return the monotonic time when `wall_time` runs out, given the seconds already `elapsed`."""
    if wall_time is None:
        return None
    if not isinstance(wall_time, str | Real):
        raise InputError('wall_time must be seconds, or a text like "55 min".')
    try:
        seconds = quantities.seconds(wall_time) if isinstance(wall_time, str) else wall_time
    except ValueError as error:
        raise InputError(f"--wall-time {error}") from None
    return time.monotonic() + seconds - elapsed


class Job:
    """One call of `run` or `resume`. It changes no results until all its input is validated."""

    def __init__(
        self,
        path: Path,
        comm: Any,
        deadline: float | None,
        report: bool,
        observer: Observer | None = None,
        callback: Callable[[View], object] | None = None,
    ) -> None:
        self._phases = Phases()
        if callback is not None and not callable(callback):
            raise InputError("callback must be a function, which takes the state after a step.")
        self._comm = comm = communicator(comm)
        # A callback may change the working directory, so the path must then be absolute.
        self._directory = RunDirectory(path.absolute() if callback else path)
        self._deadline, self._report, self._observer = deadline, report, observer
        self._callback = callback
        self._log = root_logger(comm)
        self._old_stop: object = None
        with suppress(OSError):  # An unreadable directory is reported later, by all ranks at once.
            self._old_stop = files.stamp(self._directory.stop) if comm.rank == 0 else None

    def run(
        self, load: Callable[[], Case], *, overwrite: bool, resume: bool, branch_from: Path | None
    ) -> Run:
        """Run the case that `load` returns. If `load` fails on any rank, all raise its error."""
        comm, directory = self._comm, self._directory

        def require_free_directory() -> None:
            home = os.path.realpath(directory.path)
            if branch_from and Path(os.path.realpath(branch_from)).is_relative_to(home):
                raise InputError(
                    "--from and -o name the same run. Give the branch its own directory."
                )
            directory.require_free(overwrite=overwrite)

        with self._guarded():
            with together(comm):
                case = load()
            if resume and overwrite:
                raise InputError("--resume and --overwrite contradict each other. Pass one.")
            if resume and on_root(comm, directory.holds_run):
                return self._resume({}, None, case)
            on_root(comm, require_free_directory)
            if branch_from is None:
                origin = origins.from_case(case, comm)
            elif on_root(comm, state_start.is_state_file, branch_from):
                origin = state_start.from_state_file(case, branch_from, comm)
            else:
                origin = origins.from_other_run(case, branch_from, comm)
            with (
                closing(self._build_stepper(origin)) as stepper,
                self._locked(),
                or_abort(self._lifeline),
            ):
                on_root(comm, require_free_directory)
                return self._step_and_save(origin, stepper, fresh=True)

    def resume(self, overrides: Mapping[str, Any], variant: Variant | None = None) -> Run:
        with self._guarded():
            advice = "To go on with a sweep, a fit or a scenario, give its own command again."
            on_root(self._comm, self._directory.require_run, advice)
            return self._resume(overrides, variant, None)

    def _resume(
        self, overrides: Mapping[str, Any], variant: Variant | None, given: Case | None
    ) -> Run:
        comm, directory = self._comm, self._directory
        if on_root(comm, origins.is_finished_copy, directory, given):
            for text in take_cautions():
                self._log.warning(text)
            return on_root(comm, Run, directory.path)
        on_root(comm, directory.require_own_folders)
        with self._locked():
            origin = origins.from_own_directory(directory, given, overrides, variant, comm)
            with closing(self._build_stepper(origin)) as stepper, or_abort(self._lifeline):
                return self._step_and_save(origin, stepper, fresh=False)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        self._lifeline = self._comm.Dup()
        watchdog.enter(Stage.INPUT)
        try:
            with listening(), holding(), or_abort(self._lifeline):
                yield
        finally:
            self._lifeline.Free()

    def _build_stepper(self, origin: origins.Origin) -> Stepper:
        watchdog.enter(Stage.MODEL)
        with naming(origin.case.source):
            stepper = build_stepper(origin.case, origin.inputs, self._comm, self._phases)
            if origin.checkpoint is not None:
                state = origin.checkpoint.state(stepper.layout)
                if origin.restarts_hooks or origin.has_other_physics:
                    state = state.after_a_jump(restart_model=origin.restarts_hooks)
                stepper.restore(state)
            if origin.set_fields:
                origin.set_fields(stepper)
        load_adios2(self._comm)
        return stepper

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with ExitStack() as held:
            with watchdog.during(Stage.INPUT), together(self._comm):
                if self._comm.rank == 0:
                    held.callback(self._directory.lock().release)
            yield
        self._comm.barrier()

    def _step_and_save(self, origin: origins.Origin, stepper: Stepper, *, fresh: bool) -> Run:
        comm, directory, case = self._comm, self._directory, origin.case
        recorder = Recorder(directory, case, origin.inputs, stepper, self._phases, self._old_stop)
        recorder.progress = origin.progress or recorder.progress
        with ExitStack() as cleanup:
            try:
                moved = on_root(comm, self._prepare_directory, fresh, writes_strikes(case))
                with together(comm):
                    if comm.rank == 0:
                        cleanup.enter_context(_logging_to(directory.log))
                watchdog.log_to(directory.log)
                if not origin.inputs_are_stored:
                    write_domain(comm, directory.domain, origin.inputs)
                recorder.start(
                    origin.checkpoint, origin.spans, origin.cautions, branch=origin.is_branch
                )
                try_checkpoint(directory.checkpoints, stepper.state(), stepper.layout)
                began = recorder.progress.steps
                self._log_start(origin, recorder, moved)
                if origin.is_branch:
                    # A run begun from another needs a checkpoint now, or it would resume at t = 0.
                    recorder.checkpoint()
                if origin.previous_case:
                    # Save the old settings in the summary before the new case file replaces them.
                    recorder.summary("running")
                on_root(comm, directory.write_case, case)
            except OSError as error:
                raise RunFailed(
                    f"{directory.path} could not be written ({error.strerror}). "
                    "Make room, then try again."
                ) from None
            self._phases.switch("bookkeeping")
            view = View(stepper, recorder.progress, lambda: read_domain(directory.domain).place)
            cleanup.callback(detach_stepper, view)
            summary = Driver(
                case, stepper, recorder, self._deadline, partial(self._after_step, view)
            ).run()
            for warning in summary["warnings"]:
                if warning not in summary["input_warnings"]:
                    self._log.warning(warning)
            if origin.previous_case and summary["steps"] == began:
                self._log.warning(origins.no_step_warning(origin.previous_case, case))
                on_root(comm, directory.write_case, origin.previous_case)
            status, reason = summary["status"], summary["reason"]
            self._log.debug(
                "%s at t = %.6g%s", status, summary["time"], f": {reason}" if reason else ""
            )
            if status != "stopped":
                watchdog.enter(Stage.REPORT)
                stepper.close()  # The report needs the stepper's memory.
                return_freed_memory()
                on_root(comm, self._conclude, case, summary)
            recorder.log_cautions()
        if status == "failed":
            raise RunFailed(f"{reason} The last good state is saved in {directory.path}.")
        return on_root(comm, Run, directory.path)

    def _after_step(self, view: View, progress: Progress, end: float) -> None:
        if self._observer and self._comm.rank == 0:
            self._observer(progress, end)
        if self._callback:
            try:
                with or_abort(self._lifeline):
                    self._callback(view)
                    require_same_call(self._comm, "the end of the callback")
            except BaseException as error:
                if isinstance(error, KeyboardInterrupt) and received_signal():
                    raise  # A second Ctrl-C ends the run at once, without a checkpoint.
                raise Interrupted(f"the callback raised {type(error).__name__}") from error

    def _prepare_directory(self, fresh: bool, has_strikes: bool) -> list[str]:
        moved = self._directory.set_aside_foreign_files(fresh=fresh, has_strikes=has_strikes)
        if fresh:
            self._directory.clear()
        self._directory.remove_leftovers(self._old_stop)
        return moved

    def _log_start(self, origin: origins.Origin, recorder: Recorder, warnings: list[str]) -> None:
        for note in origin.inputs.notes:
            self._log.info(note)
        for warning in (*origin.warnings, *warnings):
            self._log.warning(warning)
        recorder.log_cautions()
        case, ranks = origin.case, self._comm.size
        where = f"{origin.inputs.place.size:,} nodes and {ranks} rank{'s' * (ranks > 1)}"
        start = "resumed at" if origin.checkpoint and not origin.is_branch else "from"
        times = f"t = {recorder.progress.time:g} to {case.time.end:g}"
        self._log.info("%s: %s on %s, %s %s", case.source, case.model, where, start, times)

    def _conclude(self, case: Case, summary: dict[str, Any]) -> None:
        from hpccrime.analysis.conclusions import conclusions

        try:
            run = Results(self._directory.path)
            run.case = carrying(run.case, supplied(case))
            self._directory.write_summary(summary | conclusions(run))
            if self._report:
                from hpccrime.report.pages.run_page import write_report

                write_report(Results(self._directory.path))
        except (OSError, InputError) as error:
            self._log.warning("the results are saved, but their report is not: %s", error)


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """Ignore a failed write to the log. Saving the next result will report a full disk."""


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    logger, handler = logging.getLogger("hpccrime"), _LogFile(path, encoding="utf-8")
    line = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")
    handler.setFormatter(line)
    handler.addFilter(lambda record: not getattr(record, "is_repeat", False))
    # With no handler, `logging` prints warnings itself. Adding the file would silence them.
    screen = [logging.lastResort] if logging.lastResort and not logger.hasHandlers() else []
    level = logger.level
    logger.setLevel(logging.DEBUG)
    for each in (handler, *screen):
        logger.addHandler(each)
    try:
        yield
    finally:
        for each in (handler, *screen):
            logger.removeHandler(each)
        logger.setLevel(level)
        with suppress(OSError):
            handler.close()
