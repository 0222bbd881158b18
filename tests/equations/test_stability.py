"""The linear theory, derived from a definition, against the printed formulas and the solver."""

import numpy as np
import pytest

import hpccrime
from hpccrime import Balance, Field
from hpccrime.analysis.stability import predict
from hpccrime.fields.inputs import read_inputs
from tests.equations.samples import WATCHFUL, changed
from tests.support import square


def predicted(settings, variant=None):
    case = hpccrime.load_case(square(settings), variant=variant)
    return predict(case, read_inputs(case, 2**40))


@pytest.mark.parametrize(
    ("static", "g"), [(1 / 30, 1), (0.5, 0.3), (0, 4), (1, 0.4), (1, 0), (0, 0)]
)
def test_the_critical_eta_is_that_of_short_et_al(static, g):
    found = predicted({"parameters.static_attractiveness": static, "parameters.generation": g})
    A = static + g
    assert found.state["A"] == pytest.approx(A)
    if g:
        expected = (3 * g / A + 1 - np.sqrt(12 * g / A)) / A if g > static / 2 else 0
        assert found.critical_eta == pytest.approx(expected, rel=1e-4)
    assert found.unstable_share == (g > static / 2 and found.eta < found.critical_eta)


def test_the_unstable_share_is_that_of_the_area():
    found = predicted({"domain.cells": [199, 199], "parameters.eta": "where(x < 1, 0.47, 0.49)"})
    assert (found.unstable_share, found.eta) == (pytest.approx(0.25, abs=0.005), 0.47)


def test_a_conserved_field_keeps_its_total_and_is_no_instability():
    still = changed(
        lambda u, grad, p: {"P": Balance(flux=-grad(u.P))}, fields={"P": Field(initial=0.5)}
    )
    found = predicted({"parameters.eta": 0.9}, still)
    assert (found.state["P"], found.unstable_share) == (pytest.approx(0.5), 0)


def test_a_model_without_a_steady_state_predicts_nothing():
    growing = changed(lambda u, grad, p: {"P": Balance(source=1)}, fields={"P": Field()})
    assert predicted({}, growing) is None


def test_a_variant_grows_at_the_rate_of_its_theory():
    theory = predicted({"parameters.eta": 0.1}, WATCHFUL)
    k, state = 2 * np.pi / theory.wavelength, theory.state
    settings = {
        "parameters.eta": 0.1,
        "domain.rectangle": [np.pi / k, 0.1],
        "domain.cells": [64, 1],
        "initial": {
            "dynamic_attractiveness": f"{state['A']} - 1/30 + 1e-7 * cos({k} * x)",
            "density": state["rho"],
            "w": state["W"],
        },
        "time.scheme": "bdf2",
        "solver.tolerance": 1e-13,
    }
    with hpccrime.Simulation(hpccrime.load_case("case1", settings, variant=WATCHFUL)) as simulation:
        sizes = [simulation.advance(to) or np.ptp(simulation.field("A")) for to in (14, 16)]
    assert np.log(sizes[1] / sizes[0]) / 2 == pytest.approx(theory.growth_rate, rel=0.01)
