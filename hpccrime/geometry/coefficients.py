"""A case's parameters and initial state, as values on one rank's nodes."""

from dataclasses import dataclass

import numpy as np

from hpccrime.arrays import Flags, Floats, Ints
from hpccrime.case.expression import Expression
from hpccrime.case.schema import Case
from hpccrime.errors import InputError
from hpccrime.geometry.noise import Stream, gaussian_noise, uniforms


@dataclass(frozen=True)
class Nodes:
    """Some nodes of the domain: their identities and model coordinates."""

    ids: Ints
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Coefficients:
    """One value a node, or a single value (shape `()`) where a parameter does not vary."""

    eta: Floats
    static: Floats
    generation: Floats


def evaluate(case: Case, key: str, nodes: Nodes) -> Floats:
    """The values of the setting `key`."""
    section, name = key.split(".")
    setting = getattr(getattr(case, section), name)
    if not isinstance(setting, str):
        return np.asarray(setting)
    values = Expression(setting)(
        nodes.x, nodes.y, lambda: uniforms(case.seed, Stream.BERNOULLI, nodes.ids)[0]
    )
    require(np.isfinite(values), key, values, nodes, "It must be finite: check the formula.")
    return values


def require(holds: Flags, key: str, values: Floats, nodes: Nodes, fix: str) -> None:
    """Refuse the first node at which a condition fails."""
    if holds.all():
        return
    first = int(np.argmin(holds))
    place = f" at x = {nodes.x[first]:.4g}, y = {nodes.y[first]:.4g}" if values.ndim else ""
    raise InputError(f"{key} is {values.flat[first]:.4g}{place}. {fix}")


def coefficients(case: Case, nodes: Nodes) -> Coefficients:
    eta = evaluate(case, "parameters.eta", nodes)
    require((eta >= 0) & (eta <= 1), "parameters.eta", eta, nodes, "It must lie in [0, 1].")
    static = _not_negative(case, "parameters.static_attractiveness", nodes)
    return Coefficients(eta, static, _not_negative(case, "parameters.generation", nodes))


def initial_state(case: Case, nodes: Nodes, static: Floats) -> tuple[Floats, Floats]:
    """B and ρ at time 0."""
    dynamic = evaluate(case, "initial.dynamic_attractiveness", nodes)
    density = _not_negative(case, "initial.density", nodes)
    noise = case.initial.noise
    if noise.dynamic_attractiveness.sigma:
        stream = Stream.ATTRACTIVENESS
        dynamic = dynamic + gaussian_noise(noise.dynamic_attractiveness, case.seed, stream, nodes.ids)
    if noise.density.sigma:
        density = density + gaussian_noise(noise.density, case.seed, Stream.DENSITY, nodes.ids)
    total = np.asarray(static + dynamic)
    require(
        total > 0,
        "A = parameters.static_attractiveness + initial.dynamic_attractiveness",
        total,
        nodes,
        "It must be positive at the start: raise one of them, or lower initial.noise.",
    )
    return dynamic, density


def _not_negative(case: Case, key: str, nodes: Nodes) -> Floats:
    values = evaluate(case, key, nodes)
    require(values >= 0, key, values, nodes, "It must not be negative.")
    return values
