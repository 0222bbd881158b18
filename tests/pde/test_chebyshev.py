"""Explicit steps against the implicit solver, exact solutions, balance laws and eigenvalues."""

import numpy as np
import pytest
from scipy import sparse

import hpccrime
from hpccrime import Balance
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.mesh import Mesh, rectangle
from hpccrime.geometry.mesh_files import write_mesh
from scaling.exact import manufactured_error, orders
from scaling.insides import stepper_of
from tests.equations.samples import EVERYTHING, WATCHFUL, changed
from tests.models.police.samples import police
from tests.support import EXPLICIT, carry_on, city, difference, simulate, square

SMOOTH = {"initial": {"dynamic_attractiveness": "1 + 0.5*cos(x)*cos(y/2)", "density": 0.8}}
COARSE = SMOOTH | {"domain.size": "1.5 km"}
PATROL = {"kind": "deterrence", "strength": 0.5, "region": {"centre": [8, 12], "radius": 4}}
OUTINGS = {"burglars": {"giving_up": 1.0, "returning": 0.5, "rest": 2}}
STRONGER = changed(
    lambda u, grad, p: {
        "rho": Balance(source=1 - u.rho * u.A, flux=3 * u.rho * grad(u.A) / u.A - grad(u.rho))
    }
)
DRIFTING = changed(
    lambda u, grad, p: {
        "rho": Balance(source=1 - u.rho * u.A, flux=u.rho * grad(u.A) - grad(u.rho))
    }
)
NAMES = ("A", "rho", "crime_rate", "A_integral", "rho_integral", "crime_integral")
slow = pytest.mark.slow
MODELS = [
    pytest.param({}, None, id="plain"),
    pytest.param(
        {
            "parameters.eta": "0.2 + 0.1*sin(x + 3*t)",
            "parameters.static_attractiveness": "0.1 + 0.05*cos(y - 5*t)",
            "parameters.generation": "1 + sin(4*t)/2",
            "intervention": [PATROL | {"start": 0.1}],
        },
        None,
        id="parameters that vary",
    ),
    pytest.param(police("delayed", start=0.1) | OUTINGS, None, id="police", marks=slow),
    pytest.param({}, WATCHFUL, id="watchful", marks=slow),
    pytest.param({}, STRONGER, id="a power of A", marks=slow),
    pytest.param({}, DRIFTING, id="a flow that does not split"),
    pytest.param({}, EVERYTHING, id="every operation", marks=slow),
]


def ends_of(case, changes):
    with hpccrime.Simulation(hpccrime.load_case(case, changes)) as simulation:
        simulation.advance()
        return np.array([simulation.field(name) for name in NAMES])


@pytest.mark.parametrize(("changes", "variant"), MODELS)
def test_it_converges_to_the_implicit_solution_with_order_two(changes, variant):
    case = city(COARSE | EXPLICIT | changes | {"time.end": 0.2})
    case = hpccrime.load_case(case, variant=variant)
    implicit = {"time.scheme": "bdf2", "solver.tolerance": 1e-12}
    coarse, fine = (ends_of(case, implicit | {"time.step": dt}) for dt in (1e-3, 5e-4))
    exact = fine + (fine - coarse) / 3
    errors = [np.abs(ends_of(case, {"time.step": dt}) - exact).max() for dt in (0.01, 0.005)]
    assert orders(errors)[0] == pytest.approx(2, abs=0.2)
    assert errors[1] < 1e-3


def test_steps_of_many_stages_are_of_order_two(tmp_path):
    case = square(
        SMOOTH | EXPLICIT | {"domain.rectangle": [np.pi, 2 * np.pi], "domain.cells": [150, 20]}
    )
    coarse, middle, fine = (ends_of(case, {"time.step": dt}) for dt in (0.1, 0.05, 0.025))
    for first, second in zip(coarse - middle, middle - fine, strict=True):
        assert orders([np.abs(first).max(), np.abs(second).max()])[0] == pytest.approx(2, abs=0.2)
    assert (
        simulate(hpccrime.load_case(case, {"time.step": 0.1}), tmp_path).summary["iterations_mean"]
        > 32
    )


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_it_converges_to_a_manufactured_solution(cell):
    errors = [manufactured_error(n, n, 0.2, EXPLICIT | {"domain.cell": cell}) for n in (16, 32)]
    assert orders(errors)[0] == pytest.approx(2, abs=0.2)


@pytest.fixture
def pinched(tmp_path):
    """A grid of triangles in which one column of cells is five times narrower than the others."""
    mesh = rectangle((4, 4), (40, 40), triangles=True).loaded()
    mesh.points[mesh.points[:, 0] > 2.05, 0] -= 0.08
    write_mesh(tmp_path / "pinched.xdmf", Mesh(mesh.points, mesh.cells), Frame())
    settings = {"domain.mesh": tmp_path / "pinched.xdmf", "time.end": 10, "output.every": 10}
    return hpccrime.load_case("case2", settings | SMOOTH | EXPLICIT | {"time.accuracy": 1e-3})


def test_a_few_small_cells_cost_neither_stages_nor_burglars(pinched, tmp_path, monkeypatch):
    exact = ends_of(pinched, {"time.accuracy": None, "time.step": 0.005})
    run = simulate(pinched, tmp_path / "slowed")
    monkeypatch.setattr("hpccrime.pde.explicit.spectrum._FEW", 0)
    plain = simulate(pinched, tmp_path / "plain")
    assert run.history["iterations"].sum() < 0.8 * plain.history["iterations"].sum()
    for each in (run, plain):
        assert np.abs(each.field("A") - exact[0]).max() < 0.005 * exact[0].max()
    arrived = run.weights @ (run.field("rho") + run.field("crime_integral")) / run.weights.sum()
    assert arrived == pytest.approx(0.8 + 10, abs=1e-10)


@pytest.mark.parametrize("changes", [{}, {"time.accuracy": 1e-3}], ids=str)
def test_the_integrals_balance_burglars_and_attractiveness(changes, tmp_path):
    run = simulate(city(EXPLICIT | OUTINGS | changes | {"time.end": 5, "time.step": 0.1}), tmp_path)

    def mean(name, time=None):
        return run.weights @ run.field(name, time) / run.weights.sum()

    crime, returns = mean("crime_integral"), mean("resting_integral") / 2
    gained = 5 - crime - mean("rho_integral") + returns
    assert mean("rho") - mean("rho", 0) == pytest.approx(gained, abs=1e-11)
    assert mean("A") - mean("A", 0) == pytest.approx(crime - mean("A_integral") + 5 / 30, abs=1e-11)
    assert run.summary["crime_integral"] == pytest.approx(crime * run.weights.sum(), rel=1e-12)


def test_the_stages_suffice_for_the_true_eigenvalues_and_are_not_many_more():
    from hpccrime.pde.explicit.recurrence import stable_span

    case = city(EXPLICIT | {"domain.size": "1.2 km", "parameters.eta": 0.3, "time.end": 20})
    with hpccrime.Simulation(case) as simulation:
        simulation.advance()
        start = {"dynamic_attractiveness": simulation.field("A") - 1 / 30}
        start["density"] = simulation.field("rho")
    case = hpccrime.load_case(case, {"initial": start})
    with stepper_of(hpccrime.load_case(case, {"time.scheme": "euler"})) as stepper:
        system, matrix = stepper.system, stepper.system.pattern.create_matrix()

        def block(field, by):
            system.assemble(field, by, matrix)
            return (
                sparse.csr_array(matrix.mat.getValuesCSR()[::-1]).toarray()
                / system.integrals[:, None]
            )

        jacobian = np.block([[block(field, by) for by in (0, 1)] for field in (0, 1)])
    with stepper_of(case) as stepper:
        stages = stepper.step(0, 0.5).iterations
    assert (
        stable_span(stages - 2) / 1.5
        < 0.5 * np.abs(np.linalg.eigvals(jacobian)).max()
        < stable_span(stages)
    )


@pytest.mark.parametrize("changes", [{}, {"time.accuracy": 1e-4}], ids=str)
def test_a_restart_changes_no_bit(changes, tmp_path):
    case = city(EXPLICIT | changes | {"time.end": 6, "output.every": 3})
    whole = simulate(case, tmp_path / "whole")
    simulate(hpccrime.load_case(case, {"time.end": 3}), tmp_path / "broken")
    resumed = carry_on(tmp_path / "broken", {"time.end": 6})
    assert difference(resumed, whole, NAMES) == 0
    assert not whole.history["linear_iterations"].any()


def test_a_run_can_change_between_explicit_and_implicit_steps(tmp_path):
    case = city(COARSE | EXPLICIT | {"time.step": 0.005, "time.end": 1.5})
    whole = simulate(case, tmp_path / "whole")
    simulate(hpccrime.load_case(case, {"time.end": 0.3}), tmp_path / "mixed")
    for end, scheme in ((0.6, "bdf2"), (0.9, "chebyshev"), (0.95, "euler"), (1.5, "chebyshev")):
        mixed = carry_on(tmp_path / "mixed", {"time.end": end, "time.scheme": scheme})
    assert 0 < difference(mixed, whole) < 2e-3


def test_a_step_that_is_far_too_long_is_halved(tmp_path):
    case = square(EXPLICIT | {"parameters.eta": 0.05, "time.end": 16, "output.every": 16})
    run = simulate(hpccrime.load_case(case, {"time.step": 16}), tmp_path)
    assert run.summary["status"] == "finished"
    assert run.summary["halvings"] > 2
    assert any("steps are too long" in each for each in run.summary["warnings"])
    gained = run.weights @ (run.field("rho") - run.field("rho", 0) + run.field("crime_integral"))
    assert gained == pytest.approx(16 * 16, rel=1e-11)


def test_a_run_that_cannot_go_on_keeps_its_fields_and_names_another_scheme(tmp_path):
    settings = {"time.step": 1e5, "time.end": 1e5, "output.every": 1e5, "solver.max_halvings": 1}
    with pytest.raises(hpccrime.RunFailed, match=r'1,000 stages\. Resume .* = "bdf2"'):
        simulate(square(EXPLICIT | settings), tmp_path)
    assert hpccrime.open_run(tmp_path).summary["time"] == 0


@pytest.mark.parametrize("strength", [10, -10])
def test_error_control_gets_past_a_sharp_edge(strength, tmp_path):
    edge = {
        "kind": "deterrence",
        "strength": strength,
        "start": 1,
        "region": {"expression": "x < 2"},
    }
    settings = {"domain.cells": [40, 40], "time.end": 1.01, "time.accuracy": 1e-4}
    run = simulate(square(EXPLICIT | settings | {"intervention": [edge]}), tmp_path)
    assert run.summary["status"] == "finished"
