"""`hpccrime.check`, `sweep` and `compare`, also with a user's own equations and functions."""

import csv
import json
import signal
import threading
from pathlib import Path

import numpy as np
import pytest

import hpccrime
from hpccrime import Balance, InputError, Variant
from hpccrime.case.loading import parse_value
from hpccrime.case.variations import as_variations, parse_variations
from tests.support import SQUARE, simulate, square, square_options

#: Without noise, a small square stays uniform, and settles where B equals the burglars' arrivals.
SETTLING = {
    "domain.rectangle": [1, 1],
    "domain.cells": [4, 4],
    "initial.noise": {},
    "parameters.eta": 1,
    "time.end": 30,
    "time.step": 0.25,
}


def rescaled():
    """The standard model, with η times `spread` and the generation times `share`."""

    def equations(u, grad, p):
        crime = u.rho * u.A
        climb = 2 * u.rho * grad(u.A) / u.A - grad(u.rho)
        return {
            "B": Balance(source=crime - u.B, flux=-p.spread * p.eta * grad(u.B)),
            "rho": Balance(source=p.share * p.generation - crime, flux=climb),
            "crime_rate": crime,
        }

    return Variant(equations, parameters={"spread": 1, "share": 1})


def test_check_returns_what_its_command_prints(hpccrime_says):
    found = hpccrime.check("case2", SQUARE, memory=8, ranks=2)
    said = hpccrime_says("check", *square_options(), "--memory=8", "-n2", "--json")
    assert found == json.loads(said) == hpccrime.check(square(), memory=8, ranks=2)


@pytest.mark.parametrize(("spread", "is_unstable"), [(0.5, True), (30, False)])
def test_check_predicts_the_hotspots_of_a_variant(spread, is_unstable):
    settings = {"parameters.eta": lambda x, y: 0.06 + 0 * x, "parameters.spread": spread}
    found = hpccrime.check(hpccrime.load_case(square(), settings, variant=rescaled()))
    assert found == hpccrime.check(square(), settings, variant=rescaled())
    assert found["hotspots_form"] == is_unstable
    standard = hpccrime.check(square({"parameters.eta": 0.06}))["stability"]["critical_eta"]
    assert found["stability"]["critical_eta"] == pytest.approx(standard / spread, rel=1e-3)


def test_a_sweep_runs_a_python_function_and_leaves_no_code(tmp_path, capfd):
    level, handler = 2, signal.getsignal(signal.SIGINT)
    case = hpccrime.load_case("case2", SETTLING | {"parameters.generation": lambda x, y: level})
    vary = {"parameters.static_attractiveness": np.array([0.5, 1])}
    found = hpccrime.sweep(case, tmp_path, vary, jobs=1, report=False)
    assert found["status"] == "finished"
    assert [row["A_mean"] for row in found["members"]] == pytest.approx([2.5, 3], rel=1e-4)
    table = list(csv.DictReader(Path(found["table"]).read_text().splitlines()))
    assert [row["directory"] for row in table] == [row["directory"] for row in found["members"]]
    assert not list(tmp_path.glob(".*"))
    assert (capfd.readouterr().out, signal.getsignal(signal.SIGINT)) == ("", handler)


@pytest.mark.slow
@pytest.mark.long
def test_a_sweep_runs_a_variant_on_several_ranks_and_refuses_other_equations(tmp_path):
    def sweep(shares, generation, **options):
        settings = SETTLING | {"parameters.generation": generation}
        vary = {"parameters.share": shares}
        return hpccrime.sweep("case2", tmp_path, vary, overrides=settings, **options)

    sweep([0.5], lambda x, y: 2, variant=rescaled(), report=False)
    found = sweep([0.5, 1.5], lambda x, y: 2, variant=rescaled(), ranks=2)
    means = [row["A_mean"] - 1 / 30 for row in found["members"]]
    assert means == pytest.approx([1, 3], rel=1e-3)
    assert hpccrime.open_run(tmp_path / "share=1.5").summary["ranks"] == 2
    with pytest.raises(InputError, match=r"share=0\.5 cannot go on.*generation"):
        sweep([0.5], lambda x, y: 3, variant=rescaled())


def test_python_values_become_the_members_that_the_command_would_make():
    vary = {"a": [0.03, 1e-5], "b": range(1, 3), "c": ["250 m", "min(x, y)"], "d": [True]}
    typed = ["a=0.03,1e-05", "b=1..2", "c=250 m, min(x, y)", "d=true"]
    assert parse_variations(as_variations(vary)) == parse_variations(typed)
    values = ['East, "old"', "1..3", [20, 10], {"base": 1, "terms": [{"file": "ä,b.tif"}]}]
    texts = parse_variations(as_variations({"key": values}))["key"]
    assert list(map(parse_value, texts)) == values


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"vary": {}}, "vary needs keys"),
        ({"vary": {"seed": 1}}, "vary seed: its values must be in a list"),
        ({"vary": {"parameters.eta": [lambda x, y: x]}}, "type function cannot be written"),
        ({"vary": {"parameters.etta": [1]}}, "Did you mean parameters.eta"),
        ({"jobs": 0}, "--jobs is 0. Give a whole number of at least 1"),
        ({"member": -1}, "--member is -1"),
        ({"member": 2}, "the members are 0 to 1"),
        ({"variant": len}, "must be a Variant"),
        (
            {"overrides": {"parameters.eta": lambda x, y, lock=threading.Lock(): x}},  # noqa: B008
            "cannot be sent to the processes",
        ),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        hpccrime.sweep("case2", tmp_path / "sweep", **{"vary": {"seed": [1, 2]}} | given)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("given", [{"memory": "8 GB"}, {"memory": 0}, {"ranks": 0}])
def test_check_refuses_what_its_command_does(given):
    with pytest.raises(InputError, match=f"--{next(iter(given))} is"):
        hpccrime.check("case2", **given)


def test_compare_returns_what_its_command_prints(tmp_path, hpccrime_says):
    plan = {"kind": "investment", "strength": 0.5, "region": {"centre": [2, 2], "radius": 1}}
    treated = simulate(square({"intervention": [plan]}), tmp_path / "treated")
    plain, page = simulate(square(), tmp_path / "plain"), tmp_path / "page.html"
    found = hpccrime.compare(treated, str(plain.path), page, ring=0.5, time=0.5)
    assert found["intervention"]["region"]["change"] < 0
    asked = ("compare", treated.path, plain.path, "-o", page, "--ring=0.5", "--time=0.5", "--json")
    assert found == json.loads(hpccrime_says(*asked))
    with pytest.raises(InputError, match="--ring"):
        hpccrime.compare(treated, plain, page, ring=0)
