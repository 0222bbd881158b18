"""The `scenario` command: runs a plan on a fitted city, for many sets of parameters.

Each set of parameter values that the fit allows is a "member", with its own model units.
"""

import datetime
import json
import os
from collections import Counter
from dataclasses import asdict
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from hpccrime import stack
from hpccrime.analysis.falls import DEEPEST_CUT
from hpccrime.case.changes import digest
from hpccrime.driver.stopping import received_signal
from hpccrime.errors import InputError, RunFailed, holding, naming
from hpccrime.fitting import fitted_case
from hpccrime.fitting.directory import BOUNDARY, Fit
from hpccrime.fitting.parameters import Values
from hpccrime.parallel import launch
from hpccrime.parallel.collective import Comm, on_root, or_abort, root_logger, together
from hpccrime.report import scenario_wording as wording
from hpccrime.storage import ensemble
from hpccrime.storage.ensemble import CITIES, GIVING_UP, SIDES, Ensemble, MemberFolders
from hpccrime.workflows.members import Member, Stopped
from hpccrime.workflows.plans import Plan

#: How many sets of values are drawn at most for one member.
MOST_DRAWS = 6
#: The shares of outings given up with which the fit's own values are also run.
GIVING_UP_SHARES = (0.1, 0.5, 0.9)


class Study:
    """Runs a plan for the fit's own values, for `members` drawn sets, and at other shares who give
    up. Each rank runs whole members."""

    def __init__(self, fit: Fit, plan: Path, path: Path, members: int, comm: Comm) -> None:
        self._fit, self._path, self._comm, self._plan = fit, path, comm, Plan(plan)
        self._boundary = str((fit.path / BOUNDARY).resolve())
        self._sides = [Ensemble(path / side) for side in SIDES]
        # Each member has its own replacements, so that none depends on the order of the runs.
        draws = list(islice(fit.estimate.members(members), members * MOST_DRAWS))
        listed = [[fit.estimate.central()], *(draws[k::members] for k in range(members))]
        self._members = [MemberFolders.numbered(path, k) for k in range(members + 1)]
        #: The sets of values that each member tries in turn.
        self._candidates = dict(zip(self._members, listed, strict=True))
        self._giving_up: dict[float, MemberFolders] = {}
        for share in GIVING_UP_SHARES:
            if values := fit.estimate.with_giving_up(share):
                self._giving_up[share] = folders = MemberFolders.giving_up(path, share)
                self._candidates[folders] = [values]

    def _write_city(self, folder: Path, values: Values) -> None:
        fit = self._fit
        folder.mkdir(parents=True, exist_ok=True)
        fitted_case.write_case(
            *(folder, fit.cells, values, fit.background),
            boundary=self._boundary,
            title=fit.summary["title"],
            start=fit.last_day + datetime.timedelta(1),
            yearly=fit.summary["burglaries_per_year"],
            refine=0,  # A scenario reports only totals over zones, which need no finer mesh.
            scheme=fit.summary.get("scheme", "euler") if self._plan.may_be_explicit else "euler",
            note=fitted_case.fit_note(fit.summary),
        )

    def _warn_of_the_fit(self) -> None:
        fit, log = self._fit, root_logger(self._comm)
        for name in fit.directory.changed(fit.summary["files"]):
            if name in (fitted_case.CASE, fitted_case.FIELDS):
                log.warning(
                    "%s is not as the fit wrote it, which has no effect: a scenario makes its "
                    "cases from fit.json. Put changes in the plan, or use `run`.",
                    fit.path / name,
                )
        if not fit.estimate.has_contagion:
            log.warning(
                "the fit found no contagion, so no member has any. Its data allow a little."
            )

    def _check_plan(self) -> list[str | None]:
        """Try the plan on the fit's own values. Return the digests of its regions' files."""
        from hpccrime.data.staging import private_folder
        from hpccrime.fields.coefficients import starting_inputs
        from hpccrime.parallel.memory import job_bytes

        with private_folder() as folder:
            self._write_city(folder, self._fit.estimate.central())
            case = self._plan.case(folder / fitted_case.CASE, self._boundary, {})
            acting = [e.strength and e.start < case.time.end for e in case.intervention]
            advice = "before time.end, which is a year after the fit's last day if not given. Check"
            with naming(self._plan.name):
                if not any(acting):
                    raise InputError(f"no intervention acts {advice} strength, start and time.end.")
                for index in (index for index in self._plan.falls if not acting[index]):
                    raise InputError(f"intervention.{index} does not start {advice} its start.")
                starting_inputs(case, job_bytes(stack.mpi().COMM_SELF))
            return [digest(name) for key, name in case.files().items() if ".region." in key]

    def _prepare(self) -> dict[str, Any]:
        """Check the plan, and only then create the directories. Return what describes the study."""
        self._warn_of_the_fit()
        regions = self._check_plan()
        about = {
            "fit": self._fit.summary["digest"],
            "plan": json.loads(json.dumps([self._plan.tables, regions], default=str)),
            "values": [self._candidates[each][0] for each in self._members],
        }
        for each in self._sides:
            each.require_free_for(about)
        if self._sides[0].exists():
            about["outcome"] = self._sides[0].about()["outcome"]
        else:
            for taken in filter(os.path.lexists, (self._path / CITIES, self._path / GIVING_UP)):
                raise InputError(
                    f"{taken} was not written by a scenario. Choose another directory."
                )
        for each in self._sides:
            each.write(about)
        return about

    def run(self, deadline: float | None) -> list[str] | None:
        """Run every member without and with the plan. Return sentences on what was dropped and
        found, or None if the runs were stopped."""
        comm, log = self._comm, root_logger(self._comm)
        with holding(), or_abort(comm.Dup()):
            about = on_root(comm, self._prepare)
            stack.petsc(comm)
            waiting = list(self._candidates)
            for first in range(0, len(waiting), comm.size):
                stop = None
                with together(comm):
                    for folders in waiting[first + comm.rank :][:1]:
                        member = Member(folders, self._plan, self._boundary, deadline)
                        try:
                            write_city = partial(self._write_city, folders.city)
                            member.run(self._candidates[folders], write_city)
                        except Stopped as reason:
                            stop = str(reason)
                stop = stop or received_signal() or launch.forwarded_signal()
                for why in filter(None, comm.allgather(stop)):
                    log.warning("stopped by %s. The same command goes on from here.", why)
                    return None
                if first == 0:
                    on_root(comm, self._require_falls_in_reach)
                log.info("%d of %d cities", min(first + comm.size, len(waiting)), len(waiting))
            return on_root(comm, self._conclude, about)

    def _require_falls_in_reach(self) -> None:
        """Refuse a fall that the fit's own values cannot give, and leave no scenario behind, so
        that the same command works with a mended plan."""
        own = self._members[0].read_record()
        if own.dropped != [ensemble.OUT_OF_REACH]:
            return
        for folders in self._candidates:
            folders.remove_runs()
            for name in (folders.record.name, fitted_case.CASE, fitted_case.FIELDS):
                (folders.city / name).unlink(missing_ok=True)
            ensemble.remove_empty(folders.city, folders.city.parent)
        for each in self._sides:
            each.remove()
        ensemble.remove_empty(self._path / GIVING_UP, self._path)
        index, trials = list(own.trials.items())[-1]
        raise InputError(
            f"{self._plan.name}: no strength gives intervention.{index} a fall of "
            f"{100 * self._plan.falls[int(index)]:g}%. Lowering its target by up to "
            f"{DEEPEST_CUT:.0%} gives at most {max(fall for _, fall in trials):.1%} in this city. "
            "Give a smaller fall, a later end, or another kind of intervention."
        )

    def _conclude(self, about: dict[str, Any]) -> list[str]:
        records = [each.read_record() for each in self._members]
        reasons = Counter(reason for each in records for reason in each.dropped)
        kept, asked = sum(bool(each.values) for each in records[1:]), len(records) - 1
        dropped = wording.dropped(reasons, kept, asked, has_own=bool(records[0].values))
        if kept < 2:
            raise RunFailed(f"{' '.join(dropped)} {wording.too_few(reasons)}")
        share = self._fit.summary["parameters"].get("giving_up_share", {})
        outcome = {
            "members": [asdict(each) for each in records],
            "falls": list(self._plan.falls.items()),
            "is_giving_up_stated": bool(share.get("stated")),
            "giving_up": [[k, asdict(each.read_record())] for k, each in self._giving_up.items()],
        }
        for each in self._sides:
            each.write(about | {"outcome": outcome})
        return dropped
