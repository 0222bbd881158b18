"""The `scenario` command: runs an intervention on a fitted city, for many sets of parameters.

Each set of parameter values that the fit allows is a "member", with its own model units.
"""

import datetime
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpccrime import stack
from hpccrime.case.changes import digest
from hpccrime.case.loading import load_case, read_table
from hpccrime.case.schema import Case
from hpccrime.driver.stopping import received_signal
from hpccrime.errors import InputError, holding, naming, suggestion
from hpccrime.fitting import fitted_case
from hpccrime.fitting.directory import BOUNDARY, Fit
from hpccrime.fitting.parameters import Values
from hpccrime.parallel import launch
from hpccrime.parallel.collective import Comm, on_root, or_abort, root_logger, together
from hpccrime.settings.values import is_bare_number
from hpccrime.storage.ensemble import SIDES, Ensemble
from hpccrime.workflows.job import Job

_PLANNED = ("title", "intervention", "time", "output", "solver")
#: The plan's keys that hold a time. They need a unit, as model time differs between parameter sets.
_TIMES = ("start", "end", "step", "every", "at")


def _plan(path: Path) -> dict[str, Any]:
    plan = read_table(path)
    with naming(path):
        for key in plan.keys() - set(_PLANNED):
            raise InputError(f"{key} is not part of a plan. {suggestion(key, _PLANNED)}")
        if isinstance(listed := plan.get("intervention"), dict):
            plan["intervention"] = listed = [listed]
        if not listed or not isinstance(listed, list):
            raise InputError("it has no [[intervention]]. Add one, as in docs/real-data.md.")
        tables = {f"intervention.{k}": each for k, each in enumerate(listed)}
        for name, table in (tables | {key: plan.get(key) for key in ("time", "output")}).items():
            table = table if isinstance(table, dict) else {}
            region = table["region"] if isinstance(table.get("region"), dict) else {}
            for key in (*filter(table.get, _TIMES), *region.keys() & {"radius"}):
                value = (region | table)[key]
                if any(map(is_bare_number, value if isinstance(value, list) else [value])):
                    raise InputError(
                        f"{name}.{key} is a bare number, and the model's units differ between the "
                        'members. Give a date, or a unit such as "30 days" or "500 m".'
                    )
            for key in region.keys() & {"centre", "expression"}:
                raise InputError(
                    f"{name}.region.{key} is in model coordinates, which differ between the "
                    "members. Give a file, or a longitude, a latitude and a radius."
                )
            if isinstance(file := region.get("file"), str) and not file.startswith("bundled:"):
                region["file"] = str(path.resolve().parent / Path(file).expanduser())
    return plan


class Study:
    """Runs an intervention for many fitted parameter sets. For set K, cities/K holds the case,
    scenario/K the run with the intervention, and baseline/K the run without it."""

    def __init__(self, fit: Fit, plan: Path, path: Path, members: int, comm: Comm) -> None:
        self._fit, self._path, self._comm, self._name = fit, path, comm, str(plan)
        self._plan, self._boundary = _plan(plan), str((fit.path / BOUNDARY).resolve())
        #: The parameter sets to run: the fit's best estimate, then draws from its uncertainty.
        self._values = [fit.estimate.values(), *fit.estimate.draws(members)]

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
        )

    def _case(self, folder: Path, side: str) -> Case:
        # The fit may have moved since this city's case was written.
        changes: dict[str, Any] = {"domain.boundary": self._boundary}
        for name, value in self._plan.items():
            is_table = isinstance(value, Mapping)
            changes |= {f"{name}.{k}": v for k, v in value.items()} if is_table else {name: value}
        path = folder / fitted_case.CASE
        try:
            case = load_case(path, changes)
            # Save fields when interventions start and end, so `compare` can count just those days.
            switches = (time for time in case.switches() if time <= case.time.end)
            changes["output.at"] = sorted({*(case.output.at or ()), *switches})
            if side == "baseline":
                del changes["intervention"]
            case = load_case(path, changes)
        except InputError as error:
            raise InputError(f"{self._name}: {str(error).removeprefix(f'{path}: ')}") from None
        case._source = self._name
        return case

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

    def _prepare(self) -> None:
        """Check the plan on the best estimate's case, and only then create the directories."""
        from hpccrime.data.staging import private_folder
        from hpccrime.fields.coefficients import starting_inputs
        from hpccrime.parallel.memory import job_bytes

        self._warn_of_the_fit()
        with private_folder() as folder:
            self._write_city(folder, self._values[0])
            case = self._case(folder, "scenario")
            with naming(self._name):
                if not any(e.strength and e.start < case.time.end for e in case.intervention):
                    raise InputError(
                        "no intervention acts before time.end, which is a year after the fit's "
                        "last day if not given. Check strength, start and time.end."
                    )
                starting_inputs(case, job_bytes(stack.mpi().COMM_SELF))
            regions = [digest(name) for key, name in case.files().items() if ".region." in key]
        about = {
            "fit": self._fit.summary["digest"],
            "plan": json.loads(json.dumps([self._plan, regions], default=str)),
            "values": self._values,
        }
        sides = [Ensemble(self._path / side) for side in SIDES]
        for each in sides:
            each.require_free_for(about)
        if os.path.lexists(cities := self._path / "cities") and not sides[0].exists():
            raise InputError(f"{cities} was not written by a scenario. Choose another directory.")
        for each in sides:
            each.write(about)

    def run(self, deadline: float | None) -> bool:
        """Run each parameter set with and without the plan, one rank each. Return True if done."""
        comm, log = self._comm, root_logger(self._comm)
        with holding(), or_abort(comm.Dup()):
            on_root(comm, self._prepare)
            stack.petsc(comm)
            for first in range(0, len(self._values), comm.size):
                stop = None
                with together(comm):
                    if (member := first + comm.rank) < len(self._values):
                        stop = self._run_member(member, deadline)
                stop = stop or received_signal() or launch.forwarded_signal()
                for reason in filter(None, comm.allgather(stop)):
                    log.warning("stopped by %s. The same command goes on from here.", reason)
                    return False
                count = len(self._values)
                log.info("%d of %d cities", min(first + comm.size, count), count)
        return True

    def _run_member(self, member: int, deadline: float | None) -> str | None:
        """Run one parameter set with and without the plan. Return what stopped it early, if any."""
        folder = self._path / "cities" / str(member)
        if not (folder / fitted_case.CASE).exists():
            self._write_city(folder, self._values[member])
        for side in SIDES:
            job = Job(self._path / side / str(member), stack.mpi().COMM_SELF, deadline, False)
            case = self._case(folder, side)
            run = job.run(case.model_copy, overwrite=False, resume=True, branch_from=None)
            if run.summary["status"] != "finished":
                return str(run.summary["reason"])
        return None
