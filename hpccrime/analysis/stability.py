"""Linear stability of the uniform state, derived from a model's definition."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hpccrime.analysis import delay
from hpccrime.arrays import Floats
from hpccrime.case.schema import Case
from hpccrime.case.supplied import definition_of, is_at_hand, varying
from hpccrime.equations.police import LEAST_KNOWN
from hpccrime.equations.table import DELAY, ON_DUTY, POLICE
from hpccrime.equations.uniform import NEUTRAL, Uniform
from hpccrime.fields.coefficients import Coefficients, Sampler
from hpccrime.fields.inputs import Inputs
from hpccrime.fields.nodes import some_nodes

_SAMPLES = 20_000
_WAVENUMBERS = np.geomspace(1e-2, 1e3, 4000)
#: Growth rates that may be computed to find the unstable nodes. Beyond two fields each costs more.
_BUDGET, _BUDGET_OF_MORE_FIELDS = 2_000_000, 100_000
NO_UNIFORM_STATE = "No uniform steady state was found, so the linear theory predicts nothing."


@dataclass(frozen=True)
class Prediction:
    """Linear theory, with each node taken as if its parameters held everywhere.

    The rest describes the median of the unstable nodes, or of all if none is. `width` is the
    distance over which a hotspot's peak falls: √η. `state` has each field's uniform value.
    """

    unstable_share: float
    eta: float
    critical_eta: float
    growth_rate: float | None
    wavelength: float | None
    width: float
    state: dict[str, float]
    sentence: str
    curve: tuple[list[float], list[float]]
    police: delay.Response | None = None

    def figures(self) -> dict[str, Any]:
        found = asdict(self)
        del found["sentence"], found["curve"], found["state"]
        return (found.pop("police") or {}) | found | self.state


def predict(case: Case, inputs: Inputs) -> Prediction | None:
    """None if there is no uniform steady state to speak of.

    Also raises InputError for a parameter or an initial value that is out of range.
    """
    definition = definition_of(case)
    budget = _BUDGET if len(definition.unknowns) == 2 else _BUDGET_OF_MORE_FIELDS
    sampler = Sampler(case, inputs, some_nodes(inputs.place, min(_SAMPLES, budget // 100)))
    sampler.coefficients(range(len(case.intervention)))
    initial = zip(definition.table.state, sampler.initial_state(), strict=False)
    added = [float(np.mean(values)) for entry, values in initial if entry.is_added]
    given, police = sampler.coefficients(), case.police
    waves: Floats = _WAVENUMBERS
    if police:
        density = sampler.police()["density"]
        given[POLICE.name] = delay.police_at_rest(police.strategy, density, given["generation"])
        given[ON_DUTY] = np.ones(())
        if case.domain.rectangle:
            waves = delay.wavenumbers_of(case.domain.rectangle, waves)

    def uniform(values: Coefficients) -> Uniform:
        if not police:
            return Uniform(definition, values, added)
        pi, follows = values[POLICE.name], police.reads(DELAY)
        known = np.maximum(values["generation"] * np.exp(-pi), LEAST_KNOWN)
        return Uniform(definition, values, [known] * follows + [pi], np.exp(-pi))

    everywhere = uniform(given)
    if not everywhere.is_found.any():
        return None
    thinning = -(-len(waves) * len(everywhere.is_found) // budget)
    fastest = everywhere.growth_rates(waves[::thinning]).max(axis=1)
    unstable = fastest > NEUTRAL
    among = np.flatnonzero(unstable if unstable.any() else everywhere.is_found)
    node = among[np.argsort(fastest[among], kind="stable")[len(among) // 2]]
    here = {name: np.broadcast_to(values, fastest.shape)[node] for name, values in given.items()}
    median, eta = uniform(here), float(here["eta"])
    rates = median.growth_rates(waves)[0]
    rate = float(rates.max()) if unstable.any() else None
    wavelength = float(2 * np.pi / waves[rates.argmax()]) if unstable.any() else None
    critical = _critical_eta(lambda value: uniform(here | {"eta": np.asarray(value)}), waves)
    state = {
        entry: float(u[0]) for entry, u in zip(definition.table.state, median.fields, strict=True)
    }
    share = float(unstable.mean())
    if not share:
        values = ", ".join(f"{entry.symbol} = {value:.5g}" for entry, value in state.items())
        reason = f": η = {eta:.3g} is not below {critical:.3g}" if eta >= critical > 0 else ""
        sentence = f"No hotspots are expected{reason}. The uniform state is {values}."
    elif rates.argmax() == 0 and waves is _WAVENUMBERS:
        sentence = f"The uniform state is unstable even without a pattern, at the rate {rate:.3g}."
    else:
        where = "" if share > 0.995 else f" on {share:.0%} of the area"
        reason = f": η = {eta:.3g} is below {critical:.3g}" if eta < critical < np.inf else ""
        sentence = (
            f"Hotspots are expected{where}{reason}. They first appear about {wavelength:.3g} "
            f"apart, and grow at the rate {rate:.3g}."
        )
    response = None
    if police:
        varied = (lambda tau: uniform(here | {DELAY: np.asarray(tau)})) if DELAY in here else None
        response = delay.response(median, varied, waves)
        sentence = _with_police(sentence, response, police.strategy, share)
        if response.regime == delay.CALM:
            sentence += " That is for small disturbances: hotspots that have formed may stay."
        if police.start:
            sentence += f" This holds once the police begin, at t = {police.start:g}."
    sentence += " This is for the parameters at t = 0." * bool(varying(case))
    k = np.linspace(
        0, 3.5 * 2 * np.pi / (wavelength if rates.argmax() and wavelength else 6.0), 120
    )
    curve = (k.round(5).tolist(), median.growth_rates(k)[0].round(5).tolist())
    named = {entry.name: value for entry, value in state.items()}
    return Prediction(
        share, eta, critical, rate, wavelength, eta**0.5, named, sentence, curve, response
    )


def _with_police(sentence: str, response: delay.Response, strategy: str, share: float) -> str:
    if strategy != "delayed":
        pattern = "Calm" if response.regime == delay.CALM else "A steady pattern"
        even = ", if the police stand evenly" * (strategy == "hotspots")
        return f"{pattern} is expected{even}. {sentence}"
    if response.regime == delay.OSCILLATION:
        return response.sentence() + f" This holds on {share:.0%} of the area." * (share <= 0.995)
    return f"{response.sentence()} {sentence}"


def theory_in_brief(case: Case, inputs: Inputs) -> dict[str, Any]:
    """For a report. A summary keeps it if the case needs Python, which a reader may not have."""
    sentence, wavenumbers, rates = NO_UNIFORM_STATE, list[float](), list[float]()
    if not is_at_hand(case):
        sentence = "The case has parts in Python, so this is known only when its run has ended."
    elif prediction := predict(case, inputs):
        sentence, (wavenumbers, rates) = prediction.sentence, prediction.curve
    return {"sentence": sentence, "wavenumbers": wavenumbers, "rates": rates}


def _critical_eta(with_eta: Callable[[float], Uniform], waves: Floats) -> float:
    """Where, as η rises, the last wave stops growing."""

    def fastest(eta: float) -> float:
        return (
            float(with_eta(eta).growth_rates(waves[:: 1 + (waves is _WAVENUMBERS)]).max()) - NEUTRAL
        )

    if fastest(0.0) <= 0:
        return 0.0
    low, high = 0.0, next((eta for eta in 4.0 ** np.arange(20) if fastest(eta) < 0), np.inf)
    # Loading SciPy's root finders would take longer than this.
    while high - low > 1e-7 * max(high, 1e-3):
        middle = (low + high) / 2
        low, high = (middle, high) if fastest(middle) > 0 else (low, middle)
    return float(high)
