import numpy as np
import pytest

import hpccrime
from hpccrime.workflows.sweep import Sweep
from scaling.insides import stepper_of
from tests.models.police.samples import STRATEGIES, apart, police, small
from tests.support import carry_on, city, simulate

SOLVERS = {
    "plain": {"solver.acceleration": False},
    "loose": {"solver.tolerance": 1e-4},
    "newton": {"solver.coupling": "monolithic"},
    "single": {"solver.coupling": "single-pass"},
    "fitted": {"solver.discretization": "fitted"},
    "adaptive": {"time.scheme": "bdf2", "time.accuracy": 1e-4},
    "lattice": {"model": "lattice"},
}
HALVED = {"time.step": 0.5, "solver.max_iterations": 6, "solver.tolerance": 1e-8}
#: ∫(0.1 + y/20) over the square.
BUDGET = 3.2


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.slow
def test_every_solver_keeps_the_budget_and_agrees(strategy, tmp_path):
    first = simulate(small(police(strategy)), tmp_path / "first")
    for name, changes in SOLVERS.items():
        run = simulate(small(police(strategy), changes), tmp_path / name)
        assert run.history["police_mean"] * 16 == pytest.approx(BUDGET, rel=1e-10), name
        assert run.weights @ run.field("police") == pytest.approx(BUDGET, rel=1e-10), name
        crime = (each.summary["crime_integral"] for each in (run, first))
        assert next(crime) == pytest.approx(next(crime), rel=0.03), name
        if name in ("plain", "newton"):
            assert apart(run, first) < 1e-8, name


@pytest.fixture
def nothing_put_right(monkeypatch):
    """The solver rescales moving police to their budget in every step, which would hide a leak."""
    monkeypatch.setattr("hpccrime.pde.conservation.ConservedTotals.remove_drift", lambda _: None)


@pytest.mark.usefixtures("nothing_put_right")
@pytest.mark.parametrize("name", ["plain", "newton", "fitted", "adaptive", "halved"])
def test_the_equation_of_moving_police_loses_none(name, tmp_path):
    # Error control loosens the solves, and so does a tolerance that few iterations can reach.
    bound = {"adaptive": 1e-5, "halved": 1e-8}.get(name, 1e-10)
    run = simulate(small(police("delayed"), (SOLVERS | {"halved": HALVED})[name]), tmp_path)
    assert bool(run.summary["halvings"]) == (name == "halved")
    assert np.abs(run.field("police") - run.field("police", 0)).max() > 0.05
    assert run.weights @ run.field("police") == pytest.approx(BUDGET, rel=bound)


@pytest.mark.usefixtures("nothing_put_right")
def test_loose_solves_alone_would_miss_the_budget(tmp_path):
    run = simulate(small(police("delayed"), SOLVERS["loose"]), tmp_path)
    assert 1e-9 < abs(run.weights @ run.field("police") / BUDGET - 1) < 1e-3


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_burglars_balance_in_every_step(strategy):
    with hpccrime.Simulation(small(police(strategy), {"parameters.generation": "1 + x/4"})) as each:
        area, g = each.weights, 1 + each.points[:, 0] / 4
        for step in range(1, 11):
            before = area @ each.field("rho")
            each.advance(to=step * 0.05)
            gain = area @ (g * np.exp(-each.field("police")) - each.field("crime_rate"))
            assert area @ each.field("rho") - before == pytest.approx(0.05 * gain, abs=1e-9)


@pytest.mark.parametrize("model", ["pde", "agents", "lattice"])
def test_no_police_give_the_plain_model(model, tmp_path):
    plain = simulate(small({"model": model, "police": None}), tmp_path / "plain")
    for strategy in STRATEGIES:
        run = simulate(small({"model": model}, police(strategy, density=0)), tmp_path / strategy)
        assert apart(run, plain, ("A", "rho", "crime_rate")) <= 1e-8 * (model == "pde")


@pytest.mark.parametrize("model", ["pde", "lattice"])
def test_optimal_police_level_the_crime_and_cannot_be_beaten(model, tmp_path):
    run = simulate(small({"model": model}, police("optimal", density=0.02)), tmp_path)
    pi, area, unguarded = run.field("police"), run.weights, run.field("A") * run.field("rho")
    assert 0.05 < np.mean(pi > 0) < 0.8
    crime = run.field("crime_rate") if model == "pde" else unguarded * np.exp(-pi)
    assert crime[pi > 0] == pytest.approx(crime.max(), rel=1e-10)
    random = np.random.default_rng(0)
    for nudge in np.geomspace(1e-3, 1, 200):
        other = np.abs(
            pi + nudge * random.normal(size=len(pi)) * (random.random(len(pi)) < nudge**0.5)
        )
        other *= area @ pi / (area @ other)
        assert area @ (unguarded * np.exp(-other)) >= area @ crime * (1 - 1e-12)


def test_optimal_police_keep_their_budget_however_loosely_newton_solves(tmp_path):
    loose = SOLVERS["newton"] | {"solver.tolerance": 1e-2, "time.step": 0.25}
    run = simulate(small(police("optimal", density=0.02), loose), tmp_path)
    assert run.history["police_mean"] == pytest.approx(0.02, rel=1e-10)


@pytest.mark.parametrize("model", ["pde", "lattice"])
def test_police_at_hotspots_go_by_the_map_at_their_start_and_stay(model, tmp_path):
    run = simulate(small({"model": model}, police("hotspots", start=0.5, threshold=1.2)), tmp_path)
    wanted = -np.log((1 - np.tanh(5 * (run.field("A", 0.5) - 1.2))) / 2)
    assert not run.field("police", 0).any()
    assert run.field("police") == pytest.approx(wanted * BUDGET / (run.weights @ wanted), rel=1e-7)


def test_crime_is_known_on_a_lattice_without_police(tmp_path):
    none, few = (
        simulate(small({"model": "lattice"}, police("delayed", density=d)), tmp_path / str(d))
        for d in (0, 1e-14)
    )
    assert apart(none, few, ("known_crime",)) < 1e-12


@pytest.mark.parametrize("model", ["pde", "agents", "lattice"])
def test_a_run_branches_into_each_strategy_and_out_again(model, tmp_path):
    common = {"model": model, "agents.boost": 0.1, "time.scheme": "bdf2"}
    simulate(small(common, {"police": None, "time.end": 0.5}), earlier := tmp_path / "none")
    for strategy in STRATEGIES:
        case = small(common, police(strategy, start=0.5))
        whole = simulate(case, tmp_path / f"whole-{strategy}")
        branch = simulate(case, tmp_path / strategy, branch_from=earlier)
        assert apart(branch, whole) <= 1e-8 * (model == "pde")
        assert branch.weights @ branch.field("police", 0.5) == pytest.approx(BUDGET)
        # The next one takes over from police who have only just begun.
        simulate(
            hpccrime.load_case(case, {"time.end": 0.5}), earlier := tmp_path / f"at-{strategy}"
        )
    plain = small(common, {"police": None})
    back, never = (
        simulate(plain, tmp_path / k, branch_from=v)
        for k, v in (("a", earlier), ("b", tmp_path / "none"))
    )
    assert apart(back, never, ("A", "rho")) < 0.01


def test_a_branch_with_another_delay_keeps_the_police_where_they_are(tmp_path):
    first = simulate(small(police("delayed")), tmp_path / "first")
    later = small(police("delayed", delay=9, start=0, unit=0.1), {"time.end": 2})
    branch = simulate(later, tmp_path / "branch", branch_from=first.path)
    assert np.array_equal(branch.field("police", 1), first.field("police"))


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("stop", [0.25, 0.75])
def test_a_restart_changes_no_bit(strategy, stop, tmp_path):
    case = small(police(strategy, start=0.5), {"time.scheme": "bdf2", "output.every": 0.25})
    simulate(hpccrime.load_case(case, {"time.end": stop}), tmp_path / "broken")
    assert (
        apart(carry_on(tmp_path / "broken", {"time.end": 1}), simulate(case, tmp_path / "whole"))
        == 0
    )


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param(each, marks=pytest.mark.slow)
        for each in (SOLVERS["fitted"], {"model": "agents"})
    ]
    + [{}],
)
def test_a_city_with_empty_parks_runs_in_real_units(changes, tmp_path):
    built = "(sin(x) * sin(y) < 0.4)"
    settings = {
        "parameters.generation": f"1.5 * {built}",
        "initial.density": f"0.8 * {built}",
        "units.time": "15 days",
        "units.start": "2013-01-01",
        "time.end": 6,
    }
    force = police("delayed", density=0.5, delay="30 days", start="2013-01-16")
    run = simulate(city(settings | force | changes), tmp_path, report=not changes)
    assert (run.case.police.delay, run.case.police.start) == (2, 1)
    assert run.history["known_crime_min"].min() > 0
    pi, is_park = run.field("police"), np.prod(np.sin(run.points), axis=1) > 0.4
    assert np.average(pi, weights=run.weights) == pytest.approx(0.5, rel=1e-10)
    assert pi[is_park].mean() < 0.8 * pi[~is_park].mean()
    if not changes:
        assert "Known crime H" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("density=-1", "police.density is -1. The budget cannot be negative"),
        ("density=1-x", "y = 0. The budget cannot be negative"),
        ("delay=0", "police.delay is 0. The delay must be greater than 0"),
        ("delay=5-x", "y = 0. The delay must be greater than 0"),
        ("delay=1+t", "police.delay cannot vary with t"),
        ("delay=3 days", 'police.delay = "3 days" needs units.time'),
        ("density=150", "nor π above 100"),
        ("dealy=3", "Did you mean police.delay?"),
    ],
)
def test_bad_police_are_refused(setting, message, hpccrime_says):
    assert message in hpccrime_says("check", "police-case1", f"--set=police.{setting}", code=2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"police.delay": "-75 days"}, "no sign"),
        ({"police.start": "2012-06-01"}, "police.start = 2012-06-01 is not after units.start"),
        ({"police": {"density": 1}}, "hpccrime cases police-case2"),
    ],
)
def test_bad_police_in_real_units_are_refused(changes, message):
    with pytest.raises(hpccrime.InputError, match=message):
        small({"units.time": "15 days", "units.start": "2013-01-01"}, changes)


def test_too_many_police_cannot_be_set_by_hand():
    with hpccrime.Simulation(small()) as simulation:
        with pytest.raises(hpccrime.InputError, match="above 100"):
            simulation.set_field("police", 1000)
        assert simulation.field("police") == pytest.approx(0.5)


def test_an_overshoot_of_bdf2_is_not_blamed_on_the_mesh(tmp_path):
    sudden = {
        "initial.density": "20 * (x < 0.3)",
        "initial.noise": {},
        "parameters.generation": 0,
        "solver.discretization": "fitted",
        "time.step": 0.5,
        "time.end": 4,
    }
    euler = simulate(small(sudden), tmp_path / "euler")
    bdf2 = simulate(small(sudden, {"time.scheme": "bdf2"}), tmp_path / "bdf2")
    assert not euler.summary["warnings"]
    assert "of second order can overshoot" in bdf2.summary["warnings"][0]
    assert carry_on(bdf2.path, {"time.end": 4.5}).summary["warnings"] == bdf2.summary["warnings"]


def test_a_branchs_page_does_not_date_its_police_before_it(tmp_path):
    simulate(small({"police": None, "time.end": 0.5}), tmp_path / "none")
    simulate(small(), tmp_path / "branch", branch_from=tmp_path / "none", report=True)
    assert "act all that time" in (tmp_path / "branch/report.html").read_text()


def test_a_sweep_lists_the_period(tmp_path):
    study = Sweep("police-case2", [], ["seed=1,2"], tmp_path)
    simulate(small(), tmp_path / study.members[0].name)
    study.write_results()
    assert ",period,period_is_regular\n" in (tmp_path / "sweep.csv").read_text()


def test_a_key_that_the_strategy_does_not_use_gets_a_warning(tmp_path):
    run = simulate(small(police("optimal", delay=5, sharpness=2)), tmp_path)
    assert run.summary["warnings"] == [
        f'police.{key} has no effect: the strategy "optimal" does not use it.'
        for key in ("delay", "sharpness")
    ]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["agents", "lattice"])
def test_lingering_officers_spread_more_slowly(model, tmp_path):
    def spread(linger):
        force = police("delayed", density="0.5 * (x < 2)", known_crime=1, delay=1e6, linger=linger)
        run = simulate(
            small(force, {"model": model, "agents.boost": 0.005}), tmp_path / str(linger)
        )
        return run.weights @ (run.field("police") * (run.points[:, 0] > 2))

    # By diffusion alone, 0.5 × 4 × √(t/π) would cross, if the square had no far wall.
    assert (free := spread(False)) == pytest.approx(2 / np.sqrt(np.pi), rel=0.1)
    assert spread(True) < 0.6 * free


@pytest.mark.parametrize("model", ["pde", "lattice"])
def test_optimal_police_follow_a_field_that_is_set(model):
    with hpccrime.Simulation(small(police("optimal"), {"model": model})) as simulation:
        simulation.advance(to=0.2)
        simulation.set_field("rho", "0.2 + x")
        A, rho, pi = map(simulation.field, ("A", "rho", "police"))
    crime = A * rho * np.exp(-pi)
    assert crime[pi > 0] == pytest.approx(crime.max(), rel=1e-9)


@pytest.mark.parametrize("model", ["pde", "lattice"])
def test_optimal_police_who_are_set_by_hand_lower_the_crime(model):
    with hpccrime.Simulation(small(police("optimal", density=0), {"model": model})) as simulation:
        before = simulation.weights @ simulation.field("crime_rate")
        simulation.set_field("police", 0.5)
        after = simulation.weights @ simulation.field("crime_rate")
    assert after / before == pytest.approx(np.exp(-0.5), rel=0.01)


@pytest.mark.parametrize("model", ["pde", "lattice"])
def test_the_history_probes_a_where_most_burglars_arrive(model, tmp_path):
    run = simulate(small({"model": model, "parameters.generation": "1 + (x - y)/8"}), tmp_path)
    x, y = run.points.T
    assert run.history["A_probe"][-1] == pytest.approx(run.field("A")[np.argmax(x - y)])


def test_checkpoints_name_the_arrays_of_optimal_police_as_released():
    """The names are hashes of formulas. With others, a stored run would not resume bit for bit."""
    with stepper_of(small(police("optimal"))) as stepper:
        stepper.step(0, 0.05)
        assert {"matrix_1597ce3f59e1", "matrix_29b84f481918"} <= stepper.state().arrays.keys()
