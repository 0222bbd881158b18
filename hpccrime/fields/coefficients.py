"""A case's parameters and initial state, as values on one rank's nodes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from hpccrime.arrays import Flags, Floats
from hpccrime.case.schema import Case, model_tables
from hpccrime.case.supplied import lacking, require_supplied, supplied, table_of, varying
from hpccrime.equations.table import DAMPING
from hpccrime.errors import InputError
from hpccrime.fields.inputs import Inputs, read_inputs
from hpccrime.fields.nodes import Nodes, NodeValues, called, nodes_at, some_nodes
from hpccrime.fields.noise import Stream, gaussian_noise, uniforms
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Image
from hpccrime.models.burglary.keys import RANGES
from hpccrime.parallel.collective import Comm, gather_rows
from hpccrime.settings.data_fields import ARRAY, OF_TIME, DataField, DataTerm, FromPython
from hpccrime.settings.expression import Expression

if TYPE_CHECKING:
    from hpccrime.fields.shapes import Shapes

#: By parameter: one value a node, or a single value (shape `()`) where it does not vary.
Coefficients = dict[str, Floats]
_NODES_AT_ONCE = 500_000


def acting(case: Case, time: float) -> list[int]:
    """Which interventions hold at a time."""
    return [index for index, each in enumerate(case.intervention) if each.holds_at(time)]


@dataclass(frozen=True)
class Sampler:
    """Evaluates the fields of a case at some nodes. Raises InputError for a value out of range."""

    case: Case
    inputs: Inputs
    nodes: Nodes
    #: What does not change of the parameters that do.
    _kept: dict[str, Floats] = field(default_factory=dict)

    def coefficients(
        self, interventions: Iterable[int] = (), time: float = 0.0, names: Sequence[str] = ()
    ) -> Coefficients:
        """The parameters that are named, or else all."""
        wanted = list(names) or [*(name for name, _ in self.case.parameters), DAMPING]
        found = {name: self._parameter(name, time) for name in wanted}
        found |= {} if names else self.model_fields(parameters_only=True)
        for index in interventions:
            if (name := (each := self.case.intervention[index]).parameter) in found:
                strength = each.strength * self.region(index)
                found[name] = found[name] * (np.exp(-strength) if name == DAMPING else 1 - strength)
        return found

    def model_fields(self, *, parameters_only: bool = False) -> Coefficients:
        """Evaluate the fields in the table of the case's model, by their names in that table."""
        found = {}
        for table, keys in model_tables(self.case).items():
            for name in keys.fields():
                if name in keys.parameters or not parameters_only:
                    (holds, advice), key = keys.ranges[name], f"{table}.{name}"
                    found[name] = values = self._field(key)
                    self.require(holds(values), key, values, advice)
        return found

    def generation(self, interventions: Iterable[int] = (), time: float = 0.0) -> Floats:
        return self.coefficients(interventions, time, ["generation"])["generation"]

    def _parameter(self, name: str, time: float) -> Floats:
        if name == DAMPING:
            return np.ones(())
        values = self._field(key := f"parameters.{name}", time)
        if name in RANGES:
            holds, advice = RANGES[name]
            self.require(holds(values), key, values, advice, time)
        return values * self.case.agents.generation_factor if name == "generation" else values

    def initial_state(self) -> list[Floats]:
        """Return the unknowns that `[initial]` sets, in the order of the table of fields."""
        state = [each for each in table_of(self.case).state if each.initial]
        if set(lacking(self.case, "initial.")) - set(self.inputs.data):
            return [np.ones(()) for _ in state]  # Only a start from a checkpoint gets this far.
        dynamic, density, *added = (self._field(f"initial.{each.initial}") for each in state)
        self.require(density >= 0, "initial.density", density, "It must not be negative.")
        for entry, values in zip((each for each in state if each.is_added), added, strict=True):
            if entry.positive:
                self.require(values > 0, f"initial.{entry.initial}", values, "It must be positive.")
        noise, seed, ids = self.case.initial.noise, self.case.seed, self.nodes.ids
        if noise.dynamic_attractiveness.sigma:
            stream = Stream.ATTRACTIVENESS
            dynamic = dynamic + gaussian_noise(noise.dynamic_attractiveness, seed, stream, ids)
        if noise.density.sigma:
            density = density + gaussian_noise(noise.density, seed, Stream.DENSITY, ids)
        (static,) = self.coefficients(
            acting(self.case, 0.0), 0.0, ["static_attractiveness"]
        ).values()
        total = np.asarray(static + dynamic)
        self.require(
            total > 0,
            "A = parameters.static_attractiveness + initial.dynamic_attractiveness",
            total,
            "It must be positive at the start: raise one of them, or lower initial.noise.",
        )
        return [dynamic, density, *added]

    def region(self, index: int) -> Floats:
        """1 at the nodes in an intervention's region, and 0 at the others."""
        key = f"intervention.{index}.region"
        expression = self.case.intervention[index].region.expression
        if expression is not None:
            return np.clip(self.formula(f"{key}.expression", expression), 0, 1)
        return self._data(key)

    def _field(self, key: str, time: float = 0.0) -> Floats:
        section, name = key.split(".")
        setting = dict(iter(getattr(self.case, section)))[name]
        if isinstance(setting, FromPython):
            given = (
                self.inputs.data[key]
                if setting.python == ARRAY
                else supplied(self.case).values[key]
            )
            return self.from_python(key, setting.python, given, time)
        if not isinstance(setting, DataField):
            return self.formula(key, setting, time)
        values = self.formula(f"{key}.base", setting.base, time)
        for index, term in enumerate(setting.terms):
            values = values + term.weight * self._data(f"{key}.terms.{index}", term)
        self.require(np.isfinite(values), key, values, "It must be finite: check the weights.")
        return values

    def _data(self, key: str, term: DataTerm | None = None) -> Floats:
        """A term from a file, or a region."""
        if key in self._kept:
            return self._kept[key]
        data, x, y = self.inputs.data[key], self.nodes.x, self.nodes.y
        assert not isinstance(data, NodeValues)
        values = term_at(data, term, self.inputs.place.frame, x, y)
        if varying(self.case):
            self._kept[key] = values
        return values

    def from_python(self, key: str, kind: str, given: Any, time: float) -> Floats:
        """`given` is a function, or NodeValues."""
        if kind == ARRAY:
            values: Floats = given.at(self.nodes, self.inputs.place)
        else:
            # One number need not hold beyond these nodes.
            values = called(key, given, self.nodes, *[time] * (kind == OF_TIME))
            values = np.broadcast_to(values, self.nodes.x.shape)
        self.require(np.isfinite(values), key, values, "It must be finite.", time)
        return values

    def formula(self, key: str, setting: float | str, time: float = 0.0) -> Floats:
        if not isinstance(setting, str):
            return np.asarray(setting)
        nodes, seed = self.nodes, self.case.seed
        values = _parsed(setting)(
            nodes.x, nodes.y, lambda: uniforms(seed, Stream.BERNOULLI, nodes.ids)[0], time
        )
        self.require(
            np.isfinite(values), key, values, "It must be finite: check the formula.", time
        )
        return values

    def require(self, holds: Flags, key: str, values: Floats, fix: str, time: float = 0.0) -> None:
        """Refuse the first node at which a condition fails."""
        if holds.all():
            return
        first, nodes = int(np.argmin(holds)), self.nodes
        where = [f"x = {nodes.x[first]:.4g}, y = {nodes.y[first]:.4g}"] if values.ndim else []
        where += [f"t = {time:.6g}"] if time else []
        place = f" at {', '.join(where)}" if where else ""
        raise InputError(f"{key} is {values.flat[first]:.4g}{place}. {fix}")


_parsed = lru_cache(Expression)


def term_at(
    data: "Shapes | Image", term: DataTerm | None, frame: Frame, x: Floats, y: Floats
) -> Floats:
    if isinstance(data, Image):
        return data.at(x, y)
    if term and term.width:
        return data.nearness(x, y, frame.length(term.width), term.profile)
    return data.value_at(x, y, (term and term.default) or 0.0)


def samplers(case: Case, inputs: Inputs) -> Iterator[Sampler]:
    """For every node, a part at a time."""
    size = inputs.place.size
    for first in range(0, size, _NODES_AT_ONCE):
        rows = np.arange(first, min(first + _NODES_AT_ONCE, size))
        yield Sampler(case, inputs, nodes_at(inputs.place, rows))


def try_later_times(case: Case, inputs: Inputs, start: float = 0.0) -> None:
    """Raise InputError now, not hours into a run, if a sample of later values is out of range."""
    if names := varying(case):
        sampler = Sampler(case, inputs, some_nodes(inputs.place, 1000))
        for time in np.linspace(start, case.time.end, 200).tolist():
            sampler.coefficients((), time, names)


def starting_inputs(case: Case, memory: int, *, to_store: bool = True) -> Inputs:
    """For a start at time 0, which needs all that Python gave."""
    require_supplied(case, lacking(case))
    inputs = read_inputs(case, memory, to_store=to_store)
    try_later_times(case, inputs)
    return inputs


def empty_regions(case: Case, parts: Iterable[Sampler], comm: "Comm | None" = None) -> list[int]:
    """The interventions with no node in any of these parts of the domain, on any rank."""
    is_empty: Floats = np.ones(len(case.intervention))
    if not is_empty.size:
        return []
    for part in parts:
        for index in np.flatnonzero(is_empty):
            is_empty[index] = not part.region(int(index)).any()
        if not is_empty.any():
            break
    if comm is not None:
        is_empty = gather_rows(comm, is_empty).min(axis=0)
    return [int(index) for index in np.flatnonzero(is_empty)]
