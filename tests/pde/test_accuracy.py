"""The solver against exact solutions, conservation laws and independent programs."""

import numpy as np
import pytest

import hpccrime
from scaling.baseline import LU, Textbook
from scaling.exact import growth_rate, manufactured_error, orders, reference_errors
from tests.support import city, difference, shared, simulate, square

CELLS = pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
#: Of A and ρ, on 32² and 64² cells, from an independent Galerkin program.
KNOWN_ERRORS = {
    "uniform-background": [(5.1e-3, 2.7e-2), (1.5e-3, 6.7e-3)],
    "varying-background": [(7.3e-4, 8.6e-4), (1.8e-4, 2.2e-4)],
}


@CELLS
@pytest.mark.parametrize("degree", [1, 2])
def test_order_in_space(cell, degree):
    settings = {"domain.cell": cell, "solver.degree": degree, "time.scheme": "bdf2"}
    errors = [manufactured_error(cells, 100, 0.1, settings) for cells in (4, 8, 16)]
    assert orders(errors)[-1] == pytest.approx(degree + 1, abs=0.15)


@CELLS
@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("bdf2", 2)])
def test_order_in_time(cell, scheme, order):
    settings = {"domain.cell": cell, "solver.degree": 2, "time.scheme": scheme}
    errors = [manufactured_error(32, steps, 1.0, settings) for steps in (16, 32)]
    assert orders(errors)[-1] == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("problem", KNOWN_ERRORS)
def test_reference_solutions(problem, tmp_path):
    path = shared(f"reference/{problem}.json")
    for (cells, step), known in zip([(32, 0.02), (64, 0.005)], KNOWN_ERRORS[problem], strict=True):
        A, rho, crime = reference_errors(path, tmp_path, cells, {"time.step": step})
        assert 1.5 * known[0] > A
        assert rho < 1.5 * known[1]
        assert crime < 2e-3


@pytest.mark.parametrize("problem", KNOWN_ERRORS)
def test_fitted_converges_to_the_reference(problem, tmp_path):
    path, settings = shared(f"reference/{problem}.json"), {"solver.discretization": "fitted"}
    errors = [
        max(reference_errors(path, tmp_path, n, settings | {"time.step": 20.48 / n**2}))
        for n in (32, 64)
    ]
    assert orders(errors)[0] > 1.7


def test_case1_settles_at_the_equilibrium(tmp_path):
    run = simulate(
        hpccrime.load_case("case1", {"domain.cells": [16, 16], "time.end": 40}), tmp_path
    )
    assert run.field("A") == pytest.approx(31 / 30, abs=1e-6)
    assert run.field("rho") == pytest.approx(30 / 31, abs=1e-6)
    assert run.summary["hotspots"] == 0


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"solver.discretization": "fitted"},
        {"solver.degree": 2},
        {"solver.coupling": "monolithic"},
    ],
)
def test_balance_laws_hold_in_every_step(settings, tmp_path):
    run = simulate(
        city({"parameters.generation": 1.5, "domain.size": "1.5 km"} | settings), tmp_path
    )
    history = run.history
    crime, dt = np.diff(history["crime_integral"]) / run.weights.sum(), history["dt"][1:]
    B = history["A_mean"] - 1 / 30
    assert np.abs(np.diff(history["rho_mean"]) - (1.5 * dt - crime)).max() < 2e-9
    assert np.abs(np.diff(B) - (crime - dt * B[1:])).max() < 2e-9


@pytest.mark.parametrize(("eta", "k"), [(0.03, 4.0), (0.3, 1.5), (0.45, 1.3), (0.9, 2.0)])
def test_small_waves_grow_as_in_the_linear_theory(eta, k):
    ours, theory = growth_rate(eta, k)
    assert ours == pytest.approx(theory, rel=0.02)


@pytest.mark.parametrize(("eta", "has_hotspots"), [(0.45, True), (0.55, False)])
def test_hotspots_form_only_below_the_threshold(eta, has_hotspots, tmp_path):
    settings = {"domain.cells": [40, 40], "time.end": 300, "output.every": 300, "time.step": 0.2}
    run = simulate(
        hpccrime.load_case("case2", settings | {"parameters.eta": eta, "solver.tolerance": 1e-7}),
        tmp_path,
    )
    assert (run.summary["hotspots"] > 0) == has_hotspots


@pytest.mark.parametrize("accelerated", [True, False])
def test_agrees_with_the_textbook_program(accelerated, tmp_path):
    run = simulate(square({"parameters.eta": 0.03, "solver.acceleration": accelerated}), tmp_path)
    textbook = Textbook(run, 0.03, 0.02, 1e-9, LU)
    textbook.start(run.field("A", 0), run.field("rho", 0))
    iterations = [textbook.step() for _ in range(50)]
    assert np.abs(np.subtract(textbook.fields(), [run.field("A"), run.field("rho")])).max() < 1e-7
    if accelerated:
        assert run.history["iterations"].sum() < 0.7 * sum(iterations)
    else:
        assert run.history["iterations"].tolist() == iterations


def test_couplings_agree(tmp_path):
    def run(coupling, step=0.02):
        settings = {
            "solver.coupling": coupling,
            "time.step": step,
            "initial.density": "0.8 + 0.3*cos(pi*x/2)",
        }
        return simulate(square(settings), tmp_path / f"{coupling}{step}")

    assert difference(run("iterative"), run("monolithic")) < 1e-7
    gaps = [difference(run("iterative", step), run("single-pass", step)) for step in (0.01, 0.005)]
    assert orders(gaps)[0] == pytest.approx(1, abs=0.1)


def test_error_control_follows_the_accuracy(tmp_path):
    def run(name, settings):
        return simulate(
            square({"time.scheme": "bdf2", "time.end": 10, "output.every": 5} | settings),
            tmp_path / name,
        )

    exact = run("exact", {"time.accuracy": 1e-8})
    loose, tight = run("loose", {"time.accuracy": 1e-4}), run("tight", {"time.accuracy": 1e-6})
    assert difference(tight, exact) < difference(loose, exact) / 10 < 0.01
    assert loose.history["dt"].max() > 10 * 0.02
    assert loose.times.tolist() == [0, 5, 10]


def test_fitted_stays_positive_where_galerkin_warns(tmp_path):
    settings = {
        "domain.rectangle": [8, 8],
        "domain.cells": [50, 50],
        "time.end": 6,
        "solver.tolerance": 1e-6,
    }
    galerkin = simulate(hpccrime.load_case("case3", settings), tmp_path / "galerkin")
    assert galerkin.history["rho_min"].min() < 0
    assert '"fitted"' in galerkin.summary["warnings"][0]
    assert "ρ went negative" in (galerkin.path / "run.log").read_text("utf-8")
    fitted = simulate(
        hpccrime.load_case("case3", settings | {"solver.discretization": "fitted"}),
        tmp_path / "fitted",
    )
    assert fitted.history["rho_min"].min() > 0
    assert fitted.history["A_max"].max() > 10
    assert not fitted.summary["warnings"]


@pytest.mark.slow
def test_fitted_stays_positive_through_all_of_case3(tmp_path):
    settings = {"domain.cells": [100, 100], "time.step": 0.04, "solver.discretization": "fitted"}
    run = simulate(hpccrime.load_case("case3", settings), tmp_path)
    assert run.history["time"][-1] == 200
    assert run.history["rho_min"].min() > 0
