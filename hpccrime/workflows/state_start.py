"""Starting a run from the fields of a state file, at the time that they have there."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hpccrime import stack
from hpccrime.arrays import Floats, Ints
from hpccrime.case.police_schema import MOST_DENSITY
from hpccrime.case.schema import Case
from hpccrime.case.supplied import NEEDED_LATER, lacking, require_supplied, supplied, table_of
from hpccrime.driver.clock import Progress
from hpccrime.driver.spans import continued, settings_of
from hpccrime.equations.table import POLICE, Entry
from hpccrime.errors import InputError, naming
from hpccrime.fields.coefficients import try_later_times
from hpccrime.fields.inputs import read_inputs
from hpccrime.fields.nodes import NodeValues, nodes_at
from hpccrime.geometry.domain import Place
from hpccrime.geometry.lattice import Lattice
from hpccrime.model import Model
from hpccrime.parallel.collective import Comm, on_root, together
from hpccrime.parallel.memory import job_bytes
from hpccrime.storage import state_folder
from hpccrime.storage.directory import RunDirectory
from hpccrime.workflows.origins import Origin, shared
from hpccrime.workflows.state_files import StoredState, read_state

#: Two nodes are the same if they are nearer than this share of the spacing.
_SAME_NODE = 1e-4


def is_state_file(path: Path) -> bool:
    return path.suffix.lower() == state_folder.SUFFIX and not RunDirectory(path).holds_run()


def from_state_file(case: Case, path: Path, comm: Comm) -> Origin:
    stack.petsc(comm)
    with together(comm), naming(path):
        stack.adios4dolfinx()
    memory, table = job_bytes(comm), table_of(case)
    # The police's fields have no key in [initial]: the case can deploy them itself.
    required = [each.name for each in table.state if each.initial]
    of_police = [each.name for each in table.state if not each.initial]
    fields: dict[str, Floats] = {}  # Only rank 0 fills this.

    def gather() -> Origin:
        with naming(path):
            digest = state_folder.intact_digest(path)
            state = read_state(path, required, of_police)
        with naming(case.source):
            require_supplied(case, lacking(case, NEEDED_LATER))
            inputs = read_inputs(case, memory)
            progress = _progress_at(state.time, case, inputs.place, path)
            try_later_times(case, inputs, progress.time)
        with naming(path):
            rows = _rows_of_nodes(state, inputs.place, case)
            for name in required + of_police * _keeps_police(state, case, of_police):
                _require_range(table[name], state.fields[name], state_folder.is_exported(path))
                fields[name] = state.fields[name][rows]
        unused = "[initial] and police.density are" if POLICE.name in fields else "[initial] is"
        note = (
            f"The run starts at t = {progress.time:.10g} with {', '.join(fields)} of {path.name}, "
            f"so {unused} not used. Its integrals, such as that of crime, count from then."
        )
        settings = settings_of(case, inputs.digests) | {"initial.state": f"{path.name} ({digest})"}
        past = [{"start": 0.0, "end": progress.time, "settings": None}]
        inputs = replace(inputs, notes=(*inputs.notes, note))
        spans = continued(past, progress.time, settings)
        return Origin(case, inputs, spans, is_branch=True, progress=progress)

    origin = shared(comm, gather, supplied(case))
    return replace(origin, set_fields=partial(_set_fields, fields, of_police, origin))


def _progress_at(time: float, case: Case, place: Place, path: Path) -> Progress:
    if not 0 <= time * (1 + 1e-9) < case.time.end:
        raise InputError(
            f"the run would start at t = {time:g}, the time of the fields in {path}, and time.end "
            f"is {case.time.end:g}. Give a later end, or a state at an earlier time from 0 on."
        )
    if not isinstance(place, Lattice):
        return Progress(time)
    steps = round(time / place.step)  # A lattice's time and its random numbers go by this count.
    is_on_a_step = math.isclose(time, steps * place.step)
    return Progress(time if is_on_a_step else steps * place.step, steps=steps)


def _rows_of_nodes(state: StoredState, place: Place, case: Case) -> Ints:
    """For each node of the run, the row of the file's point at its place."""
    from scipy.spatial import KDTree

    fix = "Give the case the [domain], units.length, solver.degree and kind of model of the state."
    if len(state.points) != place.size:
        raise InputError(
            f"it has {len(state.points):,} nodes, and {case.source} has {place.size:,}. {fix}"
        )
    nodes = nodes_at(place, np.arange(place.size))
    rows: Ints
    distances, rows = KDTree(state.points).query(np.column_stack([nodes.x, nodes.y]))
    if distances[far := distances.argmax()] > _SAME_NODE * place.spacing:
        raise InputError(
            f"it has no node at x = {nodes.x[far]:.6g}, y = {nodes.y[far]:.6g}, where "
            f"{case.source} has one. {fix}"
        )
    return rows


def _keeps_police(state: StoredState, case: Case, names: list[str]) -> bool:
    """Whether the file's police go on. Otherwise the case deploys its own when they are due."""
    if case.police is None or case.police.begin > state.time:
        return False
    return set(names) <= state.fields.keys() and bool(state.fields[POLICE.name].any())


def _require_range(entry: Entry, values: Floats, is_from_a_run: bool) -> None:
    """A run's own densities are taken as they are: the Galerkin scheme can leave them below 0."""
    rules = {"finite": np.isfinite(values)}
    if entry.positive:
        rules["positive"] = values > 0
    if entry.is_density and not is_from_a_run:
        rules["0 or more"] = values >= 0
    if entry == POLICE and not is_from_a_run:
        rules[f"at most {MOST_DENSITY:g}"] = values <= MOST_DENSITY
    for rule, holds in rules.items():
        if not holds.all():
            raise InputError(
                f"its {entry.name} has the value {values[holds.argmin()]:.4g}. Make it {rule} at "
                "every node."
            )


def _set_fields(
    fields: dict[str, Floats], of_police: list[str], origin: Origin, model: Model
) -> None:
    """Rank 0 gives up its `fields` one at a time, so that no rank keeps a whole one."""
    comm, place = model.layout.comm, origin.inputs.place

    def assign(name: str) -> None:
        values = NodeValues(on_root(comm, fields.pop, name))
        model.assign(name, partial(values.at, place=place))

    assert origin.progress
    time, names = origin.progress.time, comm.bcast(list(fields))
    # A is B plus a parameter, which must have the value that it had in the step before this time.
    model.restore(model.state().moved_to(time, model.fixed_step or 1e-9 * time))
    for name in names:
        if name not in of_police:
            assign(name)
    if of_police:  # They are deployed anew, now that they can see the state.
        model.restore(model.state().after_a_jump(off_duty=True))
    for name in names:
        if name in of_police:
            assign(name)
