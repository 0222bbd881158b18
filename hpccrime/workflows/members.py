"""Runs one member of a scenario: a set of a fit's parameter values, without and with the plan."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path

from hpccrime import stack
from hpccrime.analysis import falls
from hpccrime.analysis.drift import FittedMap
from hpccrime.case.schema import Case
from hpccrime.errors import RunFailed
from hpccrime.fitting.fitted_case import CASE
from hpccrime.fitting.parameters import Values
from hpccrime.models.outings.keys import UNBOUNDED
from hpccrime.simulation.view import View
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.ensemble import (
    FAILED,
    GREW_HOTSPOTS,
    LEFT_THE_MAP,
    OUT_OF_REACH,
    RAN_AWAY,
    MemberFolders,
)
from hpccrime.storage.results import Results
from hpccrime.workflows.job import Job
from hpccrime.workflows.plans import Plan


class Stopped(Exception):
    """A run ended early, for the reason that this holds, and can be resumed."""


class _Dropped(Exception):
    """A set of values is of no use, for the reason that this holds."""


def _is_finished(path: Path) -> bool:
    return RunDirectory(path).holds_run() and Results(path).summary["status"] == "finished"


class Member:
    """Tries sets of values in turn, until one keeps to the fitted map and gives the plan's falls.

    Its record says what was dropped and tried so far. So it goes on after a stop as it would have
    without one, and it depends on no other member.
    """

    def __init__(
        self, folders: MemberFolders, plan: Plan, boundary: str, deadline: float | None
    ) -> None:
        self._folders, self._plan, self._boundary = folders, plan, boundary
        self._deadline, self._record = deadline, folders.read_record()

    def run(self, candidates: Sequence[Values], write_city: Callable[[Values], None]) -> None:
        """Run the first of `candidates` that is not dropped. Raise Stopped if told to stop."""
        folders, record = self._folders, self._record
        if record.values and not all(map(_is_finished, (folders.baseline, folders.scenario))):
            record.values = None  # A run was lost. The recorded trials give the same strengths.
        while record.values is None and len(record.dropped) < len(candidates):
            values = candidates[len(record.dropped)]
            if not (folders.city / CASE).exists():
                write_city(values)
            try:
                self._run_baseline()
                self._run_plan()
                record.values = dict(values)
            except _Dropped as reason:
                folders.remove_runs()
                (folders.city / CASE).unlink()
                record.dropped.append(str(reason))
                # The last candidate's trials stay, to say how far it fell short.
                if len(record.dropped) < len(candidates):
                    record.trials = {}
            folders.write_record(record)

    def _case(self, strengths: Mapping[int, float] | None) -> Case:
        return self._plan.case(self._folders.city / CASE, self._boundary, strengths)

    def _run(
        self, strengths: Mapping[int, float] | None, watch: Callable[[View], None] | None = None
    ) -> Results:
        path = self._folders.baseline if strengths is None else self._folders.scenario
        job = Job(path, stack.mpi().COMM_SELF, self._deadline, False, callback=watch)
        try:
            run = job.run(
                self._case(strengths).model_copy, overwrite=False, resume=True, branch_from=None
            )
        except RunFailed as failure:
            if isinstance(failure.__context__, OSError):  # A full disk is not the member's fault.
                raise
            raise _Dropped(FAILED if strengths is None else RAN_AWAY) from None
        if run.summary["status"] != "finished":
            raise Stopped(run.summary["reason"])
        if strengths is not None and any(UNBOUNDED in each for each in run.summary["warnings"]):
            raise _Dropped(RAN_AWAY)
        return Results(path)

    def _run_baseline(self) -> None:
        fitted_map = cache(lambda: FittedMap(Results(self._folders.baseline)))

        def watch(view: View) -> None:
            # End at once, as a city that grows hotspots takes a hundred times longer to run.
            if not fitted_map().holds_at_a_moment(view.field("crime_rate")):
                raise _Dropped(LEFT_THE_MAP)

        if not FittedMap(self._run(None, watch)).holds_throughout():
            raise _Dropped(LEFT_THE_MAP)

    def _run_plan(self) -> None:
        strengths = {index: self._strength(index) for index in self._plan.falls}
        if FittedMap(Results(self._folders.baseline)).has_new_hotspots(self._run(strengths)):
            raise _Dropped(GREW_HOTSPOTS)
        self._record.strengths = list(strengths.values())

    def _strength(self, index: int) -> float:
        """Find the strength with which intervention `index`, acting alone, gives its fall."""
        folders, wanted = self._folders, self._plan.falls[index]
        planned, trials = (
            self._case({}).intervention,
            self._record.trials.setdefault(str(index), []),
        )
        kind, nothing = planned[index].kind, dict.fromkeys(range(len(planned)), 0.0)
        while not falls.is_reached(wanted, trials):
            if (cut := falls.next_cut(wanted, trials)) is None:
                raise _Dropped(OUT_OF_REACH)
            trial = self._run(nothing | {index: falls.strength_of(kind, cut)})
            trials.append([cut, falls.fall_in_region(trial, Results(folders.baseline), index)])
            # The last trial of a plan's only intervention is the run with the plan.
            if len(planned) > 1 or not falls.is_reached(wanted, trials):
                folders.remove_runs(keep_baseline=True)
            folders.write_record(self._record)
        return falls.strength_of(kind, trials[-1][0])
