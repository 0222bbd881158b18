"""Models of the user's own, through the public API."""

import json
import math
import pickle
import shutil

import h5py
import numpy as np
import pytest
import sympy

import hpccrime
from hpccrime import Balance, Field, InputError, Variant
from scaling import exact
from tests.equations.samples import EXAMPLE, WATCHFUL, changed, plain
from tests.support import carry_on, city, command, contents, difference, simulate, square

ALL = ("A", "rho", "W", "W_integral", "crime_integral")


def watchful(settings=None, base=square):
    return hpccrime.load_case(base(), settings, variant=WATCHFUL)


def manufactured():
    x, y, t = sympy.symbols("x y t")
    wave_x, wave_y = (sympy.cos(sympy.pi * each / 2) for each in (x, y))
    # W and B are chosen. The equations give ρ, and the g and the forcing that make them true.
    W = 1 + wave_x * wave_y * (1 + sympy.sin(t)) / 20
    B = 1 + wave_y * (1 + sympy.cos(2 * t)) / 20

    def divergence(flux):
        return sum(flux(each).diff(each) for each in (x, y))

    crime = B.diff(t) - divergence(lambda each: B.diff(each) / 10) + B
    tempting = (B + sympy.Rational(1, 30)) * sympy.exp(-W / 5)
    rho = crime / tempting
    climb = divergence(lambda each: 2 * rho * tempting.diff(each) / tempting - rho.diff(each))
    forcing = W.diff(t) - divergence(lambda each: W.diff(each) / 10) - (crime - W) / 5
    settings = {
        "parameters.generation": rho.diff(t) + climb + crime,
        "parameters.forcing": forcing,
        **{"initial.dynamic_attractiveness": B, "initial.density": rho, "initial.W": W},
    }
    return exact.functions_of(settings), exact.functions_of({"A": B + 1 / 30, "rho": rho, "W": W})


@pytest.mark.parametrize("discretization", ["galerkin", "fitted"])
def test_a_manufactured_solution_shows_order_2(discretization):
    def forced(u, grad, p):
        found = EXAMPLE["watchfulness"](u, grad, p)
        return found | {"W": Balance(source=found["W"].source + p.forcing, flux=found["W"].flux)}

    parameters = {"caution": 0.2, "delay": 5, "forcing": 0}
    variant = Variant(forced, fields={"W": Field()}, parameters=parameters)
    settings, solution = manufactured()
    settings |= {"parameters.eta": 0.1, "time.scheme": "bdf2"}
    settings["solver.discretization"] = discretization
    case = hpccrime.load_case("case1", settings, variant=variant)
    errors = [exact.error_against(solution, case, n, n, 0.5) for n in (8, 16, 32)]
    assert exact.orders(errors) == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize("discretization", ["galerkin", "fitted"])
def test_the_plain_model_in_other_words_gives_its_answer(discretization, tmp_path):
    deterred = {"kind": "deterrence", "strength": 1, "region": {"expression": "x < 2"}}
    case = square({"solver.discretization": discretization, "intervention": [deterred]})
    theirs = simulate(hpccrime.load_case(case, variant=Variant(plain)), tmp_path / "a")
    assert difference(theirs, simulate(case, tmp_path / "b")) < 1e-9


def test_every_coupling_solves_a_variant_alike(tmp_path):
    settings = [{}, {"solver.coupling": "monolithic"}, {"solver.acceleration": False}]
    first, *others = (
        simulate(watchful(each), tmp_path / str(k)) for k, each in enumerate(settings)
    )
    assert np.ptp(first.field("W")) > 1e-4
    assert max(difference(first, each, ALL) for each in others) < 1e-7


@pytest.mark.slow
def test_a_field_without_a_flux_follows_its_own_equation(tmp_path):
    variant = changed(
        lambda u, grad, p: {"M": Balance(source=-u.M - 1)}, fields={"M": Field("$x^", initial="x")}
    )
    case = hpccrime.load_case(square(), variant=variant)
    run = simulate(case, tmp_path, report=True)
    assert run.field("M") == pytest.approx((run.points[:, 0] + 1) / 1.02**50 - 1, abs=1e-7)
    assert "<span>-0.6" in (tmp_path / "report.html").read_text("utf-8")
    command("export", tmp_path, tmp_path / "maps.png")


def test_a_positive_field_halves_the_step_and_then_fails(tmp_path):
    variant = changed(
        lambda u, grad, p: {"M": Balance(source=-2)}, fields={"M": Field(initial=1, positive=True)}
    )
    with pytest.raises(hpccrime.RunFailed, match="M is no longer positive"):
        simulate(hpccrime.load_case(square(), variant=variant), tmp_path)
    summary = hpccrime.open_run(tmp_path).summary
    assert summary["halvings"] >= 10
    assert summary["time"] == pytest.approx(0.5, abs=1e-3)


@pytest.fixture(scope="module")
def half(tmp_path_factory):
    return simulate(watchful({"time.end": 0.5}, city), tmp_path_factory.mktemp("half"), report=True)


def test_a_third_field_is_in_every_output_and_needs_no_code(half, tmp_path):
    W = half.field("W")
    assert half.history["W_max"][-1] == half.summary["fields"]["W"]["max"] == W.max()
    assert W.min() < half.average("W").mean() < 1.001
    with h5py.File(next(half.path.glob("fields/*.h5"))) as file:
        assert {"W", "W_integral"} <= set(file)
    assert 'Name="W"' in (half.path / "fields.xdmf").read_text("utf-8")
    command("export", half.path, tmp_path / "table.csv")
    assert np.array_equal(np.genfromtxt(tmp_path / "table.csv", delimiter=",", names=True)["W"], W)
    assert "Field W" in command("info", half.path)[0]
    command("report", half.path)
    page = (half.path / "report.html").read_text("utf-8")
    assert "Watchfulness W" in page
    assert "Hotspots are expected" in page


def test_a_resume_needs_the_same_definition(half, tmp_path):
    before = contents(half.path)
    other = changed(
        lambda u, grad, p: {"W": Balance(source=-u.W)},
        fields={"W": Field()},
        parameters={"caution": 0.2, "delay": 5},
    )
    for variant, message in ((None, "pass the definition again"), (other, "other equations")):
        with pytest.raises(InputError, match=message):
            carry_on(half.path, {"time.end": 1}, variant=variant)
    assert "no file holds code" in command("resume", half.path, code=2)[1]
    assert "no file holds code" in command("check", half.path / "case.toml", code=2)[1]
    sweep = ("sweep", half.path / "case.toml", "-o", tmp_path / "sweep", "--vary", "seed=1,2")
    assert "no file holds code" in command(*sweep, code=2)[1]
    with pytest.raises(InputError, match=r"parameters\.delay was 5"):
        carry_on(half.path, {"parameters.delay": 1}, variant=WATCHFUL)
    assert contents(half.path) == before
    copy = shutil.copytree(half.path, tmp_path / "copy")
    resumed = carry_on(copy, {"time.end": 1}, variant=WATCHFUL)
    assert difference(resumed, simulate(watchful(base=city), tmp_path / "whole"), ALL) < 1e-12


def test_a_definition_is_known_by_its_values():
    def digest(variant):
        return hpccrime.load_case("case1", variant=variant).variant.digest

    def scaled(factor):
        return changed(lambda u, grad, p: {"crime_rate": factor * u.rho * u.A})

    # Runs hold this number, so no release may change it.
    assert digest(Variant(plain)) == digest(scaled(1)) == "5fc37e15aaf3a9cb"
    capped = changed(lambda u, grad, p: {"crime_rate": u.rho * np.minimum(u.A, 50)})
    assert len({digest(each) for each in (scaled(1), scaled(1.00001), capped)}) == 3

    def switched(level, gain):
        def rare(u):
            return (level < u.A) * (u.A < 5.0001) * (u.rho > 2000)

        return changed(lambda u, grad, p: {"crime_rate": u.rho * u.A + gain * rare(u)})

    assert len({digest(switched(*each)) for each in ((5, 1), (4.9, 1), (5, 2))}) == 3


def test_a_case_with_a_variant_can_be_sent_to_another_process(tmp_path):
    case = hpccrime.load_case(square({"time.end": 0.1}), variant=Variant(plain))
    sent = simulate(pickle.loads(pickle.dumps(case)), tmp_path / "sent")
    assert difference(sent, simulate(case, tmp_path / "kept")) == 0


def test_defaults_on_a_resume(tmp_path):
    def variant(k):
        return Variant(plain, parameters={"k": k, "hill": lambda x, y: x})

    simulate(hpccrime.load_case(square({"time.end": 0.1}), variant=variant(1)), tmp_path)
    for end, k in ((0.2, 1.0), (0.3, 100)):
        run = carry_on(tmp_path, {"time.end": end}, variant=variant(k))
        assert any("new default for parameters.k" in w for w in run.summary["warnings"]) == (k > 1)
        assert run.case.parameters.k == 1


@pytest.mark.parametrize("coupling", ["iterative", "monolithic"])
def test_a_tiny_field_grows_and_roots_start_from_0(coupling):
    variant = changed(
        lambda u, grad, p: {
            "seed": Balance(source=u.seed),
            "R": Balance(source=p.feed - np.sqrt(np.maximum(u.R, 0)) - abs(u.R) ** p.n),
        },
        fields={"seed": Field(initial=1e-16), "R": Field()},
        parameters={"feed": 2, "n": 1.5},
    )
    rest = {"initial": {"dynamic_attractiveness": 1, "density": "30/31"}, "parameters.eta": 0.9}
    case = hpccrime.load_case(square(rest | {"solver.coupling": coupling}), variant=variant)
    with hpccrime.Simulation(case) as simulation:
        simulation.advance(to=8)
        assert simulation.field("seed") * 1e16 == pytest.approx(0.98**-400, rel=1e-3)
        assert simulation.field("R") == pytest.approx(1, rel=1e-4)


def test_a_crime_rate_that_is_no_number_fails_the_run(tmp_path):
    variant = changed(
        lambda u, grad, p: {"crime_rate": np.sqrt(p.left)}, parameters={"left": "0.1 - t"}
    )
    with pytest.raises(hpccrime.RunFailed, match="crime rate is not finite"):
        simulate(hpccrime.load_case(square(), variant=variant), tmp_path)
    run = hpccrime.open_run(tmp_path)
    assert run.summary["time"] == pytest.approx(0.1, abs=1e-3)
    assert np.isfinite(run.field("crime_rate")).all()


@pytest.mark.slow
def test_compare_credits_no_intervention_with_other_equations(tmp_path):
    help_ = {"kind": "investment", "strength": 0.3, "region": {"expression": "x < 2"}}
    runs = {
        "plain": square(),
        "base": watchful(),
        "helped": watchful({"intervention": [help_]}),
    }
    for name, case in runs.items():
        simulate(case, tmp_path / name)
    for baseline, is_credited in (("base", True), ("plain", False)):
        pair = (tmp_path / "helped", tmp_path / baseline)
        effect = json.loads(command("compare", *pair, "--json")[0])["intervention"]
        assert (effect["attributable"], effect["balance"]) == (is_credited, None)
    command("compare", tmp_path / "base", tmp_path / "plain")


def test_what_the_equations_do_not_read_gets_a_warning(tmp_path):
    run = simulate(
        hpccrime.load_case(square(), variant=Variant(plain, parameters={"idle": 1})), tmp_path
    )
    assert any("parameters.idle has no effect" in each for each in run.summary["warnings"])


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (lambda u, grad, p: {"crime_rate": u.Rho}, {}, "Did you mean rho"),
        (lambda u, grad, p: {"crime_rate": p.etta}, {}, "Did you mean eta"),
        (lambda u, grad, p: {"crime_rate": math.exp(u.A)}, {}, "np.exp"),
        (lambda u, grad, p: {"crime_rate": max(u.A, 1)}, {}, "np.maximum"),
        (lambda u, grad, p: {"crime_rate": np.where(u.A > 1, 1, 0)}, {}, "np.maximum"),
        (lambda u, grad, p: {"crime_rate": u.A * (u.B == 0)}, {}, "equal"),
        (lambda u, grad, p: {"crime_rate": u.A * (p.eta != p.generation)}, {}, "equal"),
        (lambda u, grad, p: {"crime_rate": np.arctan(u.A)}, {}, "np.arctan is not known"),
        (lambda u, grad, p: {"crime_rate": np.ones(3) * u.A}, {}, "as a parameter"),
        (lambda u, grad, p: {"B": Balance(flux=u.B)}, {}, "has no gradient"),
        (lambda u, grad, p: {"B": Balance(source=grad(u.B))}, {}, "is a gradient"),
        (lambda u, grad, p: {"B": Balance(flux=grad(u.B) * grad(u.A))}, {}, "two gradients"),
        (lambda u, grad, p: {"B": -u.B}, {}, "B has no equation"),
        (lambda u, grad, p: {}, {"fields": {"W": Field()}}, "dict of B, rho, W, crime_rate"),
        (lambda u, grad, p: {}, {"fields": {"Time": Field()}}, "is taken"),
        (lambda u, grad, p: {}, {"fields": {"A_integral": Field()}}, "cannot name a field"),
        (lambda u, grad, p: {}, {"parameters": {"eta": 1}}, "is taken"),
    ],
)
def test_a_faulty_definition_is_refused_with_its_fix(changes, options, message):
    with pytest.raises(InputError, match=message):
        changed(changes, **options)


def test_a_case_knows_the_keys_of_its_variant():
    assert watchful({"initial.W": 2, "parameters.delay": "1 + x"}).initial.w == 2
    with pytest.raises(InputError, match=r"Did you mean parameters\.delay"):
        watchful({"parameters.dellay": 1})
    with pytest.raises(InputError, match=r"parameters\.delay is not a setting"):
        square({"parameters.delay": 1})
    with pytest.raises(InputError, match="has no variants"):
        watchful({"model": "agents"})


def test_a_changed_array_default_gets_a_warning(tmp_path):
    def variant(k):
        return Variant(plain, parameters={"k": np.full(25, k)})

    settings = {"time.end": 0.1, "domain.cells": [4, 4]}
    simulate(hpccrime.load_case(square(settings), variant=variant(1)), tmp_path)
    for end, k in ((0.2, 1.0), (0.3, 5)):
        run = carry_on(tmp_path, {"time.end": end}, variant=variant(k))
        assert any("new default for parameters.k" in w for w in run.summary["warnings"]) == (k > 1)


def test_a_B_without_a_source_keeps_its_total(tmp_path):
    def spreading(u, grad, p):
        return plain(u, grad, p) | {"B": Balance(flux=-p.eta * grad(u.B))}

    case = hpccrime.load_case(square({"time.end": 0.5}), variant=Variant(spreading))
    run = simulate(case, tmp_path)
    assert run.history["A_mean"] == pytest.approx(
        run.weights @ run.field("A", 0) / run.weights.sum()
    )
