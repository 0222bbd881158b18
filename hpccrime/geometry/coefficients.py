"""A case's parameters and initial state, as values on one rank's nodes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hpccrime.arrays import Flags, Floats, Ints
from hpccrime.case.data_schema import DataField
from hpccrime.case.expression import Expression
from hpccrime.case.schema import Case
from hpccrime.errors import InputError
from hpccrime.geometry.grid import Image
from hpccrime.geometry.inputs import Inputs
from hpccrime.geometry.noise import Stream, gaussian_noise, uniforms


@dataclass(frozen=True)
class Nodes:
    """Some nodes of the domain: their identities and model coordinates."""

    ids: Ints
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Coefficients:
    """One value a node, or a single value (shape `()`) where a parameter does not vary.

    Burglars perceive `damping` times the attractiveness.
    """

    eta: Floats
    static: Floats
    generation: Floats
    damping: Floats


def acting(case: Case, time: float) -> list[int]:
    """Which interventions hold at a time."""
    return [index for index, each in enumerate(case.intervention) if each.holds_at(time)]


@dataclass(frozen=True)
class Sampler:
    """Evaluates the fields of a case at some nodes. Raises InputError for a value out of range."""

    case: Case
    inputs: Inputs
    nodes: Nodes

    def coefficients(self, interventions: Iterable[int] = ()) -> Coefficients:
        eta = self._field("parameters.eta")
        self._require((eta >= 0) & (eta <= 1), "parameters.eta", eta, "It must lie in [0, 1].")
        static = self._not_negative("parameters.static_attractiveness")
        generation = (
            self._not_negative("parameters.generation") * self.case.agents.generation_factor
        )
        damping = np.ones(())
        for index in interventions:
            intervention = self.case.intervention[index]
            strength = intervention.strength * self.region(index)
            if intervention.kind == "deterrence":
                damping = damping * np.exp(-strength)
            elif intervention.target == "static_attractiveness":
                static = static * (1 - strength)
            else:
                generation = generation * (1 - strength)
        return Coefficients(eta, static, generation, damping)

    def initial_state(self) -> tuple[Floats, Floats]:
        """B and ρ at time 0."""
        dynamic = self._field("initial.dynamic_attractiveness")
        density = self._not_negative("initial.density")
        noise, seed, ids = self.case.initial.noise, self.case.seed, self.nodes.ids
        if noise.dynamic_attractiveness.sigma:
            stream = Stream.ATTRACTIVENESS
            dynamic = dynamic + gaussian_noise(noise.dynamic_attractiveness, seed, stream, ids)
        if noise.density.sigma:
            density = density + gaussian_noise(noise.density, seed, Stream.DENSITY, ids)
        total = np.asarray(self.coefficients(acting(self.case, 0.0)).static + dynamic)
        self._require(
            total > 0,
            "A = parameters.static_attractiveness + initial.dynamic_attractiveness",
            total,
            "It must be positive at the start: raise one of them, or lower initial.noise.",
        )
        return dynamic, density

    def region(self, index: int) -> Floats:
        """1 at the nodes in an intervention's region, and 0 at the others."""
        key = f"intervention.{index}.region"
        expression = self.case.intervention[index].region.expression
        if expression is not None:
            return np.clip(self._formula(f"{key}.expression", expression), 0, 1)
        shapes = self.inputs.data[key]
        assert not isinstance(shapes, Image)
        return shapes.value_at(self.nodes.x, self.nodes.y, 0.0)

    def _field(self, key: str) -> Floats:
        section, name = key.split(".")
        setting = getattr(getattr(self.case, section), name)
        if not isinstance(setting, DataField):
            return self._formula(key, setting)
        values, x, y = self._formula(f"{key}.base", setting.base), self.nodes.x, self.nodes.y
        for index, term in enumerate(setting.terms):
            data = self.inputs.data[f"{key}.terms.{index}"]
            if isinstance(data, Image):
                part = data.at(x, y)
            elif term.width:
                part = data.nearness(x, y, self.inputs.place.frame.length(term.width), term.profile)
            else:
                part = data.value_at(x, y, term.default or 0.0)
            values = values + term.weight * part
        self._require(np.isfinite(values), key, values, "It must be finite: check the weights.")
        return values

    def _formula(self, key: str, setting: float | str) -> Floats:
        if not isinstance(setting, str):
            return np.asarray(setting)
        nodes = self.nodes
        values = Expression(setting)(
            nodes.x, nodes.y, lambda: uniforms(self.case.seed, Stream.BERNOULLI, nodes.ids)[0]
        )
        self._require(np.isfinite(values), key, values, "It must be finite: check the formula.")
        return values

    def _not_negative(self, key: str) -> Floats:
        values = self._field(key)
        self._require(values >= 0, key, values, "It must not be negative.")
        return values

    def _require(self, holds: Flags, key: str, values: Floats, fix: str) -> None:
        """Refuse the first node at which a condition fails."""
        if holds.all():
            return
        first, nodes = int(np.argmin(holds)), self.nodes
        place = f" at x = {nodes.x[first]:.4g}, y = {nodes.y[first]:.4g}" if values.ndim else ""
        raise InputError(f"{key} is {values.flat[first]:.4g}{place}. {fix}")
